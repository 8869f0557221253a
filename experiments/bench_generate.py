"""Effective symmetrised events per second on one core, for a 3-d Gaussian with s = 1, σ = 0.7."""

import os

import numpy as np
from common import apart, size, table

import mcbe

os.environ["MCBE_THREADS"] = "1"


def rate(n, events, priced):
    from types import SimpleNamespace

    from scipy import stats

    normal = stats.norm(np.zeros(3))
    # Without its type, mcbe must ask the source for every draw and density.
    source = SimpleNamespace(rvs=normal.rvs, logpdf=normal.logpdf) if priced else normal
    mcbe.generate(source, 3, 10, sigma=0.7, rng=0)
    result = mcbe.generate(source, n, events, sigma=0.7, rng=1)
    return result.ess / result.seconds


rows = []
for n in size([5, 30], [5]):
    events = size(1_500_000, 2000) // n
    rows.append([n, *(apart(rate, n, events // k, k > 1)[0] for k in (1, 3))])
print(table(["n", "SciPy's normal", "any source"], rows))
