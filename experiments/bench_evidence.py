"""Variance × time of the integral's estimators beside dynesty (`bench` extra)."""

import time
import warnings

import dynesty
import numpy as np
from common import size, study, table
from scipy.special import ndtri

import mcbe

warnings.filterwarnings("ignore", module="dynesty")


def family(n, rng):
    """One fixed event for each n, which dynesty sees too."""
    return mcbe.families.Exponential(10)(n, np.random.default_rng([1997, n]))


def nested(A, seed):
    """ln W, its error and the time, with slice moves as dynesty advises in many dimensions."""
    e = mcbe.Integrand(A).e / np.sqrt(2)

    def log_likelihood(z):
        parts = z.reshape(2, -1) @ e.T
        return np.log(parts[0] ** 2 + parts[1] ** 2).sum()

    start = time.perf_counter()
    sampler = dynesty.NestedSampler(
        log_likelihood, ndtri, 2 * len(A), nlive=max(4 * len(A) + 10, 100), bound="single",
        sample="rslice", rstate=np.random.default_rng(seed),
    )  # fmt: skip
    sampler.run_nested(dlogz=0.5, print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], time.perf_counter() - start


sizes = size([10, 20], [4])
data = study(
    ["naive", "importance", "tempered", "sequential"],
    [family],
    n=sizes,
    samples=4096,
    replicates=size(16, 2),
    timed=True,
)
rows = []
for n in sizes:
    cell, (A, truth) = data.sel(n=n).squeeze(["family", "budget"]), family(n, None)
    # The mean square error, since an estimator that misses the peak can have a small variance.
    costs = (cell.rmse**2 * cell.seconds).values.tolist()
    marks = ["" if share >= 0.8 else " (unreliable)" for share in cell["reliable"].values]
    log_value, error, seconds = nested(A, n)
    print(
        f"dynesty, n = {n}: ln W off by {log_value - truth:+.2f} ± {error:.2f} in {seconds:.0f} s"
    )
    peer = error**2 * seconds
    rows.append(
        [n, *(f"{c:.2g}{m}" for c, m in zip(costs, marks, strict=True)), peer, peer / costs[3]]
    )
print(
    table(
        ["n", "naive", "importance", "tempered", "sequential", "dynesty", "dynesty / sequential"],
        rows,
    )
)
