"""Running estimates on one event of the paper's ensemble, against the exact and one-loop values."""

import numpy as np
from common import figure, folder, save, size, write_rows

import mcbe

A = mcbe.families.Uniform()(9, np.random.default_rng(1997))
budgets = {"exact": None, "one-loop": None, "two-loop": None, "naive": 2**23, "tempered": 2**17}
budgets |= {"importance-gaussian": 2**17, "importance": 2**17, "mcmc": 2**17}
results = [mcbe.estimate(A, m, samples=size(n, n and 2**12), rng=1) for m, n in budgets.items()]

fig, (wide, close) = figure(2, 3.1)
mcbe.plots.running(results[:5], span=40, ax=wide).set_title("(a) from the centred Gaussian")
mcbe.plots.running(results[:3] + results[5:], span=3.5, ax=close).set_title("(b) around the saddle")
mcbe.plots.shared_legend(fig)
save(fig, "running")
rows = [
    (r.method, *x)
    for r in results
    for x in zip(*r.running or ([0], [r.log_value], [""]), strict=True)
]
write_rows(
    folder("figures/data") / "running.csv", ["method", "samples", "log_value", "rel_error"], rows
)
