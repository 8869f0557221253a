"""Markov chains on the positive integrand."""
