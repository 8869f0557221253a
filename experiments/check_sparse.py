"""Are `auto`, `sis` and `sweep` honest on stars, trees and other sparse matrices?

Every run gets a new matrix, whose exact permanent comes from `sparse_shapes.py`. The treatment of
hubs was developed on the shapes in `TUNED`, with other seeds. The rest were never used for that.
"""

import math

import numpy as np
from common import options, size, table
from sparse_shapes import SHAPES, draw

import mcbe

METHODS = "auto", "sis", "sweep"
TUNED = [*SHAPES[:7], SHAPES[-1]]
RUNS = size(1008, 32)
# An exact result is held to this relative error.
ROUNDING = 1e-9
# Nearly all runs take a fraction of a second. The few that would take minutes are cut here.
MAX_SECONDS = 10

# Of each run: whether it is reliable, how many errors it is off, whether its interval covers W, and
# its error.
found = {(method, shape): [] for method in METHODS for shape in SHAPES}
for run in range(RUNS):
    shape, rng = SHAPES[run % len(SHAPES)], np.random.default_rng([options.seed, run])
    A, truth = draw(shape, rng)
    for method in METHODS:
        result = mcbe.estimate(A, method, max_seconds=MAX_SECONDS, rng=rng)
        off = abs(math.expm1(min(truth - result.log_value, 99))) / max(result.rel_error, ROUNDING)
        low, high = result.log_interval()
        covers = low - ROUNDING <= truth <= high + ROUNDING
        found[method, shape].append((result.reliable, off, covers, result.rel_error))


def summary(method, shapes):
    runs = np.array([run for shape in shapes for run in found[method, shape]])
    _, off, covers, errors = runs[runs[:, 0] > 0].T
    sampled = errors > 0
    return [
        len(runs),
        len(off),
        int((~sampled).sum()),
        f"{covers[sampled].mean():.1%}" if sampled.any() else "",
        float(off.max(initial=0)),
        int((off > 5).sum()),
    ]


header = ["Runs", "Reliable", "Exact", "95% intervals cover", "Most errors off", "Over five off"]
groups = {shape: [shape] for shape in SHAPES}
groups |= {"**not tuned on**": [s for s in SHAPES if s not in TUNED], "**all**": SHAPES}
for method in METHODS:
    rows = [[name, *summary(method, shapes)] for name, shapes in groups.items()]
    print(table([f"`{method}`", *header], rows))
if any(summary(method, SHAPES)[-1] > 1 for method in METHODS):
    raise SystemExit("more than one run of a method is reliable, yet five errors off")
