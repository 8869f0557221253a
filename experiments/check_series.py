"""The series against independent exact values, under reordering, and at the edge of its reach."""

import math
import time

import numpy as np
from common import options, size, table

import mcbe
from mcbe.families import Constant, Exponential, Gaussian, Uniform

rng = np.random.default_rng(options.seed)
SIGMA = 0.5**0.5


def by_groups(B, counts):
    """ln |W| where `counts[g]` particles share row g of B, in extended precision.

    W is ∏ counts! times the coefficient of ∏ x_g^counts[g] in ∏_i Σ_g B_ig x_g. For entries ≥ 0
    nothing cancels. The power of the last x follows from the others.
    """
    B = B.astype(np.clongdouble if B.dtype.kind == "c" else np.longdouble)
    c = np.zeros(np.add(counts[:-1], 1), B.dtype)
    c.flat[0] = 1
    for row in np.repeat(B, counts, axis=0):
        new = row[-1] * c
        for g in range(c.ndim):
            np.moveaxis(new, g, 0)[1:] += row[g] * np.moveaxis(c, g, 0)[:-1]
        c = new
    return np.log(abs(c.flat[-1])) + sum(map(log_factorial, counts))


def log_factorial(n):
    return np.log(np.arange(1, n + 1, dtype=np.longdouble)).sum()


def small(make):
    def case():
        A = make(int(rng.integers(2, 14)))
        return A, by_groups(A, [1] * len(A))

    return case


def pions(n):
    p = rng.normal(0, rng.uniform(0.05, 0.25), (n, 3))
    p = np.column_stack([p, np.sqrt((p**2).sum(axis=1) + 0.13957**2)])
    return mcbe.correlation_matrix(p, 0.4, metric="invariant")


def any_entries(n, low=0.0):
    A = rng.uniform(low, 1, (n, n))
    scale = np.exp(rng.normal(0, 3, n))
    return (np.triu(A, int(rng.integers(2)) * (n > 3)) + np.triu(A, 1).T) * np.outer(scale, scale)


def packets(n):
    return mcbe.correlation_matrix(rng.uniform(0, 2, n), SIGMA, points=rng.normal(0, 0.2, n))


