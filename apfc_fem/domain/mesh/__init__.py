"""The base mesh of a domain, its tags, and its sharing among ranks."""
