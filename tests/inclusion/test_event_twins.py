"""The kernels that work on events, against plain versions that read as their formulas."""

import copy
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import on_shell, permanent

import mcbe
from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._inclusion.generating import cycle_chain, field_chain
from mcbe._inclusion.generating.walkers import _moments
from mcbe._inclusion.symmetrising.close_pairs import close_pairs
from mcbe._inclusion.symmetrising.global_model.chain import overlaps
from mcbe._inclusion.symmetrising.global_model.spectrum import Spectrum
from mcbe._inclusion.symmetrising.task import Request, Task
from mcbe._inclusion.weighing.event_weight import _small_blocks
from mcbe._matrix.correlation import Metric
from mcbe._matrix.multiplicity import EventCorrelation
from mcbe._particles.following import follow
from mcbe._particles.history import History
from mcbe._permutations.exchange import Link
from mcbe._support import chain_random

seeds = st.integers(0, 2**32)
PIONS = Selection((211, -211), None, 20.0)
SIGMA = 0.7
LINK = Link(np.full(1, 1 / SIGMA), int(Metric.EUCLIDEAN), 1.0, 0.0, 0.0)


def task_of(events, sigma=0.2, alpha=2.0, axis="beam"):
    correlation = EventCorrelation.checked(sigma, "invariant", alpha, 1.0)
    request = Request(correlation, PIONS, "local", axis, 4)
    return Task.of(Batch.of(events), request), request


@given(seeds)
def test_bodies_are_decay_groups_and_single_hadrons(seed):
    rng, events, expected = np.random.default_rng(seed), [], []
    for n in rng.integers(0, 12, 4):
        pdg, group = rng.choice([211, 2212, 13], n), rng.choice([-2, -1, -1, 0, 3, 5, 24, 2**40], n)
        events.append(mcbe.Event(pdg, on_shell(rng.normal(size=(n, 3))), decay_group=group))
        for i in range(n):
            alone = i if group[i] == -1 and pdg[i] != 13 else -1
            expected.append(list(group).index(group[i]) if group[i] >= 0 else alone)
    assert task_of(events)[0].bodies.tolist() == expected


@given(seeds, st.sampled_from(["beam", "thrust"]))
def test_close_pairs(seed, axis):
    rng, edges = np.random.default_rng(seed), np.array([0.1, 0.2])
    pdg, p = rng.choice([211, -211, 111], 30), on_shell(rng.normal(0, 0.15, (30, 3)))
    task, request = task_of([mcbe.Event(pdg, p)], 0.2, 1.3, axis)
    plain, bins = np.zeros((2, 17)), [0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4]
    for i, k in itertools.combinations(np.flatnonzero(pdg != 111), 2):
        x = math.sqrt((p[i] - p[k]) ** 2 @ [1, 1, 1, -1]) / 0.2
        mean = np.linalg.norm((p[i] + p[k])[: 2 if axis == "beam" else 3]) / 2
        if pdg[i] == pdg[k]:
            own = plain[int(pdg[i] < 0)]
            own[np.digitize(mean, edges) : 6 : 3] += (x < 1) * np.array([1, math.exp(-(x**1.3))])
            own[6 + np.digitize(x, bins)] += x < 5
    np.testing.assert_allclose(close_pairs(task, p, request, edges)[0], plain, atol=1e-9)


@given(seeds)
def test_small_blocks(seed):
    rng = np.random.default_rng(seed)
    label = rng.integers(0, 3, 7)
    A = mcbe.correlation_matrix(rng.random(7), 1.0) * (label == label[:, None])
    largest = np.bincount(label).max()
    assert _small_blocks(A, largest) == pytest.approx(math.log(permanent(A)))
    assert math.isnan(_small_blocks(A, largest - 1))


@given(seeds)
def test_ancestors_follow_their_daughters(seed):
    """A B⁺ decays to a ρ and a D⁰, and those to two pions each. Vertex i ends row i − 1."""
    rng, final = np.random.default_rng(seed), np.arange(3, 7)
    pdg, status = np.array([521, 213, 421, 211, 111, 211, -211]), np.repeat([2, 1], [3, 4])
    history = History(pdg, status, np.array([4, 1, 1, 2, 2, 3, 3]), np.array([1, 2, 3, 0, 0, 0, 0]))
    sums = np.vstack([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], np.eye(4)])
    old, new = (sums @ on_shell(rng.normal(size=(4, 3))) for _ in range(2))
    places = rng.normal(size=(5, 4))
    found = follow(history, old, places, final, new[final])
    np.testing.assert_allclose(found.momenta, new, atol=1e-12)
    np.testing.assert_allclose(found.masses[:3] ** 2, new[:3] ** 2 @ [-1, -1, -1, 1])
    shift = np.zeros((5, 4))
    for i, start in enumerate(history.made_at[:3]):
        flight = (places[i + 1, 3] - places[start, 3]) / old[i, 3]
        shift[i + 1] = shift[start] + flight * (new[i] - old[i])
    np.testing.assert_allclose(found.places[1:4], (places + shift)[1:4], atol=1e-12)
    origins = history.origins(final)
    assert origins["decay_group"].tolist() == [0] * 4 and not origins["primary"].any()


