"""How the fields move, given the free energy."""
