"""`importance` and `sequential` against vegas on the raw integral. Needs the `bench` extra."""

import time
import tracemalloc

import numpy as np
import vegas
from common import size, table
from scipy.special import ndtri

import mcbe

rng = np.random.default_rng(1997)


def vegas_seconds(A):
    """Eq. (11) on the unit cube, rank-reduced and vectorised: adapt, then iterate until 1%."""
    e = mcbe.Integrand(A).e
    e = e[:, (e**2).sum(axis=0) > 1e-8]

    @vegas.lbatchintegrand
    def integrand(u):
        x, y = np.hsplit(ndtri(u.clip(1e-16, 1 - 1e-16)), 2)
        return np.prod(((x @ e.T) ** 2 + (y @ e.T) ** 2) / 2, axis=1)

    start = time.perf_counter()
    integrator = vegas.Integrator([[0, 1]] * (2 * e.shape[1]), ran_array_generator=rng.random)
    integrator(integrand, nitn=8, neval=20_000)
    result = integrator(integrand, nitn=1000, neval=50_000, rtol=0.01)
    return time.perf_counter() - start, result.mean / mcbe.estimate(A, "exact").value


def event(n):
    return mcbe.families.Uniform()(n, rng)


peer, ratio = np.median([vegas_seconds(event(9)) for _ in range(size(5, 1))], axis=0)
print(f"vegas, n = 9, 1%: {peer:.2f} s; its value over the exact one is {ratio:.3f}\n")
mcbe.estimate(event(100), "importance", rng=rng)
rows = []
for n in size([9, 20, 40, 100], [20]):
    ours = [
        float(np.median([mcbe.estimate(event(n), m, rtol=rtol, rng=rng).seconds for _ in range(5)]))
        for m, rtol in (("importance", 1e-3), ("sequential", 1e-2))
    ]
    rows.append([n, *ours, peer / ours[0], peer / ours[1]])
header = ["n", "importance, 0.1% (s)", "sequential, 1% (s)"]
print(table([*header, "vegas / importance", "vegas / sequential"], rows))

A = event(20)
for samples in size([2**15, 2**21], [2**12]):
    tracemalloc.start()
    mcbe.estimate(A, "importance", samples=samples, rng=rng)
    print(f"{samples:,} samples: peak {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()
