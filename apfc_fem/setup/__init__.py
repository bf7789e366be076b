"""A set-up, checked as a whole before anything is built."""
