"""Bringing the weights into events."""
