"""The series' true error and its proven bound, against the number of terms."""

import numpy as np
from common import figure, folder, legend_below, save, size, write_rows

import mcbe

rng = np.random.default_rng(1997)
# Each panel's title, its matrix, and the method that gives the true value.
PANELS = [
    ("the paper's ensemble, $n$ = 20", mcbe.families.Uniform()(20, rng), "exact"),
    ("momenta on (0, 3), $n$ = 20", mcbe.families.Uniform(3)(20, rng), "exact"),
    ("the paper's ensemble, $n$ = 200", mcbe.families.Uniform()(size(200, 30), rng), "series"),
]
fig, axes = figure(3, 2.7, sharey=True)
rows = []
for ax, (title, A, method) in zip(axes, PANELS, strict=True):
    # Beyond the exact sum, the truth is the series at the tightest bound that rounding allows.
    truth = mcbe.estimate(A, method, **({"rtol": 1e-15} if method == "series" else {}))
    results = [mcbe.estimate(A, "series", rtol=r) for r in np.logspace(-0.5, -11, size(22, 3))]
    terms = np.array([result.partial_sums[0].terms[-1] for result in results])
    bounds = np.array([result.rel_error for result in results])
    errors = np.abs(np.expm1([result.log_value - truth.log_value for result in results]))
    ax.loglog(terms, bounds, color="black", linewidth=1, label="proven bound")
    ax.loglog(terms[errors > 0], errors[errors > 0], "d", color="#663300", ms=3, label="true error")
    ax.set(title=title, xlabel="terms")
    ax.legend()
    name = title.replace("$", "")
    rows += [[name, *row] for row in zip(terms, bounds, errors, strict=True)]
axes[0].set_ylabel("relative error of $W$")
legend_below(fig, 2)
save(fig, "series_terms")
write_rows(folder("figures/data") / "series_terms.csv", ["event", "terms", "bound", "error"], rows)
