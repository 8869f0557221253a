"""`sequential` on known answers, and `auto` on complex matrices."""

import math

import numpy as np
from common import size, table
from known_answers import banded
from problems import (
    complex_bands,
    constant,
    coverage,
    exponential,
    indefinite,
    real_events,
    wave_packets,
)

import mcbe

families = [real_events, exponential, constant, indefinite, wave_packets, complex_bands]
print(coverage("sequential", families, size(100, 2), 1997, rtol=0.03, max_seconds=2))

rng, lines = np.random.default_rng(1997), []
for n in size([60, 180, 300], [30]):
    p, x = rng.normal(0, 0.2 * n ** (1 / 3), (2, n, 3)) * [[[1]], [[0.4]]]
    for name, (A, truth) in {
        "band": banded(n, 0.15, rng),
        "wave packets": (mcbe.correlation_matrix(p, 0.25, points=x), math.nan),
    }.items():
        runs = [mcbe.estimate(A, rtol=0.03, rng=rng) for _ in range(size(5, 1))]
        good = sum(r.reliable and r.rel_error <= 0.03 for r in runs)
        value = float(np.mean([r.log_value for r in runs]))
        exact = "-" if math.isnan(truth) else f"{truth:.3f}"
        lines.append([name, n, f"{value:.3f}", exact, good, max(r.seconds for r in runs)])
print(table(["matrix", "n", "ln W", "exact", "reliable and at 3%, of 5", "longest (s)"], lines))
