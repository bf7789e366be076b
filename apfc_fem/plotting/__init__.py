"""Pictures and movies. PyVista and Matplotlib are slow to load, so they are imported on first use."""
