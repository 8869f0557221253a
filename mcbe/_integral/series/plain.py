"""The series as the manual writes it: slow, short, and with no bound on its rounding."""

import math
from collections import defaultdict

import numpy as np

from mcbe._support.checks import Array


def plain_series(A: Array, cutoff: float) -> dict[tuple[int, ...], float]:
    """The terms of W with |μ|^α ≥ exp(−cutoff), by their powers α, for a small matrix ≥ 0.

    Each is C (n!/nⁿ) t_α μ^α, with t_α = α! n^|α| (n − |α|)! c_α² / n!, where c_α is the
    coefficient of z^α in ∏_i (1 + Σ_k v_ik z_k).
    """
    n, d = len(A), np.ones(len(A))
    for _ in range(200):
        d = np.sqrt(d / (A @ d))
    mu, v = np.linalg.eigh(A * np.outer(d, d) - 1 / n)
    strong = np.abs(mu) >= math.exp(-cutoff)
    mu, v = mu[strong], v[:, strong]

    c = {(0,) * len(mu): 1.0}
    for i in range(n):
        raised = defaultdict(float, c)
        for alpha, coefficient in c.items():
            for k in range(len(mu)):
                higher = (*alpha[:k], alpha[k] + 1, *alpha[k + 1 :])
                if np.prod(np.abs(mu) ** higher) >= math.exp(-cutoff):
                    raised[higher] += v[i, k] * coefficient
        c = raised

    terms = {}
    for alpha, coefficient in c.items():
        degree, factorials = sum(alpha), math.prod(map(math.factorial, alpha))
        t = factorials * n**degree / math.perm(n, degree) * coefficient**2
        terms[alpha] = math.factorial(n) / n**n / np.prod(d**2) * t * np.prod(mu**alpha)
    return terms