@given(seeds, st.sampled_from([1.3, 2.0]))
def test_a_particle_s_field_given_the_others(seed, alpha):
    """m = a·S⁻¹φ and s² = 1 − a·S⁻¹a, whether it is put in last or taken out first."""
    rng, n = np.random.default_rng(seed), 5
    p, shape = rng.normal(size=(n, 2)), field_chain.Shape(alpha, 0.9)
    A = mcbe.correlation_matrix(p, 1.0, alpha=alpha, strength=0.81) + field_chain.NUGGET * np.eye(n)
    empty = np.zeros((1, n, n)), np.zeros((1, n), complex)
    state = field_chain.State(np.array([n]), p[None].copy(), *empty)
    field_chain.build(state, shape, rng)
    chain = field_chain.Chain(*(x[0] for x in state[1:]))
    np.testing.assert_allclose(np.triu(chain.factor).T, np.linalg.cholesky(A), atol=1e-12)
    field, row = np.triu(chain.factor).T @ chain.z, np.zeros(n)
    slope = np.linalg.solve(A[1:, 1:], A[0, 1:])
    plain = pytest.approx((slope @ field[1:], A[0, 0] - slope @ A[0, 1:]))
    assert field_chain._remove_first(chain, n, row, np.zeros(n)) == plain
    assert field_chain._condition(chain, n - 1, p[0], shape, row) == plain
    np.testing.assert_allclose(np.triu(chain.factor[:-1, :-1]).T @ chain.z[:-1], field[1:])


class PlainField:
    """Particles and their field, with each conditional law from a linear solve."""

    def __init__(self, state):
        self.p, self.field = self.held(state)

    @staticmethod
    def held(state):
        n = state.n[0]
        return state.p[0, :n].copy(), np.triu(state.factor[0, :n, :n]).T @ state.z[0, :n]

    def law(self, point):
        A = mcbe.correlation_matrix([*self.p, point], 1.0)
        A += field_chain.NUGGET * np.eye(len(A))
        slope = np.linalg.solve(A[:-1, :-1], A[-1, :-1])
        return slope @ self.field, A[-1, -1] - slope @ A[-1, :-1]

    def weight(self, point):
        mean, variance = self.law(point)
        return abs(mean) ** 2 + variance

    def pop(self, i):
        point, self.p, self.field = self.p[i], np.delete(self.p, i, 0), np.delete(self.field, i)
        return point

    def append(self, point, rng):
        """The innovation is the kernel's own draw, whose law the exact moments check."""
        (mean, variance), z = self.law(point), np.zeros(1, complex)
        alone = field_chain.Chain(np.zeros((1, 2)), np.zeros((1, 1)), z)
        field_chain._append(alone, 0, point, np.zeros(1), complex(mean), variance, rng)
        self.p = np.vstack([self.p, point])
        self.field = np.append(self.field, mean + variance**0.5 * z)

    def check(self, state):
        for theirs, ours in zip(self.held(state), (self.p, self.field), strict=True):
            np.testing.assert_allclose(theirs, ours, atol=1e-6)


def field_of_four(rng):
    empty = np.zeros((1, 12, 12)), np.zeros((1, 12), complex)
    state = field_chain.State(np.array([4]), rng.normal(size=(1, 12, 2)), *empty)
    field_chain.build(state, shape := field_chain.Shape(2.0, 1.0), rng)
    return state, shape, PlainField(state), copy.deepcopy(rng)


@given(seeds)
def test_moving_particles_in_a_field(seed):
    rng = np.random.default_rng(seed)
    trials, log_ratios = rng.normal(size=(4, 2, 2)), rng.normal(size=4)
    state, shape, plain, same = field_of_four(rng)
    for offers, log_ratio in zip(trials, log_ratios, strict=True):
        point = plain.pop(0)
        for offer, odds in zip(offers, [math.exp(log_ratio), 1], strict=True):
            if same.random() < odds * plain.weight(offer) / plain.weight(point):
                point = offer
        plain.append(point, same)
    field_chain.move_particles(state, shape, trials, log_ratios, rng)
    plain.check(state)


@given(seeds)
def test_births_and_deaths_in_a_field(seed):
    rng = np.random.default_rng(seed)
    births, odds = rng.normal(size=(1, 8, 2)), rng.uniform(0.2, 1, 12)
    state, shape, plain, same = field_of_four(rng)
    for point in births[0]:
        if same.random() < 0.5:
            if same.random() < odds[len(plain.p)] * plain.weight(point):
                plain.append(point, same)
        elif len(plain.p):
            last = (fewer := copy.deepcopy(plain)).pop(-1)
            if same.random() < 1 / (odds[len(fewer.p)] * fewer.weight(last)):
                plain = fewer
    field_chain.change_multiplicity(state, shape, births, odds, rng)
    plain.check(state)


