"""Refinement indicators: the cell sizes that a state asks for."""
