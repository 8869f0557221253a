"""`series` on the paper's ensemble, against thewalrus's exact sum. Needs the `bench` extra."""

import numpy as np
import thewalrus
from common import seconds, size, table

import mcbe

rng, paper, rows = np.random.default_rng(1997), mcbe.families.Uniform(), []
thewalrus.perm(paper(8, rng))  # These only load the code.
mcbe.estimate(paper(100, rng), "series")
for n, peer_n in size([(40, 20), (200, 20), (1000, 22), (2000, 22)], [(40, 16)]):
    ours, theirs, bounds = [], [], []
    for _ in range(size(9, 2)):
        A, B = paper(n, rng), paper(peer_n, rng)
        bounds.append(mcbe.estimate(A, "series", rtol=1e-10).rel_error)
        ours.append(seconds(lambda A=A: mcbe.estimate(A, "series", rtol=1e-10), 5))
        theirs.append(seconds(lambda B=B: thewalrus.perm(B)))
    own, peer = float(np.median(ours)), float(np.median(theirs))
    rows.append([n, max(bounds), 1e3 * own, peer_n, 1e3 * peer, own / peer])
print(table(["n", "bound", "series (ms)", "thewalrus's n", "thewalrus (ms)", "ratio"], rows))
