"""Annealing on permutations, from swept groups."""
