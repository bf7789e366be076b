"""Timings and long checks. Run them from the top of the checkout, through make."""
