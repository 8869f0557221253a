"""Weights for whole samples of events, and the correlation function that they give."""
