"""The files of frames and tables."""
