"""Variance × time of `sequential` on real events, beside `auto` today and in the last release."""

import numpy as np
from common import apart, busiest, collision, size, table


def runs(A, method, rtol, count):
    import mcbe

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
    for method, released in ("sequential", False), ("auto", True), ("auto", False):
        value, error, seconds, good = np.array(
            apart(runs, A, method, rtol, count, released=released)[0]
        ).T
        costs.append(np.mean(error**2) * seconds.mean())
        if len(costs) < 3:
            cells.append(f"{value.mean():.3f} ± {np.linalg.norm(error) / count:.3f}")
        if len(costs) == 1:
            cells.append(f"{good.sum():.0f} of {count}")
    rows.append([*cells, costs[0], costs[0] / costs[1], costs[0] / costs[2]])
header = ["event", "n", "rtol", "sequential", "reliable", "released auto", "variance × time"]
print(table([*header, "over released auto's", "over today's auto's"], rows))
