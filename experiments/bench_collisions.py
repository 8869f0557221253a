"""`auto` on large real events, beside thewalrus. Needs the `bench` extra."""

import numpy as np
import thewalrus
from common import apart, busiest, collision, seconds, size, table

import mcbe


def runs(A, count, options):
    warm = mcbe.families.Uniform(20)(120, np.random.default_rng(0))
    for method in "auto", "sweep", "annealed":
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


def walrus():
    return seconds(lambda: thewalrus.perm(mcbe.families.Uniform()(27, np.random.default_rng(0))))


def measured(name, A, count, options):
    return line(name, apart(runs, A, size(count, 1), options)[0])


HEADER = ["event", "ln W", "reliable", "seconds", "variance × time"]
thewalrus.perm(np.ones((8, 8)))
rows = [measured("EPOS", busiest("eposlhc_pp_10TeV.hepmc3", 0.2), 15, {})]
unit = walrus()
print(f"thewalrus at n = 27: {unit:.2f} s; EPOS takes {rows[-1][3] / unit:.2f} of that", flush=True)
for sigma, loose in (0.05, 0.15), (0.2, 0.06):
    A = collision(sigma, size(1000, 150))
    for rtol in loose, 0.01:
        rows.append(measured(f"σ = {sigma}, to {rtol}", A, 5, {"rtol": rtol, "max_seconds": 20}))
    for method, rtol in ("sweep", 0.025), ("annealed", 0.08 if sigma > 0.1 else 0.03):
        options = {"method": method, "rtol": rtol, "max_seconds": 200}
        rows.append(measured(f"σ = {sigma}, {method}", A, 1, options))
print(table(HEADER, rows), flush=True)

A, unit = collision(0.04, sparse=True), walrus()
found, megabytes = apart(runs, A, size(4, 1), {"rtol": 0.1, "max_seconds": size(70, 1) * unit})
print(table(HEADER, [line("the whole event", found)]))
print(f"errors {found[:, 1].round(3)} in {(found[:, 2] / unit).round()} × {unit:.2f} s")
print(f"{megabytes:.0f} MB")
