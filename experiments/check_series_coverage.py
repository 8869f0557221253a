"""The coverage and convergence of `importance` and `mcmc` at large n, against the series."""

import sys

import numpy as np
from common import options, size, table

import mcbe

# The chains take no fewer than 8,192 samples, and flag so short a run.
BUDGETS = {"importance": [1024, 4096, 16384], "mcmc": [16384, 65536]}
# The number of events for each method and n. Each is run once with each budget.
EVENTS = {
    "importance": size({40: 200, 100: 200, 1000: 80}, {40: 3}),
    "mcmc": size({40: 36, 100: 36, 1000: 18}, {40: 2}),
}


def run(A, truth, method, samples, rng):
    result = mcbe.estimate(A, method, samples=samples, rng=rng)
    low, high = result.log_interval(0.95)
    return result.log_value - truth, result.rel_error, low <= truth <= high, not result.reliable


def rate(errors, budgets):
    """r in RMSE ∝ samples⁻ʳ."""
    return -np.polyfit(np.log(budgets), np.log(np.mean(errors**2, axis=0)) / 2, 1)[0]


rows = []
for method, sizes in EVENTS.items():
    budgets = BUDGETS[method]
    for n, events in sizes.items():
        rng, runs = np.random.default_rng([options.seed, n]), []
        for _ in range(events):
            A = mcbe.families.Uniform()(n, rng)
            truth = mcbe.estimate(A, "series").log_value
            runs.append([run(A, truth, method, samples, rng) for samples in budgets])
        errors, reported, covered, flagged = np.moveaxis(runs, 2, 0)
        resampled = [rate(errors[rng.integers(events, size=events)], budgets) for _ in range(200)]
        pulls = errors / reported
        rows.append(
            [method, n, events, ", ".join(f"{x:.0%}" for x in covered.mean(axis=0)),
             f"{covered.mean():.1%} ± {np.sqrt(0.95 * 0.05 / covered.size):.1%}",
             f"{flagged.mean():.1%}", f"{pulls.mean():+.2f} ± {pulls.std() / pulls.size**0.5:.2f}",
             f"{np.sqrt(np.mean(errors[:, -1] ** 2)):.1e}",
             f"{rate(errors, budgets):.2f} ± {np.std(resampled):.2f}",
             f"{rate(reported, budgets):.2f}"]
        )  # fmt: skip
        print(*rows[-1], file=sys.stderr, flush=True)
header = ["method", "n", "events", "95% coverage by budget", "in all", "flagged", "mean pull"]
print(table([*header, "last RMSE", "rate", "rate of the reported error"], rows))
