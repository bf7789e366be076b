"""All UFL: the split η/ρ system, and the scalar matrices that its fast path is built from."""
