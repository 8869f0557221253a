"""The Monte Carlo correction to one loop, against n and against the gap, beside the exact ratio."""

import numpy as np
import xarray as xr
from common import figure, folder, save, size, study, write_rows

import mcbe

methods, once = ["two-loop", "importance", "mcmc"], {"replicates": 1}
by_n = study(methods, n=size([4, 6, 9, 12, 16, 20, 28, 40, 60, 100], [4, 6]), **once)
momenta = np.random.default_rng(1997).uniform(0, 1, 16)
stretched = [
    mcbe.correlation_matrix(width * momenta, 0.5**0.5)
    for width in size(np.linspace(0.8, 4.4, 10), [1, 2])
]
by_gap = study(methods, stretched, **once)

fig, (left, right) = figure(2, 2.9)
mcbe.plots.correction(by_n, "n", ax=left).set_title("(a) the paper's ensemble")
mcbe.plots.correction(by_gap, "gap", ax=right).set_title("(b) 16 momenta, stretched ever wider")
mcbe.plots.shared_legend(fig)
save(fig, "correction")

rows = []
for data in by_n, by_gap:
    ratio = np.exp(data.run_log_value - data.log_one_loop)
    columns = data.estimator, data.n, data.gap, data.one_loop_correction, ratio
    columns = xr.broadcast(*columns, data.run_rel_error, data.run_reliable)
    rows += zip(*(column.values.ravel().tolist() for column in columns), strict=True)
header = ["estimator", "n", "gap", "exact", "estimated", "rel_error", "reliable"]
write_rows(folder("figures/data") / "correction.csv", header, rows)
