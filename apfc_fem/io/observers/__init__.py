"""The observers of a run, and when each is called."""
