"""Failures on light logical operators, which are sampled without heat."""
