"""Pieces from which circuits are built: syndrome cycles, logical gates, and a check of the distance."""
