"""Oracles, and the one statistical harness that every estimator faces."""

import itertools
import math

import numpy as np
import pytest
from scipy import linalg, special, stats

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
    """(estimate − truth) / reported error, as the normal number that is equally likely.

    An error from few replicates gives a Student t, whose wider spread would hide a wrong error.
    """
    truths = np.broadcast_to(truths, len(results))
    t = [-math.expm1(x - r.log_value) / r.rel_error for r, x in zip(results, truths, strict=True)]
    dof = [min(getattr(r, "_dof", None) or getattr(r, "dof", 1e6), 1e6) for r in results]
    return normal_scores(np.array(t), dof)


def normal_scores(t, dof):
    return np.sign(t) * stats.norm.isf(np.maximum(stats.t.sf(np.abs(t), dof), 1e-300))


# With this many pulls, errors 1.3 times too small fail in over 90% of tries.
RUNS = 200


def calibrated(z):
    """Whether pulls have mean 0 and spread 1. Errors may be a little too large, not too small."""
    low, high = np.sqrt(stats.chi2.ppf([3e-5, 1 - 5e-4], len(z)) / len(z))
    spread = math.sqrt(np.mean(z**2))
    return abs(z.mean()) < 4 / math.sqrt(len(z)) and 0.85 * low < spread < high


def assert_calibrated(results, truths):
    """Pass the harness, and show that it would catch a 3% bias or error bars half the size."""
    z = pulls(results, truths)
    assert len(z) >= RUNS
    assert calibrated(z), f"pulls have mean {z.mean():.2f} and spread {z.std():.2f}"
    assert not calibrated(2 * z)
    assert not calibrated(pulls(results, np.asarray(truths) + 0.03))


def blocks_on_background(blocks, c):
    """The matrix with these small blocks and c elsewhere, and its exact ln W.

    per(B + cJ) = Σ cᵏ k! r(n − k), where r(j) sums the permanents of B's j × j submatrices.
    """
    log_r = np.zeros(1)
    for block in blocks:
        B, sets = np.asarray(block) - c, range(len(block))
        own = [
            sum(
                permanent(B[np.ix_(rows, columns)])
                for rows in itertools.combinations(sets, j)
                for columns in itertools.combinations(sets, j)
            )
            for j in range(1, len(B) + 1)
        ]
        terms = [
            np.pad(log_r + math.log(x), (j, len(B) - j), constant_values=-np.inf)
            for j, x in enumerate([1, *own])
        ]
        log_r = special.logsumexp(terms, axis=0)
    k = np.arange(len(log_r))
    A = linalg.block_diag(*(np.asarray(block) - c for block in blocks)) + c
    return A, float(special.logsumexp(k * math.log(c) + special.gammaln(k + 1) + log_r[::-1]))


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


def indefinite(seed, n=16):
    """α = 4 gives eigenvalues of about −0.1."""
    return mcbe.correlation_matrix(np.random.default_rng(seed).uniform(0, n / 3, n), 0.7, alpha=4)


def wave_packets(n, seed):
    rng = np.random.default_rng(seed)
    return mcbe.correlation_matrix(
        rng.normal(0, 0.3, (n, 2)), 0.3, points=rng.normal(0, 0.5, (n, 2))
    )


def long(*values):
    """A case that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)
