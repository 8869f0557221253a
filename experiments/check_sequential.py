"""`sequential` on known answers, `auto` on complex matrices, and the tilt's approximation."""

import math

import numpy as np
from common import busiest, collision, event_file, size, table
from known_answers import banded

import mcbe
from mcbe._integral.sequential.tilt import Tilt
from mcbe.families import Constant, Exponential, Uniform

EACH = size(100, 2)


def summed(A):
    return A, mcbe.estimate(A, "exact").log_value


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def real_events(rng):
    events = mcbe.read_events(event_file("pythia8_pp_500GeV.hepmc3.gz"))
    pions = [e.momenta[e.pdg == code][:25] for e in events for code in (211, -211)]
    for p in [p for p in pions if len(p) >= 14][:EACH]:
        yield summed(mcbe.correlation_matrix(p, between(rng, 0.15, 0.5), metric="invariant"))


def exponential(rng):
    for n in (int(between(rng, 24, 200)) for _ in range(EACH)):
        yield Exponential(n / between(rng, 0.3, 50))(n, rng)


def constant(rng):
    for n in (int(between(rng, 24, 150)) for _ in range(EACH)):
        yield Constant(between(rng, 0.2 / n, 1))(n, rng)


def indefinite(rng):
    for _ in range(EACH):
        x = rng.uniform(0, between(rng, 1, 15), rng.integers(16, 25))
        yield summed(mcbe.correlation_matrix(x, 0.7, alpha=4))


def wave_packets(rng):
    for n in rng.integers(12, 22, EACH):
        p, x = rng.normal(0, between(rng, 0.1, 0.6), (n, 3)), rng.normal(0, 0.5, (n, 3))
        yield summed(mcbe.correlation_matrix(p, 0.3, points=x))


def complex_bands(rng):
    for _ in range(EACH):
        yield banded(int(between(rng, 30, 300)), rng.uniform(0.05, 0.2), rng)


groups = {}
for family in real_events, exponential, constant, indefinite, wave_packets, complex_bands:
    rng = np.random.default_rng([1997, len(groups)])
    groups[family.__name__.replace("_", " ")] = rows = []
    for A, truth in family(rng):
        r = mcbe.estimate(A, "sequential", rtol=0.03, max_seconds=2, rng=rng)
        (low, high), off = r.log_interval(), abs(r.log_value - truth) > 5 * r.rel_error
        rows.append([r.reliable, low <= truth <= high, r.rel_error <= 0.03, r.average_sign, off])
groups["all"] = [row for rows in groups.values() for row in rows]
lines = []
for name, rows in groups.items():
    reliable, covered, met, sign, off = np.array(rows, float).T
    shares = (f"{x.mean():.1%}" for x in (reliable, covered, met))
    lines.append([name, len(rows), *shares, float(sign.min()), int(off @ reliable)])
header = ["problems", "count", "reliable", "covered", "reached 3%", "lowest mean sign"]
print(table([*header, "reliable, 5 errors off"], lines))

rng, lines = np.random.default_rng(1997), []
for n in size([60, 180, 300], [30]):
    p, x = rng.normal(0, 0.2 * n ** (1 / 3), (2, n, 3)) * [[[1]], [[0.4]]]
    for name, (A, truth) in {
        "band": banded(n, 0.15, rng),
        "wave packets": (mcbe.correlation_matrix(p, 0.25, points=x), math.nan),
    }.items():
        runs = [mcbe.estimate(A, rtol=0.03, rng=rng) for _ in range(size(5, 1))]
        good = sum(r.reliable and r.rel_error <= 0.03 for r in runs)
        value = float(np.mean([r.log_value for r in runs]))
        exact = "-" if math.isnan(truth) else f"{truth:.3f}"
        lines.append([name, n, f"{value:.3f}", exact, good, max(r.seconds for r in runs)])
print(table(["matrix", "n", "ln W", "exact", "reliable and at 3%, of 5", "longest (s)"], lines))

matrices = {f"the paper's, n = {n}": Uniform()(n, rng) for n in (9, 20, 100)}
matrices["pp, n = 45"] = busiest("pythia8_pp_500GeV.hepmc3.gz", 0.2)
matrices["UrQMD, n = 116"] = busiest("urqmd.f13", 0.2)
matrices["EPOS, n = 250"] = busiest("eposlhc_pp_10TeV.hepmc3", 0.2)
matrices["Pb–Pb, n = 500"] = collision(0.05, 500)
lines = []
for name, A in matrices.items():
    truth = mcbe.estimate(A, rtol=0.003 if len(A) <= 100 else 0.03, rng=rng).log_value
    values = mcbe.estimate(A, "one-loop").log_value, Tilt.of(A).log_approximation()
    lines.append([name, f"{truth:.2f}", *(f"{x - truth:+.2f}" for x in values)])
print(table(["matrix", "ln W", "one loop is off by", "the tilt by"], lines))
