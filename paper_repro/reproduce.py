"""Rebuild Table I of Wosiek (1997), and the evidence on each of the paper's claims."""

import math
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "experiments"))
from common import figure, folder, save, size, study, table

import mcbe
from mcbe.families import Uniform

# n: the published saddle value, and the exact one where the paper gives it.
PUBLISHED = {
    2: (1.000, 1.125), 3: (1.878, 2.094), 5: (13.144, 14.196), 7: (649.01, 666.78),
    8: (8628.2, 8748.2), 9: (43688.0, 44391.0), 10: (5.223e4, None), 15: (2.216e9, None),
    20: (1.034e15, None), 25: (2.557e22, None), 30: (3.118e26, None), 35: (4.112e32, None),
    40: (3.449e39, None),
}  # fmt: skip
SIZES = size(list(PUBLISHED), [2, 9, 20])
# The paper stops at 40. The series carries its comparison on.
BEYOND = size([60, 100, 200, 400, 1000], [60])
EVENTS = size(200, 6)
rng = np.random.default_rng(1997)


def base(log_value, n):
    """a in W = n! aⁿ."""
    return np.exp((log_value - math.lgamma(n + 1)) / n)


def log_weight(A, method, **options):
    try:
        return mcbe.estimate(A, method, **options).log_value
    except mcbe.MethodError:
        return math.inf


def exact_value(A):
    """Glynn's sum where that is quick, and the series, proven to 10⁻¹⁰, everywhere else."""
    if len(A) <= 20:
        return mcbe.estimate(A, "exact")
    return mcbe.estimate(A, "series", rtol=1e-10)


def decimal(log_value):
    """W to five digits, also where it overflows a double."""
    exponent, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.4f}e{exponent:+03.0f}" if exponent > 4 else f"{math.exp(log_value):.5g}"


def one_event_per_row():
    rows, source = [], np.random.default_rng(1997)
    for n in SIZES + BEYOND:
        A = Uniform()(n, source)
        one, two, full = log_weight(A, "one-loop"), log_weight(A, "two-loop"), exact_value(A)
        published = [f"{x:.5g}" if x else "" for x in PUBLISHED.get(n, (None, None))]
        rows.append(
            [n, *published, *map(decimal, (one, two, full.log_value)),
             f"{-100 * math.expm1(one - full.log_value):.3g}%", f"{base(full.log_value, n):.2f}"]
        )  # fmt: skip
    header = ["n", "published saddle", "published exact", "one loop", "two loops", "exact"]
    return table([*header, "one-loop error", "a"], rows)


def the_ensemble():
    """Where each published row falls among random events."""
    rows, bands = [], []
    for n in SIZES + BEYOND:
        events = (Uniform()(n, rng) for _ in range(EVENTS))
        one, two, full = np.transpose(
            [[log_weight(A, "one-loop"), log_weight(A, "two-loop"), exact_value(A).log_value]
             for A in events]
        )  # fmt: skip
        errors, second = -np.expm1(one - full), -np.expm1(two - full)
        saddle, exact = PUBLISHED.get(n, (None, None))
        rows.append(
            [n, f"{(one < math.log(saddle)).mean():.0%}" if saddle else "",
             f"{1 - saddle / exact:.1%}" if exact else "",
             f"{(errors < 1 - saddle / exact).mean():.0%}" if exact else "",
             f"{100 * np.median(errors):.3g}%", f"{(abs(errors) < 0.02).mean():.0%}",
             f"{np.median(abs(second)):.1e}",
             "{:.2f}, {:.2f}, {:.2f}".format(*np.percentile(base(full, n), [5, 50, 95]))]
        )  # fmt: skip
        bands.append([np.percentile(x, [5, 50, 95]) for x in (base(one, n), 100 * abs(errors))])
    draw(np.array(bands))
    header = ["n", "percentile of the published saddle", "published error", "its percentile"]
    header += ["median error", "events under 2%", "median error of two loops"]
    return table([*header, "a: 5%, median, 95%"], rows)


