"""Draw, for each shot, the errors that may have caused it."""
