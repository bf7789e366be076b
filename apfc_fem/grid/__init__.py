"""The Fourier and the finite-difference solver, on a uniform grid in one process."""
