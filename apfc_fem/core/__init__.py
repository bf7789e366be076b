"""What every part uses: errors, checked descriptions, limits, and MPI."""
