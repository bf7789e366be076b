"""Compiled loops over cells and matrix rows."""
