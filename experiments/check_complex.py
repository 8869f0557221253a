"""Complex Hermitian matrices against thewalrus. Needs the `bench` extra."""

import numpy as np
import thewalrus
from common import size, table

import mcbe

rng, rows = np.random.default_rng(1997), []
for n in size([8, 16, 24], [8]):
    A = mcbe.correlation_matrix(rng.normal(0, 0.08, (n, 2)), 0.3, points=rng.normal(0, 0.4, (n, 2)))
    truth = np.log(thewalrus.perm(A).real)
    results = [mcbe.estimate(A, method, rng=rng) for method in ("exact", "tempered", "importance")]
    pulls = [
        f"{(r.log_value - truth) / r.rel_error:+.1f} errors of {r.rel_error:.2%}"
        for r in results[1:]
    ]
    rows.append([n, abs(results[0].log_value - float(truth)), *pulls])
print(table(["n", "exact, off by", "tempered", "importance"], rows))
