"""Markov chains on the integrand, and the bridges that take them to W."""
