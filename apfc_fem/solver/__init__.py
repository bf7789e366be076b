"""Time stepping, and the linear solve of each step."""
