"""Spots: the surroundings of a doubt, cut out as a model of their own."""
