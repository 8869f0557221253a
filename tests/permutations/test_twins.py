"""Compiled kernels against plain versions that read as their formulas."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc
from support import event, invariant_matrix, on_shell

import mcbe
from mcbe._analysis.correlating.pairs import Bins, Jobs, count_pairs, count_triplets
from mcbe._inclusion.symmetrising.global_model.frame import thrust_frames
from mcbe._inclusion.symmetrising.recoil import gather, take_recoil
from mcbe._integral import hamiltonian
from mcbe._integral.field import log_intensities
from mcbe._integral.proposals import smooth_map
from mcbe._integral.proposals.smooth import SmoothProposal, _bend_and_weigh
from mcbe._integral.saddle import Saddle
from mcbe._matrix.correlation import Correlation
from mcbe._matrix.scaling import sinkhorn
from mcbe._permutations import exchange
from mcbe._sampling import sobol
from mcbe._sampling.resampling import systematic
from mcbe._support import chain_random

seeds = st.integers(0, 2**32)


def stream(seed=0):
    return chain_random.new_stream(np.random.default_rng(seed))


def test_the_chains_normal_numbers():
    own = stream()
    x = np.array([chain_random.normal(own) for _ in range(200_000)])
    assert stats.kstest(x, "norm").pvalue > 1e-3 > stats.kstest(1.03 * x, "norm").pvalue
    assert abs((np.abs(x) > 3.66).sum() - 50.4) < 28  # the ziggurat's tail


@given(seeds)
def test_systematic_resampling(seed):
    rng = np.random.default_rng(seed)
    w, u = rng.exponential(size=9) ** 3, rng.random()
    np.testing.assert_array_equal(
        systematic(w, u), np.searchsorted(w.cumsum(), (np.arange(9) + u) * w.mean())
    )


@given(seeds)
def test_sinkhorn(seed):
    plain = A = event(5, seed)
    for _ in range(300):
        plain = (plain / plain.sum(axis=0)).T
    np.testing.assert_allclose(sinkhorn(A, 1e-12)[0], plain, atol=1e-8)


@pytest.mark.parametrize("n", [5, 14])  # without and with the grid
def test_transpositions_give_each_link_its_exact_chance(n):
    p = on_shell(np.random.default_rng(n).normal(0, 0.3, (n, 3)))
    correlation = Correlation.checked(0.3, "invariant", 1.5, 0.8)
    A = mcbe.correlation_matrix(p, 0.3, metric="invariant", alpha=1.5, strength=0.8)
    link, own, room = exchange.Link.of(correlation, 3, 0.14), stream(), np.empty(12 * n + 2, int)
    state, fixed = exchange.Permutation(np.arange(n), np.arange(n), np.zeros(n)), []
    for _ in range(30_000):
        exchange.reconnect(p, state, link, own, room)
        fixed.append((state.after == np.arange(n)).sum())
    means = np.reshape(fixed, (50, -1)).mean(axis=1)
    pull = lambda B: abs(means.mean() - mcbe.gradient(B).matrix.trace()) / stats.sem(means)  # noqa: E731
    assert pull(A) < 4 < pull(A**1.06)


def test_sobol_points_are_nets_in_every_scramble_and_stratum():
    plain = qmc.Sobol(6, scramble=False, bits=30).random(64)
    words = [
        [int(f"{w:032b}"[::-1], 2) / 2**32 for w in row]
        for row in sobol._directions(6, 12)[:, :6].T.tolist()
    ]
    np.testing.assert_array_equal(words, plain[[1, 3, 7, 15, 31, 63]])
    u, strata = sobol.points(
        sobol.Scrambles.of(6, 4, 512, (0, 1), np.random.default_rng(0)), 0, 512
    )
    for own, stratum in itertools.product(range(4), range(2)):
        x = u[:, own::4][:, strata[own::4] == stratum]
        assert (np.sort((64 * x).astype(int)) == np.arange(64)).all()
        assert len(set(map(tuple, (8 * x[:2].T).astype(int)))) == 64


def test_the_smooth_map_has_the_density_of_its_jacobian():
    proposal = SmoothProposal(Saddle.of(event(4)), np.random.default_rng(0))
    z = 1.5 * np.random.default_rng(1).standard_normal((6, 1))
    forward = lambda x: smooth_map.forward(x, *proposal._map)  # noqa: E731
    jacobian = (forward(z + 1e-6 * np.eye(6)) - forward(z - 1e-6 * np.eye(6))) / 2e-6
    expected = stats.norm.logpdf(z).sum() - np.linalg.slogdet(jacobian)[1]
    assert smooth_map.log_density(forward(z), *proposal._map)[0] == pytest.approx(
        expected, abs=1e-6
    )


def test_the_integrand_in_tiles():
    proposal, rng = (
        SmoothProposal(Saddle.of(event(70)), np.random.default_rng(0)),
        np.random.default_rng(1),
    )
    m, B, points = proposal.m, proposal.B, rng.normal(0, 0.1, (2 * proposal.m, 100))
    found, bend = _bend_and_weigh(B, proposal._newton, points.copy(), np.ones(100, bool))
    np.testing.assert_allclose(
        bend, proposal._newton @ (2 / (1 + (B @ points[m:]) ** 2) - 2), atol=1e-12
    )
    u = points[:m] + bend + 1j * points[m:]
    product = np.log(np.abs(1 + B @ u) ** 2).sum(axis=0)
    np.testing.assert_allclose(found, product - (71 + m) * np.log1p((np.abs(u) ** 2).sum(axis=0)))
    np.testing.assert_allclose(log_intensities(B @ u.real, B @ u.imag, 1.0), product)


def test_a_hamiltonian_trajectory():
    rng = np.random.default_rng(0)
    E, z = rng.normal(0, 0.5, (5, 6)).view(complex), rng.standard_normal((3, 2))
    floor, q = np.full(5, 0.2), z[:, 0] + 1j * z[:, 1]
    level = lambda q: np.log(floor + np.abs(E @ q) ** 2).sum()  # noqa: E731
    force = lambda q: E.conj().T @ (2 * (E @ q) / (floor + np.abs(E @ q) ** 2))  # noqa: E731
    energy = lambda q, p: (np.abs(q) ** 2 + np.abs(p) ** 2).sum() / 2 - level(q)  # noqa: E731
    p, first = np.random.default_rng(1).standard_normal((3, 2)) @ [1, 1j], level(q)
    before = energy(q, p)
    for _ in range(4):
        p = p + 0.1 * force(q)
        q, p = q * math.cos(0.2) + p * math.sin(0.2), p * math.cos(0.2) - q * math.sin(0.2)
        p = p + 0.1 * force(q)
    S = hamiltonian.stacked(E)
    phi = hamiltonian.field_of(S, z, 5, np.empty((10, 2)))
    report = hamiltonian.move(
        hamiltonian.Target(S, floor, 1.0),
        hamiltonian.Walkers(z, phi, np.array([first])),
        0.2,
        4,
        np.random.default_rng(1),
    )
    assert report[2, 0] == pytest.approx(energy(q, p) - before)


@given(seeds)
def test_pairs_and_triplets(seed):
    p, edges = on_shell(np.random.default_rng(seed).normal(0, 0.2, (9, 3))), np.linspace(0, 0.8, 5)
    q, slots = np.sqrt(-2 * np.log(invariant_matrix(p, 1.0))), np.repeat([0, 1], [5, 4])
    job, bins = (
        Jobs(np.array([[0, 9] * 3]), np.zeros(1, int), np.ones(1)),
        Bins(1, edges, np.empty(0)),
    )
    for partner in [0, 1], [1, 0]:
        out = np.zeros((1, 1, 5))
        count_pairs(p, slots, np.array(partner), job, bins, out)
        plain = [
            q[i, k] for i, k in itertools.combinations(range(9), 2) if partner[slots[i]] == slots[k]
        ]
        np.testing.assert_array_equal(out[0, 0], np.histogram(plain, [*edges, 99])[0])
    out = np.zeros((1, 5, 5))
    count_triplets(p, slots, job, bins, out)
    like = [t for t in itertools.combinations(range(9), 3) if not np.ptp(slots[list(t)])]
    plain = [math.hypot(q[i, k], q[k, j], q[i, j]) for i, k, j in like]
    np.testing.assert_array_equal(out[0, :, -1], [*np.histogram(plain, edges)[0], len(like)])


@given(seeds)
def test_thrust_of_jets(seed):
    p = np.random.default_rng(seed).normal(0, [0.3, 3, 0.3], (8, 3))
    signs = np.array(list(itertools.product([-1, 1], repeat=8)))
    (frame,), (thrust,) = thrust_frames(np.array([0, 8]), on_shell(p))
    assert thrust == pytest.approx(
        np.linalg.norm(signs @ p, axis=1).max() / np.linalg.norm(p, axis=1).sum()
    )
    np.testing.assert_allclose(frame @ frame.T, np.eye(3), atol=1e-12)


@given(seeds)
def test_recoil_keeps_the_masses_of_particles_and_bodies(seed):
    rng, body = np.random.default_rng(seed), np.array([0, 0, 2, 3, 4, 4, -1])
    old = on_shell(rng.normal(0, 1, (7, 3)))
    p, goal = old.copy(), old[:6].sum(axis=0) + rng.normal(0, 0.02, 4)
    mass2 = lambda x: x[..., 3] ** 2 - (x[..., :3] ** 2).sum(axis=-1)  # noqa: E731
    gain = tuple(goal - old[:6].sum(axis=0))
    assert abs(take_recoil(p, gather(p, body), np.arange(4), gain, 0.3) - 1) < 0.3
    np.testing.assert_allclose(p[:6].sum(axis=0), goal, atol=1e-11)
    np.testing.assert_allclose(mass2(p), mass2(old), atol=1e-10)
    assert mass2(p[0] + p[1]) == pytest.approx(mass2(old[0] + old[1])) and (p[6] == old[6]).all()
