"""Lattices and their uniform crystals."""
