"""The files of checkpoints."""