def repeated(alpha):
    """A few distinct momenta, sorted, each shared by many particles."""

    def case():
        groups = int(rng.integers(2, 5))
        counts = rng.integers(100 // groups + 1, {2: 1000, 3: 130, 4: 36}[groups], groups)
        B = mcbe.correlation_matrix(np.sort(rng.uniform(0, 2, groups)), 1.0, alpha=alpha)
        return np.repeat(np.repeat(B, counts, 0), counts, 1), by_groups(B, counts)

    return case


def rank_two():
    """A = 1 + xxᵀ has W = n! Σ_k e_k(x)² / C(n, k). On this grid the entries are exact."""
    n = int(rng.integers(100, 2001))
    x = np.sort(np.rint(rng.exponential(1, n) * 2**20)) / 2**20
    e, k = np.zeros(n + 1, np.longdouble), np.arange(1, n + 1, dtype=np.longdouble)
    e[0] = 1
    for value in x:
        e[1:] += value * e[:-1]
    binomials = np.append(1, np.cumprod((n + 1 - k) / k))
    return 1 + np.outer(x, x), np.log((e**2 / binomials).sum()) + log_factorial(n)


def closed_form():
    n, weak = int(rng.integers(100, 200)), 10 ** rng.uniform(-7, -3)
    return (Constant(1 - weak) if rng.random() < 0.5 else Exponential(10 * weak))(n, rng)


# Each kind of case: how to make one, how many, and the exponent of the tightest bound to ask for.
KINDS = {
    "the paper's ensemble, n ≤ 13": (small(lambda n: Uniform()(n, rng)), 400, 12),
    "sorted momenta on (0, 5)": (
        small(lambda n: mcbe.correlation_matrix(np.sort(rng.uniform(0, 5, n)), SIGMA)), 300, 12),
    "pions, invariant metric": (small(pions), 400, 12),
    "any entries ≥ 0, badly scaled": (small(any_entries), 300, 12),
    "some entries negative": (small(lambda n: any_entries(n, -0.3)), 200, 12),
    "complex wave packets": (small(packets), 300, 12),
    "repeated momenta, n = 100 to 2,000": (repeated(2), 250, 12),
    "the same with α = 4": (repeated(4), 250, 12),
    "1 + xxᵀ, sorted, n = 100 to 2,000": (rank_two, 100, 12),
    "constant and exponential, n = 100 to 200": (closed_form, 100, 6),
}  # fmt: skip


def against_exact_values():
    rows = []
    for name, (case, runs, tightest) in KINDS.items():
        ratios, bounds, met, indefinite, refused, outside = [], [], 0, 0, 0, 0
        for _ in range(size(runs, 3)):
            (A, truth), rtol = case(), 10.0 ** -rng.integers(1, tightest + 1)
            try:
                result = mcbe.estimate(A, "series", rtol=rtol)
            except mcbe.MethodError:
                refused += 1
                continue
            low, high = result.log_interval()
            outside += not low <= truth <= high
            for sums in result.partial_sums if len(result.blocks[0].indices) == len(A) else ():
                outside += (abs(np.expm1(sums.log_value - truth)) > sums.rel_error).any()
            ratios.append(float(abs(np.expm1(result.log_value - truth))) / result.rel_error)
            bounds.append(result.rel_error)
            met += result.rel_error <= rtol
            distinct = np.unique(A, axis=0, return_index=True)[1][:20]
            indefinite += np.linalg.eigvalsh(A[np.ix_(distinct, distinct)])[0] < -1e-9
        counts = [len(ratios), refused, indefinite, met, outside]
        rows.append([name, *counts, min(bounds), float(np.median(ratios)), max(ratios)])
    header = ["matrices", "runs", "refused", "indefinite", "met rtol", "outside the limits"]
    return table([*header, "least bound", "median error / bound", "largest"], rows)


def reordering():
    rows = []
    for n in size([40, 200, 1000, 2000], [40]):
        worst, bounds = 0.0, []
        for _ in range(size(5, 1)):
            p = rng.uniform(0, 2, n)
            orders = [p, np.sort(p), np.sort(p)[::-1], rng.permutation(p)]
            results = [mcbe.estimate(mcbe.correlation_matrix(q, SIGMA), "series") for q in orders]
            bounds += [result.rel_error for result in results]
            worst = max(worst, np.ptp([r.log_value for r in results]) / min(bounds[-4:]))
        rows.append([n, max(bounds), worst])
    return table(["n", "largest bound", "largest change / bound"], rows)


def reach():
    def line(**options):
        return lambda n, rng: mcbe.correlation_matrix(rng.uniform(0, 2, n), SIGMA, **options)

    families = {
        "the paper's ensemble": Uniform(),
        **{f"momenta on (0, {width})": Uniform(width) for width in (3, 4, 5, 6)},
        **{f"three dimensions, width {w}σ": Gaussian(3, 1 / w) for w in (0.2, 0.35, 0.5, 1)},
        **{f"λ = {strength}": line(strength=strength) for strength in (0.99, 0.8, 0.5)},
        "α = 1.5": line(alpha=1.5),
        "wave packets from 0.1 fm": lambda n, rng: line(points=rng.normal(0, 0.1, n))(n, rng),
        "wave packets from 0.3 fm": lambda n, rng: line(points=rng.normal(0, 0.3, n))(n, rng),
    }
    rows = []
    for name, family in list(families.items())[: size(None, 2)]:
        rows.append([name])
        for n in 40, 200:
            A, start = family(n, rng), time.process_time()
            try:
                result = mcbe.estimate(A, "series")
                found = f"{result.rel_error:.0e}, {result.partial_sums[0].terms[-1]:,}"
            except mcbe.MethodError:
                found = "refused"
            seconds = time.process_time() - start
            rows[-1].append(f"{found}, {round(seconds, 1 - math.floor(math.log10(seconds))):g} s")
    return table(["matrices", "n = 40: bound, terms, time", "n = 200"], rows)


for part in against_exact_values, reordering, reach:
    print(part(), flush=True)
