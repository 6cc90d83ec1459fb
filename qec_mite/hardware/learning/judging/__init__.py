"""Decide whether the shots suit the source, and say what learning achieved."""
