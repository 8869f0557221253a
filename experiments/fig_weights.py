"""The distribution of the weights that each method averages, for one event at n = 12."""

import numpy as np
from common import figure, folder, save, size, write_rows

import mcbe

A = mcbe.families.Uniform(3)(12, np.random.default_rng(1997))
methods = ["naive", "importance-gaussian", "importance"]
results = [mcbe.estimate(A, m, samples=size(2**18, 2**12), keep=True, rng=1) for m in methods]

fig, ax = figure(height=3.1)
mcbe.plots.weights(results, ax=ax)
save(fig, "weights")
rows = [(r.method, r.samples, r.ess, r.pareto_k, int(r.reliable)) for r in results]
header = ["method", "samples", "ess", "pareto_k", "reliable"]
write_rows(folder("figures/data") / "weights.csv", header, rows)
