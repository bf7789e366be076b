"""What can be read off a state: its elastic fields and its dislocations."""
