"""The case file, and the run that it describes."""
