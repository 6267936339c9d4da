"""Draws, and what follows from them."""
