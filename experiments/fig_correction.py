"""The Monte Carlo correction to one loop, against n and against the gap, beside the exact ratio."""

import numpy as np
from common import figure, folder, legend_below, save, size, write_rows

import mcbe

LOOKS = {"importance": ("#0072B2", "o"), "mcmc": ("#CC79A7", "P")}


def point(n, width):
    A = mcbe.families.Uniform(width)(n, np.random.default_rng([1997, n]))
    integrand = mcbe.Integrand(A)
    curvatures = np.linalg.eigvalsh(integrand.hessian(*integrand.saddle()))
    results = [mcbe.estimate(A, m, samples=size(None, 512), rng=1) for m in LOOKS]
    exact = mcbe.estimate(A, "exact").one_loop_correction if n <= 28 else np.nan
    # The lowest curvature is U(1)'s zero, and the next is the gap.
    return [
        n,
        curvatures[1],
        exact,
        *(x for r in results for x in (r.one_loop_correction, r.rel_error, r.reliable)),
    ]


by_n = np.array([point(n, 2) for n in size([4, 6, 9, 12, 16, 20, 28, 40, 60, 100], [4, 6])])
by_gap = np.array([point(16, width) for width in size(np.linspace(0.8, 4.4, 10), [1, 2])])
fig, axes = figure(2, 3.0)
for ax, rows, column in zip(axes, (by_n, by_gap), (0, 1), strict=True):
    x = rows[:, column]
    ax.axhline(1, color="0.45", linestyle="--", linewidth=1, label="one-loop")
    ax.plot(x, rows[:, 2], color="black", linewidth=1, label="exact")
    for place, (name, (colour, marker)) in zip((3, 6), LOOKS.items(), strict=True):
        ratio, error, reliable = rows[:, place : place + 3].T
        for shown, face, label in (reliable == 1, colour, name), (reliable == 0, "white", None):
            ax.errorbar(
                x[shown],
                ratio[shown],
                (ratio * error)[shown],
                fmt=marker,
                color=colour,
                mfc=face,
                markersize=9 - place,
                label=label,
            )
    ax.set(xscale="log", ylabel="$W$ / one-loop value")
    ax.legend()
axes[0].set(xlabel="particles, $n$", title="the paper's ensemble")
axes[1].set(xlabel="gap", xscale="linear", title="$n$ = 16, ever wider momenta")
legend_below(fig, 4)
save(fig, "correction")
header = [
    "n",
    "gap",
    "exact",
    *(f"{m}{part}" for m in LOOKS for part in ("", "_error", "_reliable")),
]
write_rows(folder("figures/data") / "correction.csv", header, np.vstack([by_n, by_gap]).tolist())
