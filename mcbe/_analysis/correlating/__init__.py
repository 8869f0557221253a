"""Counting pairs, and the correlation functions that follow."""
