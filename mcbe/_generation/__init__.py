"""Unweighted events that already carry the Bose-Einstein effect."""
