"""Symmetrised events from a one-particle source."""
