"""Domains, and the mesh that follows the solution."""
