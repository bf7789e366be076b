"""One file a model: its parameters, its local energy and its energy law."""
