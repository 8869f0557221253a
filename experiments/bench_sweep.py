"""The sweep against `sis` on real events, and `auto` against thewalrus. Needs the `bench` extra."""

import numpy as np
import thewalrus
from common import busiest, seconds, size, table

import mcbe
from mcbe.estimators import SIS, Sweep

EVENTS = [
    ("pythia8_pp_500GeV.hepmc3.gz", 0.2),
    ("urqmd.f13", 0.14),
    ("urqmd.f13", 0.2),
    ("eposlhc_pp_10TeV.hepmc3", 0.2),
]
RIVALS = {
    "sis": SIS(),
    "sis without look-ahead": SIS(look_ahead=False),
    "sis in the sweep's order": SIS(reorder=True),
}
rng, rows = np.random.default_rng(1997), []
for name, sigma in EVENTS:
    A = busiest(name, sigma)
    for method in Sweep(16), SIS(reorder=True):
        mcbe.estimate(A, method, samples=2, rng=rng)
    sweep = mcbe.estimate(A, Sweep(4096), samples=size(96, 8), rng=rng)
    ours, cells = sweep.rel_error**2 * sweep.seconds, []
    for rival in RIVALS.values():
        r = mcbe.estimate(
            A, rival, samples=10**10, max_seconds=max(sweep.seconds, size(4, 0.1)), rng=rng
        )
        ratio = f"{r.rel_error**2 * r.seconds / ours:,.0f}×"
        miss = f"ESS {r.ess:.0f}, ln W off by {r.log_value - sweep.log_value:+.1f}"
        cells.append(ratio if r.ess > 100 else f"no convergence: {miss}")
    rows.append([name.partition(".")[0], len(A), sigma, f"{sweep.log_value:.3f}", ours, *cells])
print(table(["event", "n", "σ", "ln W", "sweep (s)", *RIVALS], rows))

dense = mcbe.families.Uniform()(size(27, 16), rng)
thewalrus.perm(dense[:5, :5].copy())
peer = seconds(lambda: thewalrus.perm(dense))
runs = [mcbe.estimate(A, rng=rng) for _ in range(size(15, 1))]
times, errors = np.array([(r.seconds, r.rel_error) for r in runs]).T
print(f"thewalrus, n = {len(dense)}: {peer:.2f} s")
middle, met = np.median(times), (errors <= 0.01).sum()
print(f"auto on EPOS: median {middle:.2f} s ({middle / peer:.2f}×), slowest {times.max():.2f} s")
print(f"median error {np.median(errors):.2%}, {met} of {len(runs)} runs within 1%")
