"""One file a model or a term: its parameters and its local energy."""
