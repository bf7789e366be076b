"""The forms of crystals that a velocity carries along."""
