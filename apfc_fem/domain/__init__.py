"""Boxes and mesh files, with their boundary conditions and loads."""
