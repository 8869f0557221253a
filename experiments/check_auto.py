"""`auto` on problems with known answers: reliability, coverage, and with --rivals the time."""

import math
import sys

import numpy as np
from common import event_file, options, size, table
from scipy.linalg import block_diag

import mcbe
from mcbe import known
from mcbe.families import Constant, Exponential, Uniform

LIMIT = 15.0  # seconds for one problem


def summed(A):
    return A, mcbe.estimate(A, "exact").log_value


def real_events(rng):
    """Pions of one charge, cut to at most 28 for the exact sum."""
    for name, sigmas in [
        ("pythia8_pp_500GeV.hepmc3.gz", [0.2, 0.5]),
        ("pp_13TeV.hepmc2", [0.2]),
        ("urqmd.f13", [0.14, 0.2, 0.5]),
        ("smash_box.oscar2013", [0.2, 0.5]),
        ("hydro_sampler.oscar1997", [0.2, 0.5]),
    ]:
        for event in mcbe.read_events(event_file(name)):
            for p in (event.momenta[event.pdg == code][:28] for code in (211, -211)):
                for sigma in sigmas if len(p) >= 12 else ():
                    yield summed(mcbe.correlation_matrix(p, sigma, metric="invariant"))


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def exponential(rng):
    for i in range(330):
        n = 1000 if i < 6 else int(log_uniform(rng, 24, 300))
        yield Exponential(n / log_uniform(rng, 0.1, 100))(n, rng)


def constant(rng):
    for i in range(80):
        n = 1000 if i < 2 else int(log_uniform(rng, 24, 300))
        yield Constant(log_uniform(rng, 0.2 / n, 1))(n, rng)


def gaussian_kernel(rng):
    for _ in range(100):
        yield summed(Uniform(log_uniform(rng, 1, 30))(int(rng.integers(22, 28)), rng))


def repeated(rng):
    for _ in range(80):
        n = int(log_uniform(rng, 24, 150))
        x = rng.choice(rng.uniform(0, n / log_uniform(rng, 0.3, 50), n // 4), n)
        yield mcbe.correlation_matrix(x, 0.5, alpha=1), known.exponential(x)


def joined(rng):
    """Clusters with gaps of 5 to 20 between them: links from 1e-2 down to 1e-9."""
    for _ in range(80):
        starts = np.cumsum(rng.uniform(5, 20, rng.integers(2, 5)) + 3)
        x = np.concatenate(
            [s + rng.uniform(0, rng.uniform(0.1, 3), rng.integers(5, 40)) for s in starts]
        )
        yield mcbe.correlation_matrix(x, 0.5, alpha=1), known.exponential(x)


def negative(rng):
    """α = 4 gives large negative eigenvalues; several such blocks share the error budget."""
    for _ in range(80):
        spans = (
            rng.uniform(0, log_uniform(rng, 1, 15), rng.integers(22, 27))
            for _ in range(rng.integers(1, 4))
        )
        blocks = [summed(mcbe.correlation_matrix(x, 0.7, alpha=4)) for x in spans]
        yield block_diag(*(A for A, _ in blocks)), sum(value for _, value in blocks)


def best_single(A, within, rng):
    """The quickest method that gives a reliable 1%. Slower ones are cut off: they cannot win."""
    best = math.inf
    for method in "exact", "sweep", "importance", "sis", "importance-gaussian":
        try:
            result = mcbe.estimate(A, method, rtol=0.01, max_seconds=min(within, best), rng=rng)
        except mcbe.MethodError:
            continue
        if result.reliable and result.rel_error <= 0.01:
            best = min(best, result.seconds)
    return best


def slowdown(A, result, rng):
    return (
        result.seconds / best_single(A, result.seconds, rng)
        if result.seconds > 1e-3 and options.rivals
        else math.nan
    )


rng = np.random.default_rng(1997)
for A in Uniform(2)(60, rng), Uniform(30)(60, rng), Uniform(2)(22, rng):
    mcbe.estimate(A, rng=rng), best_single(A, 1.0, rng)  # Loads every kernel before any is timed.
groups = {}
for family in real_events, exponential, constant, gaussian_kernel, repeated, joined, negative:
    groups[family.__name__.replace("_", " ")] = rows = []
    for index, (A, truth) in enumerate(family(np.random.default_rng([1997, len(groups)]))):
        if index % size(1, 40) == size(0, 20):
            r = mcbe.estimate(A, max_seconds=LIMIT, rng=rng)
            (low, high), off = r.log_interval(), abs(r.log_value - truth) > 5 * r.rel_error + 1e-8
            ratio = again = slowdown(A, r, rng)
            if ratio > 3:  # Pilots are random, so one pair of timings can mislead.
                repeats = (mcbe.estimate(A, max_seconds=LIMIT, rng=rng) for _ in range(5))
                again = np.median([slowdown(A, other, rng) for other in repeats])
            if again > 3:
                print(f"{family.__name__}, n = {len(A)}: {again:.1f}× the best", file=sys.stderr)
            rows.append(
                (
                    r.reliable,
                    r.rel_error > 0,
                    low <= truth <= high,
                    r.reliable and off,
                    r.rel_error <= 0.01,
                    ratio,
                    again,
                )
            )
groups["all"] = [row for rows in groups.values() for row in rows]

lines = []
for name, rows in groups.items():
    reliable, sampled, covered, off, met, ratio, again = np.array(rows, float).T
    timed = ratio[np.isfinite(ratio)]
    shares = [
        f"{x:.1%}" for x in (reliable.mean(), covered @ sampled / max(sampled.sum(), 1), met.mean())
    ]
    slow = [f"{(timed > 3).sum()} of {len(timed)}", int((again > 3).sum())]
    slow.append(float(again[np.isfinite(again)].max(initial=1.0)))
    lines.append(
        [name, len(rows), int(sampled.sum()), *shares, int(off.sum()), *slow * options.rivals]
    )
header = ["problems", "count", "sampled", "reliable", "covered", "reached 1%"]
timing = ["over 3× the best time", "still so in the median of 5 more", "worst ratio then"]
print(table([*header, "reliable, 5 errors off", *timing * options.rivals], lines))
