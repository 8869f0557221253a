"""`exact` against the public permanent libraries. Needs the `bench` extra."""

import math

import exqalibur
import numpy as np
import permanent
import thewalrus
from common import seconds, size, table

import mcbe

PEERS = {
    "thewalrus": [thewalrus.perm],
    "qc-permanent": [permanent.glynn, permanent.opt],
    "exqalibur": [exqalibur.permanent_fl, lambda A: exqalibur.permanent_fl(A, "glynn")],
}
rng, rows = np.random.default_rng(1997), []
for n in 8, *size([20, 24], [16]):  # The first size only loads the code.
    A = mcbe.families.Uniform()(n, rng)
    ours = seconds(lambda A=A: mcbe.estimate(A, "exact"), 9)
    theirs = [min(seconds(lambda f=f, A=A: f(A)) for f in variants) for variants in PEERS.values()]
    answers = [
        mcbe.families.Constant(1)(n, rng),
        mcbe.families.Constant(0.3)(n, rng),
        mcbe.families.Exponential()(n, rng),
    ]
    worst = max(
        abs(math.expm1(mcbe.estimate(B, "exact").log_value - truth)) for B, truth in answers
    )
    sampled = seconds(lambda A=A: mcbe.estimate(A, "sequential", rtol=0.01, rng=rng), 5)
    rows.append([n, sampled, ours, *theirs, min(theirs) / ours, worst])
print(
    table(
        [
            "n",
            "sequential, 1% (s)",
            "exact (s)",
            *PEERS,
            "fastest peer / exact",
            "worst error on known answers",
        ],
        rows[1:],
    )
)
