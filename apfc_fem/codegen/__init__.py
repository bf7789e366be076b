"""Generating, compiling and calling C."""
