"""Time schemes and step control, which all methods share."""
