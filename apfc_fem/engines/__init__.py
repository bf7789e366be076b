"""What takes the steps of a simulation, by each method, and shows its state on a mesh."""
