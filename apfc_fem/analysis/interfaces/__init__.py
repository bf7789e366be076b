"""Flat fronts between crystal and melt, and ripples on them."""
