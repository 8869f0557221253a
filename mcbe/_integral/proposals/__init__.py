"""The distributions that the integral is sampled from, one class for each."""
