"""Variance × time of `sequential` on real events, beside that of `auto`."""

import numpy as np
from common import busiest, collision, size, table

import mcbe


def runs(A, method, rtol, count):
    mcbe.estimate(A, method, rtol=2 * rtol, rng=0)
    results = [mcbe.estimate(A, method, rtol=rtol, rng=seed + 1) for seed in range(count)]
    return [(r.log_value, r.rel_error, r.seconds, r.reliable) for r in results]


rows = []
for name, A, rtol, count in [
    ("pp", busiest("pythia8_pp_500GeV.hepmc3.gz", 0.2), 0.01, 20),
    ("pp", busiest("pythia8_pp_500GeV.hepmc3.gz", 0.2), 0.003, 20),
    ("UrQMD", busiest("urqmd.f13", 0.2), 0.01, 12),
    ("EPOS", busiest("eposlhc_pp_10TeV.hepmc3", 0.2), 0.01, 6),
    ("Pb–Pb", collision(0.05, 500), 0.025, 4),
    ("Pb–Pb", collision(0.05, 1000), 0.06, 3),
][: size(6, 1)]:
    cells, costs = [name, len(A), rtol], []
    for method in "sequential", "auto":
        value, error, seconds, good = np.array(runs(A, method, rtol, count)).T
        costs.append(np.mean(error**2) * seconds.mean())
        mean = f"{value.mean():.3f} ± {np.linalg.norm(error) / count:.3f}"
        cells.append(mean if good.all() else f"({mean})")
    rows.append([*cells, costs[0] / costs[1]])
print(table(["event", "n", "rtol", "sequential", "auto", "ratio"], rows))
print("Brackets mark a mean with an unreliable run.")
