"""The terms that can be added to the free energy."""
