"""Circles and ellipses of places, alone or through time."""
