"""The linear solve of a Newton iteration: Krylov methods and preconditioners."""
