"""The relative variance of one sample, against n and against the strength of the correlation."""

from common import figure, folder, save, size, study, write_rows

import mcbe

methods = ["naive", "importance-gaussian", "importance", "mcmc"]
shared = {"samples": size(2**15, 2**10), "replicates": size(12, 2)}
by_n = study(methods, n=size([2, 3, 5, 7, 10, 14, 20, 28], [2, 5]), keep="variance", **shared)
families = {c: mcbe.families.Constant(c) for c in size([0.05, 0.1, 0.2, 0.4, 0.6, 0.8], [0.2, 0.8])}
by_strength = study(methods, families, n=10, keep="variance_strength", **shared)
by_strength.family.attrs["long_name"] = "correlation of every pair"

fig, (left, right) = figure(2, 3.1)
mcbe.plots.scaling(by_n, "variance_per_sample", "n", ax=left).set_title("(a) the paper's ensemble")
mcbe.plots.scaling(by_strength, "variance_per_sample", "family", ax=right).set_title("(b) $n$ = 10")
mcbe.plots.shared_legend(fig)
save(fig, "variance")

naive = by_n.sel(estimator="naive").squeeze(["family", "budget", "event"])
# What a user sees: one run's sample variance over its own estimate squared.
seen = (naive.run_rel_error**2 * naive.run_samples).median("replicate")
rows = zip(*(x.values.tolist() for x in (naive.n, naive.naive_variance, seen)), strict=True)
write_rows(folder("figures/data") / "naive_variance.csv", ["n", "exact", "median_reported"], rows)
