"""Accuracy and coverage of every method against exact values."""

import numpy as np
from common import size, study, table

import mcbe
from mcbe.families import Exponential, Gaussian, Uniform

HEADER = [
    "method",
    "family",
    "n",
    "runs",
    "reliable",
    "covered, of the reliable",
    "covered, of all",
]
HEADER += ["median error", "median deviation", "reliable and within 2%", "reliable, 5 errors off"]


def report(data):
    rows = []
    cells = data.stack(cell=("estimator", "family", "n", "budget"))
    for index, (name, family, n, _) in enumerate(cells.cell.values):
        cell = cells.isel(cell=index)
        reliable, ran = cell.run_reliable == 1, cell.run_log_value.notnull()
        deviation, error = abs(cell.run_deviation), cell.run_rel_error
        covered = (cell.run_level <= 0.95) | (error == 0)
        sampled = bool(error.notnull().any())

        def share(flags, among, applies=True):
            return (
                f"{float((flags & among).sum() / among.sum()):.1%}"
                if applies and among.any()
                else "-"
            )

        off = abs(cell.run_log_value - cell.log_reference) > 5 * error + 1e-9
        rows.append(
            [name, family, n, int(ran.sum()), share(reliable, ran),
             share(covered, reliable, sampled), share(covered, ran, sampled),
             f"{float(error.median()):.3%}" if sampled else "-",
             f"{float(deviation.median()):.3%}", share(reliable & (deviation < 0.02), ran),
             int((off & reliable).sum()) if sampled else "-"]
        )  # fmt: skip
    print(table(HEADER, rows), flush=True)


once = {"replicates": 1}
weak = [Uniform(6), Uniform(20)]
paper = study(
    ["one-loop", "two-loop", "importance"],
    n=[5, 9, 20],
    samples=16384,
    events=size(1000, 2),
    **once,
)
report(paper)
report(study("importance", [Uniform(4), *weak], n=20, samples=16384, events=size(334, 2), **once))
report(study(["sis", "tempered"], weak, n=20, samples=2048, events=size(100, 2), **once))
report(study(["sweep", "annealed"], weak, n=20, events=size(200, 2), **once))
report(study("mcmc", n=[9], samples=24576, events=size(100, 1), **once))

# The bound on two loops, on families that did not set it.
rows = []
for family in Uniform(2.4), Gaussian(3, 2.0), Exponential(1.5):
    ratios = []
    for seed in range(size(400, 5)):
        drawn = family(4 + seed % 17, np.random.default_rng([1997, seed]))
        A = drawn[0] if isinstance(drawn, tuple) else drawn
        if (result := mcbe.estimate(A, "two-loop")).reliable:
            ratios.append(
                result.truncation_error
                / abs(result.log_value - mcbe.estimate(A, "exact").log_value)
            )
    rows.append(
        [family.name, len(ratios), f"{np.mean(np.array(ratios) > 1):.1%}", float(np.median(ratios))]
    )
print(
    table(["two loops", "reliable events", "within the bound", "median bound / true error"], rows)
)
