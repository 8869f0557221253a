"""Effective symmetrised events per second by each route, for a 3-d Gaussian with s = 1, σ = 0.7."""

import math
import os
import time

import numba
import numpy as np
from common import size, table
from scipy import stats

import mcbe

os.environ["MCBE_THREADS"] = "1"  # Every route gets one core.
SIGMA, BUDGET = 0.7, size(5.0, 0.2)
rng = np.random.default_rng(1997)


def draw(n):
    return rng.standard_normal((n, 3))


def weighted(n, **options):
    """Kish's effective size, which flatters weights whose tail the run did not reach."""
    start, logs = time.perf_counter(), []
    while time.perf_counter() - start < BUDGET:
        logs.append(
            mcbe.estimate(mcbe.correlation_matrix(draw(n), SIGMA), rng=rng, **options).log_value
        )
    w = np.exp(np.array(logs) - max(logs))
    return w.sum() ** 2 / (w**2).sum() / (time.perf_counter() - start)


def pseudo_marginal(n):
    start = time.perf_counter()
    result = mcbe.unweight(
        lambda: mcbe.Event([211] * n, np.pad(draw(n), ((0, 0), (0, 1)))), SIGMA, metric="euclidean",
        draws=int(BUDGET * (4000 if n <= 10 else 500)), algorithm="metropolis", jobs=1, rng=rng,
    )  # fmt: skip
    return result.ess / (time.perf_counter() - start)


def joint(n):
    result = mcbe.generate(
        stats.norm(np.zeros(3)), n, size(150_000 // n, 200), sigma=SIGMA, rng=rng
    )
    return result.ess / result.seconds


@numba.njit
def permutation_chain(n, sweeps, rng):
    """Σp² along a chain on momenta and a permutation, with weight ∏ρ(p_i) A(p_i, p_π(i))."""
    p, after, before = rng.standard_normal((n, 3)), np.arange(n), np.arange(n)
    trial, trace = np.empty(3), np.empty(sweeps)

    def link(a, b):
        return ((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2) / (2 * SIGMA**2)

    for sweep in range(sweeps):
        for i in range(n):
            for axis in range(3):
                trial[axis] = rng.standard_normal()
            a, b = p[after[i]], p[before[i]]
            cost = link(trial, a) + link(trial, b) - link(p[i], a) - link(p[i], b)
            if after[i] == i or rng.standard_exponential() > cost:
                p[i] = trial
            k = int(rng.random() * n)
            a, b = p[after[i]], p[after[k]]
            if rng.standard_exponential() > link(p[i], b) + link(p[k], a) - link(p[i], a) - link(
                p[k], b
            ):
                after[i], after[k] = after[k], after[i]
                before[after[i]], before[after[k]] = i, k
        trace[sweep] = (p**2).sum()
    return trace


def permutations(n):
    start = time.perf_counter()
    trace = permutation_chain(n, size(20_000_000 // n, 5000), rng)[1000:] / n
    seconds = time.perf_counter() - start
    means = np.array([part.mean() for part in np.array_split(trace, 50)])
    error = means.std(ddof=1) / math.sqrt(50)
    assert abs(trace.mean() - mcbe.known.gaussian_source(n, 3, 1.0, SIGMA).mean_square) < 6 * error
    return trace.var() / error**2 / seconds


(
    mcbe.estimate(mcbe.correlation_matrix(draw(40), SIGMA), rng=rng),
    joint(2),
    permutation_chain(2, 2, rng),
)
TOLERANCES = [0.01, 0.03, 0.1, 0.3, 1.0]
rows = []
for n in size([5, 10, 20, 30, 60], [5]):
    exact = weighted(n, method="exact") if n <= 20 else "-"
    noisy = max(weighted(n, rtol=rtol) for rtol in TOLERANCES) if n > 21 else exact
    ours = joint(n)
    rows.append([n, exact, noisy, pseudo_marginal(n), ours, permutations(n), ours / noisy])
print(
    table(
        [
            "n",
            "exact weights",
            "auto, best rtol",
            "pseudo-marginal",
            "generate",
            "permutation chain",
            "generate / auto",
        ],
        rows,
    )
)

# Noise of relative variance v divides the effective size by 1 + v, whatever the true weights are.
matrices, rows = [mcbe.correlation_matrix(draw(30), SIGMA) for _ in range(size(200, 5))], []
truths = np.array([mcbe.estimate(A, rtol=0.003, rng=rng).log_value for A in matrices])
settings = {f"auto, rtol = {rtol}": {"rtol": rtol} for rtol in TOLERANCES}
settings |= {
    f"2 sweeps of width {w}": {"method": mcbe.estimators.Sweep(w), "samples": 2}
    for w in (2, 8, 32, 128)
}
for name, options in settings.items():
    results = [mcbe.estimate(A, rng=rng, **options) for A in matrices]
    variance = float(np.mean(np.expm1([r.log_value for r in results] - truths) ** 2))
    cost = 1e3 * float(np.mean([r.seconds for r in results]))
    rows.append([name, f"{math.sqrt(variance):.1%}", cost, cost * (1 + variance)])
print(table(["n = 30", "noise", "ms an event", "× (1 + noise²)"], rows))
