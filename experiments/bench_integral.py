"""The integral's samplers on the paper's ensemble, and beside the other methods."""

import numpy as np
from common import size, table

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
    for n, (error, time) in zip(sizes, merit(method, sizes, events, options), strict=True):
        rows.append([method, n, f"{error:.3%}", 1e3 * time])
print(table(["method", "n", "error", "ms"], rows))

# Slower methods are cut off after a second, and their time to 1e-4 follows from 1/error².
rows = []
for method in "importance", "importance-gaussian", "mcmc", "tempered", "sis", "sweep", "annealed":
    error, time = merit(method, [40, 100], size(3, 1), {"rtol": 1e-4, "max_seconds": 1}).T
    rows.append([method, *(time * np.maximum(error / 1e-4, 1) ** 2).tolist()])
print(table(["seconds to 1e-4", "n = 40", "n = 100"], rows))
