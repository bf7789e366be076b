"""Energy, residual and Jacobian on one mesh."""
