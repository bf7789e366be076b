"""The uniform phases of a model: its crystals, their coexistence, and their stability."""
