"""The sweep over sets of used columns."""
