"""The mesh that follows the solution."""
