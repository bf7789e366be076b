"""The fields that are derived from a state."""
