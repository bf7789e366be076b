"""Dislocations: finding them, following them, and the forces on them."""
