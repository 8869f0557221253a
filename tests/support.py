"""Oracles, and the one statistical harness that every estimator faces."""

import itertools
import math

import numpy as np
from scipy import stats

import mcbe

PION = 0.13957


def permanent(A):
    """The n! sum, straight from the definition."""
    A = np.asarray(A, float)
    n = len(A)
    orders = np.array(list(itertools.permutations(range(n))), int).reshape(math.factorial(n), n)
    return math.fsum(A[np.arange(n), orders].prod(axis=1))


def exact(A):
    return mcbe.estimate(A, "exact").log_value


def event(n, seed=0, width=2.0):
    """The paper's ensemble, or with a larger width a weakly correlated one."""
    return mcbe.correlation_matrix(np.random.default_rng([n, seed]).uniform(0, width, n), 0.5**0.5)


def on_shell(p):
    p = np.asarray(p, float)
    return np.column_stack([p, np.sqrt((p**2).sum(axis=1) + PION**2)])


def rapidity_ladder(n=4, step=1.0):
    """Pions at p_T = 0, whose invariant matrix has a negative eigenvalue."""
    p = on_shell([[0, 0, PION * math.sinh(step * y)] for y in range(n)])
    return mcbe.correlation_matrix(p, 0.2, metric="invariant")


def constant(n, c):
    return (1 - c) * np.eye(n) + c


def pulls(results, truths):
    """(estimate − truth) / reported error."""
    return np.array(
        [
            -math.expm1(truth - result.log_value) / result.rel_error
            for result, truth in zip(results, np.broadcast_to(truths, len(results)), strict=True)
        ]
    )


def calibrated(z):
    """Whether pulls have mean 0 and spread 1, within four standard deviations of either."""
    low, high = np.sqrt(stats.chi2.ppf([3e-5, 1 - 3e-5], len(z)) / len(z))
    # The slack allows for errors that are themselves estimated from 16 replicates.
    spread = math.sqrt(np.mean(z**2))
    return abs(z.mean()) < 4.4 / math.sqrt(len(z)) and 0.85 * low < spread < 1.1 * high


def assert_calibrated(results, truths):
    """Pass the harness, and show that it would catch a 3% bias or error bars half the size."""
    z = pulls(results, truths)
    assert calibrated(z), f"pulls have mean {z.mean():.2f} and spread {z.std():.2f}"
    assert not calibrated(2 * z)
    assert not calibrated(pulls(results, np.asarray(truths) + 0.03))


def subset_permanent(A):
    """Expansion row by row over column subsets: positive terms only, and no code of mcbe's."""
    n = len(A)
    total = np.zeros(2**n)
    total[0] = 1.0
    for row in A:
        step = np.zeros_like(total)
        for j in range(n):
            step.reshape(-1, 2, 2**j)[:, 1] += row[j] * total.reshape(-1, 2, 2**j)[:, 0]
        total = step
    return total[-1]


def invariant_matrix(p, sigma):
    q = p[:, None] - p
    return np.exp(-np.maximum((q[..., :3] ** 2).sum(-1) - q[..., 3] ** 2, 0) / (2 * sigma**2))
