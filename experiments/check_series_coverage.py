"""The coverage and convergence of `importance` and `mcmc` at large n, against the series."""

import numpy as np
from common import options, size, table

import mcbe

BUDGETS = size([1024, 4096, 16384], [512, 1024])
# The number of events for each method and n. Each is run once with each budget.
EVENTS = {
    "importance": size({40: 400, 100: 400, 1000: 120}, {40: 3}),
    "mcmc": size({40: 120, 100: 120, 1000: 40}, {40: 3}),
}


def run(A, truth, method, samples, rng):
    result = mcbe.estimate(A, method, samples=samples, rng=rng)
    low, high = result.log_interval(0.95)
    return result.log_value - truth, result.rel_error, low <= truth <= high, not result.reliable


def rate(errors):
    """r in RMSE ∝ samples⁻ʳ."""
    return -np.polyfit(np.log(BUDGETS), np.log(np.mean(errors**2, axis=0)) / 2, 1)[0]


rows = []
for method, sizes in EVENTS.items():
    for n, events in sizes.items():
        rng, runs = np.random.default_rng([options.seed, n]), []
        for _ in range(events):
            A = mcbe.families.Uniform()(n, rng)
            truth = mcbe.estimate(A, "series").log_value
            runs.append([run(A, truth, method, samples, rng) for samples in BUDGETS])
        errors, reported, covered, flagged = np.moveaxis(runs, 2, 0)
        resampled = [rate(errors[rng.integers(events, size=events)]) for _ in range(200)]
        pulls = errors / reported
        rows.append(
            [method, n, events, ", ".join(f"{x:.0%}" for x in covered.mean(axis=0)),
             f"{covered.mean():.1%} ± {np.sqrt(0.95 * 0.05 / covered.size):.1%}",
             f"{flagged.mean():.1%}", f"{pulls.mean():+.2f} ± {pulls.std() / pulls.size**0.5:.2f}",
             f"{np.sqrt(np.mean(errors[:, -1] ** 2)):.1e}",
             f"{rate(errors):.2f} ± {np.std(resampled):.2f}"]
        )  # fmt: skip
header = ["method", "n", "events", "95% coverage by budget", "in all", "flagged", "mean pull"]
print(table([*header, f"RMSE at {BUDGETS[-1]:,}", "rate"], rows))
