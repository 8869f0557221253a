"""Measurements, the peak's curve, and fitting one to the other."""
