"""Errors of one loop, two loops and saddle plus Monte Carlo against n, on the paper's ensemble."""

from common import figure, save, size, study

import mcbe

methods = ["one-loop", "two-loop", "importance-gaussian", "importance"]
sizes = size([2, 3, 5, 7, 9, 12, 16, 20, 24], [3, 6])
data = study(methods, n=sizes, samples=16384, events=size(50, 2), replicates=1, keep="loops")

fig, ax = figure(height=3.2)
mcbe.plots.scaling(data, "median_error", "n", ax=ax)
save(fig, "loops")
