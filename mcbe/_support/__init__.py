"""Plumbing that every stage may use: checks, compilation, threads, workers and progress."""
