"""`importance` and `mcmc` on real events, beside `sequential` in the same run."""

import numpy as np
from common import busiest, event_file, size, table

import mcbe

EVENTS = {
    "pp": busiest("pythia8_pp_500GeV.hepmc3.gz", 0.2),
    "UrQMD": busiest("urqmd.f13", 0.2),
    "EPOS": busiest("eposlhc_pp_10TeV.hepmc3", 0.2),
}
BUDGETS = {
    "sequential": {"rtol": 0.05},
    "mcmc": {"rtol": 0.05},
    "importance": {"rtol": 0.02, "samples": 2**19},
}
rng, rows, runs = np.random.default_rng(1997), [], size(12, 2)
for event, A in EVENTS.items():
    truth, first = mcbe.estimate(A, "sweep", rtol=size(0.004, 0.05), rng=rng).log_value, None
    for method, budget in BUDGETS.items():
        mcbe.estimate(A, method, samples=1024, rng=rng)  # This loads its kernels.
        results = [mcbe.estimate(A, method, rng=rng, **budget) for _ in range(runs)]
        errors, seconds = np.array([(r.rel_error, r.seconds) for r in results]).T
        offsets = np.array([r.log_value - truth for r in results])
        cost = float(np.mean(errors**2 * seconds))
        first = first or cost
        rows.append(
            [
                f"{event}, n = {len(A)}",
                method,
                f"{sum(r.reliable for r in results)} of {runs}",
                f"{np.median(errors):.1%}",
                f"{np.sqrt(np.mean(offsets**2)):.1%}",
                float(np.median(seconds)),
                cost / first,
            ]
        )
header = ["event", "method", "reliable", "error", "rms deviation", "seconds"]
print(table([*header, "variance × time, over sequential's"], rows))

# Every species of every public event with 30 to 65 such pions.
files = ["pythia8_pp_500GeV.hepmc3.gz", "pp_13TeV.hepmc2", "hydro_sampler.oscar1997"]
files += ["smash_box.oscar2013", "delphes_pp.root"]
events = [event for name in files for event in mcbe.read_events(event_file(name))]
pions = [
    p for e in events for code in (211, -211) if 30 <= len(p := e.momenta[e.pdg == code]) <= 65
]
good, pulls = 0, []
for p in pions[: size(None, 2)]:
    A = mcbe.correlation_matrix(p, 0.2, metric="invariant")
    result = mcbe.estimate(A, "importance", rtol=0.02, rng=rng)
    truth = mcbe.estimate(A, "sweep", rtol=0.002, rng=rng)
    good += result.reliable and result.rel_error <= 0.02
    pulls.append((result.log_value - truth.log_value) / np.hypot(result.rel_error, truth.rel_error))
print(
    f"importance is reliable at 2% on {good} of {len(pulls)} events with 30 to 65 pions. "
    f"Its pulls have the mean {np.mean(pulls):+.2f} and the spread {np.std(pulls):.2f}."
)
