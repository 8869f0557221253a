"""The integral's samplers on the paper's ensemble, against the last release and other methods."""

import numpy as np
from common import apart, size, table

import mcbe


def merit(method, sizes, events, options):
    """For each n, the geometric means of the relative error and the time."""
    found = []
    for n in sizes:
        matrices = [
            mcbe.families.Uniform()(n, np.random.default_rng([1997, n, i])) for i in range(events)
        ]
        mcbe.estimate(matrices[0], method, samples=512, rng=0)
        results = [mcbe.estimate(A, method, rng=i, **options) for i, A in enumerate(matrices)]
        found.append(np.exp(np.log([(r.rel_error, r.seconds) for r in results]).mean(axis=0)))
    return np.array(found)


rows = []
for method, sizes, events, options in (
    ("importance", [12, 20, 40, 100], size(30, 1), {"samples": 16384}),
    ("mcmc", [20], size(3, 1), {}),
):
    old, new = (apart(merit, method, sizes, events, options, released=r)[0] for r in (True, False))
    for n, (e0, t0), (e1, t1) in zip(sizes, old, new, strict=True):
        rows.append(
            [method, n, f"{e0:.3%}", 1e3 * t0, f"{e1:.3%}", 1e3 * t1, e0**2 * t0 / (e1**2 * t1)]
        )
print(
    table(
        ["method", "n", "released: error", "ms", "now: error", "ms", "gain in variance × time"],
        rows,
    )
)

# Slower methods are cut off after a second, and their time to 1e-4 follows from 1/error².
rows = []
for method in "importance", "importance-gaussian", "mcmc", "tempered", "sis", "sweep", "annealed":
    error, time = merit(method, [40, 100], size(3, 1), {"rtol": 1e-4, "max_seconds": 1}).T
    rows.append([method, *(time * np.maximum(error / 1e-4, 1) ** 2).tolist()])
print(table(["seconds to 1e-4", "n = 40", "n = 100"], rows))
