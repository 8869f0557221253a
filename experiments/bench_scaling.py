"""Time and peak memory of `auto` against n at fixed density, each in a process of its own."""

import numpy as np
from common import apart, size, table

import mcbe


def measure(n):
    """A cube with one particle in 60 σ³, a quarter of the density that condenses; to ±0.2."""
    import time

    rng = np.random.default_rng([1997, n])
    for method in "annealed", "sweep":
        A = mcbe.correlation_matrix(rng.uniform(0, 12, (60, 3)), 1.0, sparse=True)
        mcbe.estimate(A, method, rtol=0.3, rng=rng)
    start = time.perf_counter()
    A = mcbe.correlation_matrix(rng.uniform(0, (60 * n) ** (1 / 3), (n, 3)), 1.0, sparse=True)
    built, result = time.perf_counter() - start, mcbe.estimate(A, rtol=0.2, rng=rng)
    return [
        built,
        result.seconds,
        f"{result.log_value:.2f} ± {result.rel_error:.2f}",
        result.blocks[-1].method,
        result.reliable,
    ]


rows = []
for n in size([200, 1000, 5000, 20_000], [200]):
    found, megabytes = apart(measure, n)
    rows.append([n, *found, megabytes])
print(table(["n", "matrix (s)", "estimate (s)", "ln W", "method", "reliable", "MB"], rows))
