"""Families of matrices with known answers, and a table of how a method does on them.

Each family gives `count` pairs of a matrix and its exact ln W.
"""

import math

import numpy as np
from common import event_file, table
from known_answers import banded

import mcbe
from mcbe.families import Constant, Exponential, Uniform


def summed(A):
    return A, mcbe.estimate(A, "exact").log_value


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def real_events(rng, count):
    events = mcbe.read_events(event_file("pythia8_pp_500GeV.hepmc3.gz"))
    pions = [e.momenta[e.pdg == code][:25] for e in events for code in (211, -211)]
    for p in [p for p in pions if len(p) >= 14][:count]:
        yield summed(mcbe.correlation_matrix(p, between(rng, 0.15, 0.5), metric="invariant"))


def exponential(rng, count):
    for n in (int(between(rng, 24, 200)) for _ in range(count)):
        yield Exponential(n / between(rng, 0.3, 50))(n, rng)


def constant(rng, count):
    for n in (int(between(rng, 24, 150)) for _ in range(count)):
        yield Constant(between(rng, 0.2 / n, 1))(n, rng)


def indefinite(rng, count):
    for _ in range(count):
        x = rng.uniform(0, between(rng, 1, 15), rng.integers(16, 25))
        yield summed(mcbe.correlation_matrix(x, 0.7, alpha=4))


def wave_packets(rng, count):
    for n in rng.integers(12, 22, count):
        p, x = rng.normal(0, between(rng, 0.1, 0.6), (n, 3)), rng.normal(0, 0.5, (n, 3))
        yield summed(mcbe.correlation_matrix(p, 0.3, points=x))


def complex_bands(rng, count):
    for _ in range(count):
        yield banded(int(between(rng, 30, 300)), rng.uniform(0.05, 0.2), rng)


def paper(rng, count):
    for n in rng.integers(2, 25, count):
        yield summed(Uniform()(n, rng))


def weak(rng, count):
    for n in rng.integers(8, 25, count):
        yield summed(Uniform(between(rng, 3, 30))(n, rng))


def partial_strength(rng, count):
    for n in rng.integers(6, 25, count):
        p, strength = rng.normal(0, between(rng, 0.05, 0.4), (n, 3)), rng.uniform(0.2, 0.9)
        yield summed(mcbe.correlation_matrix(p, 0.25, strength=strength, alpha=rng.uniform(1, 2)))


def tight_clusters(rng, count):
    for _ in range(count):
        x = rng.choice(rng.uniform(0, between(rng, 1, 12), rng.integers(2, 7)), rng.integers(6, 70))
        yield mcbe.correlation_matrix(x, 0.5, alpha=1), mcbe.known.exponential(x)


def negative_entries(rng, count):
    for n in rng.integers(4, 23, count):
        vectors = rng.normal(size=(n, rng.integers(2, 3 * n)))
        yield summed(vectors @ vectors.T)


def stars(rng, count):
    for n in rng.integers(3, 60, count):
        A, c = np.eye(n), between(rng, 0.3, 4) / math.sqrt(n)
        A[0, 1:] = A[1:, 0] = c
        yield A, math.log1p((n - 1) * c * c)


def coverage(method, families, count, seed, **budget):
    """For each family and for all: how often the method is reliable, and then right."""
    groups = {}
    for number, family in enumerate(families):
        rng = np.random.default_rng([seed, number])
        groups[family.__name__.replace("_", " ")] = rows = []
        for A, truth in list(family(rng, count)):
            r = mcbe.estimate(A, method, rng=rng, **budget)
            if r.rel_error:
                (low, high), pull = r.log_interval(), (r.log_value - truth) / r.rel_error
                rows.append([r.reliable, low <= truth <= high, pull, r.proposal == "tilt"])
    groups["all"] = [row for rows in groups.values() for row in rows]
    lines = []
    for name, rows in groups.items():
        reliable, covered, pull, tilt = np.array(rows, float).T
        good = reliable > 0
        shares = (f"{x.mean():.1%}" for x in (tilt, reliable, covered[good]))
        off = int((abs(pull[good]) > 5).sum())
        lines.append([name, len(rows), *shares, f"{pull[good].mean():+.2f}", off])
    header = ["problems", "count", "on the tilt", "reliable", "covered, of the reliable"]
    return table([*header, "mean pull", "reliable, 5 errors off"], lines)
