"""The function space on one mesh, and the transfer between two."""
