"""`auto` on large real events, against fb40dc4 and thewalrus. Needs the `bench` extra."""

import numpy as np
import thewalrus
from common import apart, busiest, collision, seconds, size, table

import mcbe


def runs(A, count, options):
    warm = mcbe.families.Uniform(20)(120, np.random.default_rng(0))
    for method in {"auto", "sweep", "annealed" if hasattr(mcbe, "gradient") else "sweep"}:
        mcbe.estimate(warm, method, rtol=0.3, rng=0)
    results = [mcbe.estimate(A, rng=seed, **options) for seed in range(count)]
    return np.array([(r.log_value, r.rel_error, r.seconds, r.reliable) for r in results])


def line(name, found):
    value, error, time, reliable = found.T
    mean = f"{value.mean():.3f} ± {np.linalg.norm(error) / len(error):.3f}"
    return [
        name,
        mean,
        f"{reliable.sum():.0f} of {len(found)}",
        float(np.median(time)),
        float(np.mean(error**2 * time)),
    ]


thewalrus.perm(np.ones((8, 8)))
unit = seconds(lambda: thewalrus.perm(mcbe.families.Uniform()(27, np.random.default_rng(0))))
print(f"thewalrus at n = 27: {unit:.2f} s")
epos, rows = busiest("eposlhc_pp_10TeV.hepmc3", 0.2), []
for released in True, False:
    rows.append(
        line(
            "EPOS" + ", fb40dc4" * released, apart(runs, epos, size(7, 1), {}, released=released)[0]
        )
    )
for sigma, rtol in (0.05, 0.15), (0.2, 0.06):
    A, budget = collision(sigma, size(1000, 150)), {"rtol": rtol, "max_seconds": 15}
    rows.append(line(f"σ = {sigma}, fb40dc4", apart(runs, A, size(2, 1), budget, released=True)[0]))
    rows.append(line(f"σ = {sigma}", apart(runs, A, size(2, 1), budget)[0]))
    for method, target in ("sweep", 0.15), ("annealed", 0.25):
        rows.append(
            line(
                f"σ = {sigma}, {method}",
                apart(runs, A, 1, {"method": method, "rtol": target, "max_seconds": 15})[0],
            )
        )
print(table(["event", "ln W", "reliable", "seconds", "variance × time"], rows), flush=True)
limit = {"rtol": 0.1, "max_seconds": size(70, 1) * unit}
found, megabytes = apart(runs, collision(0.04, sparse=True), 1, limit)
print(*line("The whole event:", found), f"{found[0, 2] / unit:.0f}× thewalrus, {megabytes:.0f} MB")
