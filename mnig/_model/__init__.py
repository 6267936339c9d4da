"""Distributions, the prior, the families, and the layout of a state."""
