"""Weights for whole events, and choosing events by them."""