def draw(bands):
    fig, axes = figure(2, 2.8)
    known = [n for n in SIZES if PUBLISHED[n][1]]
    points = [
        (SIZES, [base(math.log(PUBLISHED[n][0]), n) for n in SIZES]),
        (known, [100 * (1 - PUBLISHED[n][0] / PUBLISHED[n][1]) for n in known]),
    ]
    labels = ["$(W_\\mathrm{saddle}/n!)^{1/n}$", "size of the one-loop error (%)"]
    for ax, band, published, label in zip(
        axes, bands.transpose(1, 2, 0), points, labels, strict=True
    ):
        ax.fill_between(
            SIZES + BEYOND, band[0], band[2], color="0.85", lw=0, label="5–95% of events"
        )
        ax.plot(SIZES + BEYOND, band[1], color="0.4", linewidth=1, label="median")
        ax.plot(*published, "o", color="#0072B2", markersize=4, label="Table I")
        ax.set(xlabel="particles, $n$", xscale="log", ylabel=label)
    axes[1].set_yscale("log")
    axes[1].axhline(2, color="black", linestyle="--", linewidth=0.8, label="2%")
    axes[1].legend(frameon=False, loc="lower left")
    save(fig, "ensemble", "paper_repro")


def saddles():
    """Minimise the action from random starts, and run the paper's own iteration."""
    rows = []
    for n, width in size([(5, 2), (9, 2), (20, 2), (9, 6), (20, 6)], [(5, 2)]):
        several = converged = lower = 0
        steps, events = [], size(20, 2)
        for _ in range(events):
            integrand = mcbe.Integrand(Uniform(width)(n, rng))
            least = integrand.action(*integrand.saddle())
            found = [local_minimum(integrand, n) for _ in range(size(30, 3))]
            several += any(action is not None and action > least + 1e-3 for action in found)
            lower += any(action is not None and action < least - 1e-6 for action in found)
            for _ in range(10):
                count, action = papers_iteration(integrand, n)
                converged += count is not None and abs(action - least) < 1e-6
            steps.append(papers_iteration(integrand, n, positive=True)[0] or math.inf)
        rows.append(
            [
                n,
                width,
                f"{several} of {events}",
                lower,
                f"{converged / events / 10:.0%}",
                max(steps),
            ]
        )
    header = ["n", "range of momenta", "events with another local maximum", "with a higher one"]
    return table(
        [*header, "iteration finds the saddle from a random x = y", "most steps from φ > 0"], rows
    )


def local_minimum(integrand, n):
    """The action where a search ends, if the Hessian confirms a minimum there."""
    result = minimize(
        lambda z: integrand.action(z[:n], z[n:]), rng.standard_normal(2 * n),
        jac=lambda z: integrand.gradient(z[:n], z[n:]), method="BFGS",
    )  # fmt: skip
    curvatures = np.linalg.eigvalsh(integrand.hessian(result.x[:n], result.x[n:]))
    return result.fun if np.abs(result.jac).max() < 1e-4 and curvatures[1] > 1e-4 else None


def papers_iteration(integrand, n, positive=False):
    """Average a point with its image under Eqs. (15) and (16), map once more, and repeat."""

    def image(s):
        return s - integrand.gradient(s, s)[:n]

    s = integrand.e.sum(axis=0) if positive else rng.standard_normal(n)
    for step in range(1, 500):
        s = image((s + image(s)) / 2)
        if np.abs(s - image(s)).max() < 1e-8:
            return step, integrand.action(s, s)
    return None, math.nan


def clusters():
    """The reduction at each ε, with exact sums and with the loop formulas for the clusters."""
    events = [Uniform(16)(20, rng) for _ in range(EVENTS)]
    exact = np.array([log_weight(A, "exact") for A in events])
    rows = []
    for epsilon in 0.001, 0.01, 0.05, 0.1, 0.2, 0.4:
        cut, one, two = (
            np.array([log_weight(A, method, epsilon=epsilon) for A in events])
            for method in ("exact", "one-loop", "two-loop")
        )
        errors = [
            np.median(np.abs(a - b))
            for a, b in ((cut, exact), (one, cut), (two, cut), (one, exact))
        ]
        rows.append([epsilon, *(f"{error:.2g}" for error in errors)])
    header = [
        "ε",
        "cutting alone",
        "one loop on the clusters",
        "two loops on the clusters",
        "cutting and one loop",
    ]
    return table(header, rows)


