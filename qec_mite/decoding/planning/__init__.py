"""What is worked out once for a model, before any shot."""
