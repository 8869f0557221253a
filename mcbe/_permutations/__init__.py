"""The sum over permutations itself: Glynn's formula, the sweep, and Markov chains."""