def test_overlaps_before_and_after_a_draw_from_the_spectrum():
    """Rapidities this narrow are drawn afresh, so a draw gives the overlap of mixed events."""
    rng, count = np.random.default_rng(0), 3000
    clumps = rng.normal(0, [0.2, 0.2, 0.04], (count, 1, 3))
    p = on_shell((clumps + rng.normal(0, [0.1, 0.1, 0.02], (count, 2, 3))).reshape(-1, 3))
    pt, y = np.hypot(p[:, 0], p[:, 1]), np.arctanh(p[:, 2] / p[:, 3])
    spectrum = Spectrum.of([(pt, y, np.ones(len(p)))])
    starts, frames = np.arange(0, len(p) + 1, 2), np.tile(np.eye(3), (count, 1, 1))
    link = Link(np.full(3, 1 / 0.2), int(Metric.INVARIANT), 1.0, 0.0, 0.0)
    slots, normal = np.zeros(len(p), int), spectrum.normal_of(0, y)
    before, drawn = overlaps(starts, p, slots, normal, frames, spectrum, link).T

    def plain(others):
        return np.exp(-((p[::2] - others) ** 2 @ [1, 1, 1, -1]) / 0.2**2)

    np.testing.assert_allclose(before, plain(p[1::2]), atol=1e-5)
    mixed = np.mean([plain(np.roll(p[1::2], k, axis=0)) for k in range(1, 5)], axis=0)
    error = math.hypot(stats.sem(drawn), stats.sem(mixed))
    assert abs(drawn.mean() - mixed.mean()) < 4 * error < before.mean() - drawn.mean()


def pairs(rng, count=20_000):
    """Chains of one 2-cycle, drawn from their law for a unit normal ρ, and a stream."""
    p = np.zeros((count, 3, 2))
    centre, gap = rng.normal(size=(2, count)) * np.sqrt([[0.5], [2 / (1 + 4 / SIGMA**2)]])
    p[:, 0, 0], p[:, 1, 0] = centre + gap / 2, centre - gap / 2
    after, cost = np.tile([1, 0], (count, 1)), np.outer(gap**2 / (2 * SIGMA**2), [1, 1])
    state = cycle_chain.State(np.full(count, 2), p, after, after.copy(), cost)
    return state, chain_random.new_stream(rng)


def relaxed(state, rng, stream, precision):
    cycle_chain.relax(state, np.zeros(1), np.full(1, precision), LINK, stream)


def refreshed(state, rng, stream, precision):
    pool = rng.normal(0, precision**-0.5, (4 * len(state.n), 1))
    cycle_chain.refresh(state, pool, 2, LINK, stream)


def proposed(state, rng, stream, precision):
    """The proposal's Gaussian is not ρ, so its gain matters."""
    for parity in 0, 1:
        guess = np.full(1, 0.5), np.full(1, 2.0)
        rows, (old, new), gain = cycle_chain.propose(state, parity, *guess, LINK, stream)
        extra = precision * (new**2 - old**2)[:, 0] / 2 + gain
        cycle_chain.settle(state, rows, new, extra, LINK, stream)


@pytest.mark.parametrize("step", [relaxed, refreshed, proposed])
def test_each_step_of_a_cycle_keeps_its_gaussian_law(step):
    """ρ(p₁) ρ(p₂) A₁₂² gives the mean a variance of ½, and the gap 2/(1 + 4/σ²)."""
    rng = np.random.default_rng(0)

    def chances(precision):
        state, stream = pairs(rng)
        start = state.p.copy()
        for _ in range(8):
            step(state, rng, stream, precision)
        first, second = state.p[:, :2, 0].T
        assert (first != start[:, 0, 0]).mean() > 0.9
        np.testing.assert_allclose(state.cost[:, 0], (first - second) ** 2 / (2 * SIGMA**2))
        plain = [(first + second) / 2, (first - second) ** 2 / 4]
        np.testing.assert_allclose(_moments(state.n, state.p, 1), plain, atol=1e-12)
        units = (first + second) / 2**0.5, (first - second) * ((1 + 4 / SIGMA**2) / 2) ** 0.5
        return [stats.kstest(x, "norm").pvalue for x in units]

    assert min(chances(1.0)) > 1e-3 > min(chances(1.3))


def test_the_number_of_fixed_points_given_the_cycles():
    rng, count, n = np.random.default_rng(0), 20_000, np.arange(7)
    after = np.tile([1, 0, 2, 3, 4, 5], (count, 1))
    empty = np.zeros((count, 7, 2)), after, after.copy(), np.zeros((count, 6))
    state, law = cycle_chain.State(np.full(count, 3), *empty), rng.uniform(0.5, 1, 7) / 4.0**n
    stream = chain_random.new_stream(rng)
    cycle_chain.redraw_multiplicity(state, np.log(law), special.gammaln(n + 1), stream)
    plain, seen = (law * n * (n - 1))[2:], np.bincount(state.n)[2:]
    assert stats.chisquare(seen, count * plain / plain.sum()).pvalue > 1e-3
    assert stats.chisquare(seen, count * law[2:] / law[2:].sum()).pvalue < 1e-3
    assert cycle_chain.count_fixed(state) == (state.n - 2).sum()
