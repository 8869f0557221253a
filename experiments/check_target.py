"""Whether runs with time left reach their `rtol`, and whether lengthening them adds a bias."""

import numpy as np
from common import size, table
from known_answers import power_grid

import mcbe
from mcbe.families import Uniform

RUNS, GRID = size(200, 4), power_grid()
rng = np.random.default_rng(1997)


def events(n, width):
    for _ in range(RUNS):
        A = Uniform(width)(n, rng)
        yield A, mcbe.estimate(A, "exact").log_value


def grid(runs):
    truth = mcbe.estimate(GRID, mcbe.estimators.Sweep(1 << 14), samples=2)
    assert truth.rel_error < 1e-4
    return [(GRID, truth.log_value)] * runs


rows = []
for method, name, problems, rtol in (
    ("auto", "the 39-bus grid", grid(10 * RUNS), 0.01),
    ("sweep", "n = 22 on (0, 8)", events(22, 8), 0.003),
    ("annealed", "n = 16 on (0, 12)", events(16, 12), 0.02),
    ("sis", "n = 16 on (0, 6)", events(16, 6), 0.01),
    ("naive", "n = 3", events(3, 2), 0.02),
    ("importance-gaussian", "n = 12 on (0, 1)", events(12, 1), 0.002),
    ("importance", "n = 9", events(9, 2), 0.001),
    ("importance", "n = 16 on (0, 3.5)", events(16, 3.5), 0.003),
    ("mcmc", "n = 6", events(6, 2), 0.002),
    ("tempered", "n = 8 on (0, 6)", events(8, 6), 0.02),
    ("sequential", "n = 20 on (0, 6)", events(20, 6), 0.01),
):
    found = []
    for A, truth in problems:
        r = mcbe.estimate(A, method, rtol=rtol, rng=rng)
        low, high = r.log_interval()
        covered = low - 1e-9 <= truth <= high + 1e-9
        found.append(
            [r.reliable, r.rel_error > rtol, covered, np.expm1(r.log_value - truth) / rtol]
        )
    reliable, short, covered, deviation = np.array(found).T
    shares = (f"{x @ reliable / max(reliable.sum(), 1):.1%}" for x in (short, covered))
    bias = f"{deviation.mean():+.3f} ± {deviation.std() / len(found) ** 0.5:.3f}"
    rows.append([method, name, rtol, len(found), f"{reliable.mean():.1%}", *shares, bias])
    print(*rows[-1], flush=True)
header = ["method", "problem", "rtol", "runs", "reliable", "of those, short", "covered"]
print(table([*header, "bias / rtol"], rows))
