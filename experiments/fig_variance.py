"""The relative variance of one sample against n, and how far `naive` understates its own."""

import numpy as np
from common import figure, folder, legend_below, save, size, study, write_rows

import mcbe

sizes = size([2, 3, 5, 7, 10, 14, 20, 28, 40], [2, 5])


def paper(n, rng):
    """One event for each n, so that the exact curve belongs to the same matrices."""
    return mcbe.families.Uniform()(n, np.random.default_rng([1997, n]))


methods = ["naive", "importance-gaussian", "importance", "mcmc", "sequential", "sis"]
data = study(methods, [paper], n=sizes, samples=8192, replicates=size(16, 2), keep="variance")
exact = np.array([mcbe.known.naive_variance(paper(n, None), rng=1).value for n in sizes])
data["per_sample"] = data.variance * data.samples
naive = data.sel(estimator="naive").squeeze(["family", "budget", "event"])
# What a user sees: one run's sample variance over its own estimate squared.
seen = (naive.run_rel_error**2 * naive.run_samples).median("replicate").values

fig, (left, right) = figure(2, 3.1)
left.plot(sizes, exact, color="black", linewidth=1, label="naive, exact variance")
# One loop has no variance. The line is where one sample would be as far from the exact value.
loops = study("one-loop", [paper], n=sizes, replicates=1).rmse.squeeze() ** 2
left.plot(sizes, loops, "--", color="0.45", linewidth=1, label="one-loop, squared error")
mcbe.plots.scaling(data, "per_sample", "n", ax=left)
left.set(ylabel="relative variance × samples", ylim=(1e-5, 1e10), title="(a) between 16 runs")
mcbe.plots.scaling(naive.assign(factor=("n", exact / seen)), "factor", "n", ax=right)
right.set(ylabel="exact / reported variance", title="(b) what one naive run understates")
legend_below(fig, 4)
save(fig, "variance")
rows = zip(sizes, exact.tolist(), seen.tolist(), strict=True)
write_rows(folder("figures/data") / "naive_variance.csv", ["n", "exact", "median_reported"], rows)
