"""Pair counts, fits, and tuning to a measurement."""