def two_clusters():
    """Two tight clusters of eight, joined by entries of size ε."""
    rows = []
    for epsilon in 0.001, 0.01, 0.02, 0.05, 0.1, 0.2:
        A = np.kron([[1, epsilon], [epsilon, 1]], np.ones((8, 8)))
        exact = log_weight(A, "exact")
        values = [log_weight(A, "one-loop"), log_weight(A, "two-loop"), 2 * math.lgamma(9)]
        rows.append([epsilon, *(f"{value - exact:+.2g}" for value in values)])
    return table(["ε", "one loop", "two loops", "product of the exact clusters"], rows)


def eigenvalues():
    def lowest(**options):
        values = []
        for _ in range(EVENTS):
            p = rng.normal(0, 0.3, (20, 3))
            p = np.column_stack([p, np.sqrt((p**2).sum(axis=1) + 0.13957**2)])
            p = p if options.get("metric") else p[:, :3]
            values.append(np.linalg.eigvalsh(mcbe.correlation_matrix(p, 0.4, **options))[0])
        return [f"{np.mean(np.array(values) < -1e-10):.0%}", min(values)]

    rows = [["Euclidean", *lowest()], ["invariant", *lowest(metric="invariant")]]
    return table(["metric", "events with a negative eigenvalue", "lowest"], rows)


def sampling():
    methods = ["naive", "importance-gaussian", "importance"]
    data = study(methods, n=[5, 9, 20], samples=size(16384, 512), events=EVENTS, replicates=1)
    rows = []
    for n in data.n.values.tolist():
        variances = [
            mcbe.known.naive_variance(Uniform()(n, rng), rng=rng).value for _ in range(size(20, 2))
        ]
        cells = (data.sel(n=n, estimator=method) for method in methods)
        texts = [f"{c.median_error.item():.2%}, {c.coverage.item():.0%}" for c in cells]
        rows.append([n, f"{np.median(variances) / 0.01**2:.1e}", *texts])
    return table(["n", "naive samples needed for 1%", *methods], rows)


SECTIONS = {
    "Table I": (
        "The published rows beside one new event for each n, drawn in turn from one fixed seed. "
        "The momenta differ, so the values do too. The exact column is Glynn's sum up to n = 20, "
        "and beyond that the series, which is proven to 10⁻¹⁰. The paper stops at n = 40.",
        one_event_per_row,
    ),
    "The published rows in the ensemble": (
        f"{EVENTS} events for each n. Errors are 1 − saddle/exact, with the exact values found as "
        "above.\n\n![The ensemble](ensemble.png)",
        the_ensemble,
    ),
    "Saddles": (
        "For each event, BFGS from 30 random starts, and the paper's iteration from 10 random "
        "symmetric starts and from one at which every φ is positive.",
        saddles,
    ),
    "Clusters": (
        "The median error in ln W over events of 20 momenta on (0, 16).",
        clusters,
    ),
    "Two clusters": (
        "The error in ln W for two groups of 8 equal momenta, linked by ε.",
        two_clusters,
    ),
    "Eigenvalues": (
        "20 pions with Gaussian momenta of width 0.3 GeV, and σ = 0.4 GeV.",
        eigenvalues,
    ),
    "Sampling": (
        "The median error and the coverage of the 95% interval, with 16,384 samples. The naive "
        "requirement is the median of the exact variance.",
        sampling,
    ),
}

if __name__ == "__main__":
    parts = ["# Results\n\nWritten by `make paper`. The verdicts are in [README.md](README.md).\n"]
    parts += [f"## {title}\n\n{text}\n\n{section()}" for title, (text, section) in SECTIONS.items()]
    (folder("paper_repro") / "results.md").write_text("\n".join(parts), encoding="utf-8")
    print("\n".join(parts))
