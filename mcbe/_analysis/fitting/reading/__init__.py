"""The formats of a measurement, each read into variables."""
