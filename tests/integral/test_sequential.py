import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import event, exact, indefinite, long, pulls, rapidity_ladder, wave_packets

import mcbe
from mcbe._integral.sequential.population import Factor
from mcbe._integral.sequential.tilt import Tilt
from mcbe._integral.shift import least_shift
from mcbe._support import single


def twin(tilt, size, rng):
    """The manual's steps in plain NumPy: one population's estimate of W, and its mean sign."""
    n = len(tilt.offsets)
    L = np.linalg.cholesky(tilt.covariance + 1e-10 * np.eye(n))
    eps, weights, value = np.zeros((size, n), complex), np.ones(size), math.exp(tilt.log_scale)
    for j, d in enumerate(tilt.offsets):
        s, m = L[j, j].real, eps @ L[j]
        kappa = 1 / (1 + s**2)
        v = kappa * s**2
        weights *= kappa * (abs(kappa * m) ** 2 + v + d) * np.exp(-kappa * abs(m) ** 2)
        sizes = abs(weights)
        if sizes.sum() ** 2 < 0.7 * size * (sizes @ sizes):
            teeth = (rng.random() + np.arange(size)) * sizes.mean()
            kept = np.searchsorted(np.cumsum(sizes), teeth)
            value, eps, m, weights = (
                value * sizes.mean(),
                eps[kept],
                m[kept],
                np.sign(weights[kept]),
            )
        mu = kappa * m
        shape = 1 + (rng.random(size) < v / (abs(mu) ** 2 + v + d))
        e = np.sqrt(v * rng.gamma(shape)) * np.exp(2j * np.pi * rng.random(size))
        plus, minus = abs(mu + e) ** 2 + d, abs(mu - e) ** 2 + d
        psi = np.where(rng.random(size) * (plus + minus) < plus, mu + e, mu - e)
        weights *= (abs(psi) ** 2 - d) / (abs(psi) ** 2 + d)
        eps[:, j] = (psi - m) / s
    return value * weights.mean(), weights.sum() / abs(weights).sum()


@pytest.mark.parametrize("A", [event(20, 0, 6.0), indefinite(0, 20), long(wave_packets(20, 0))])
def test_the_kernel_and_its_twin_have_one_law_whose_mean_is_exact(A):
    tilt, rng, truth = Tilt.of(A), np.random.default_rng(0), math.exp(exact(A))
    factor = Factor.of(tilt, np.arange(len(A)))
    plain, plain_signs = np.array([twin(tilt, 250, rng) for _ in range(200)]).T / [[truth], [1]]
    logs, signs = np.array([factor.run(250, rng) for _ in range(4000)]).T
    ours = np.exp(logs) * np.sign(signs) / truth
    assert abs(ours.mean() - 1) < 4 * stats.sem(ours) < 0.03
    assert abs(plain.mean() - 1) < 4 * stats.sem(plain)
    assert stats.ks_2samp(plain, ours).pvalue > 1e-3 > stats.ks_2samp(plain, 2 * ours - 1).pvalue
    assert abs(signs.mean() - plain_signs.mean()) <= 4 * stats.sem(plain_signs)


def test_many_blocks_of_fields_with_phases():
    x = np.random.default_rng(0).uniform(0, 300, 420)
    turn = np.exp(1j * x**2)
    A = mcbe.correlation_matrix(x, 0.5, alpha=1) * np.outer(turn, turn.conj())
    result = mcbe.estimate(A, rtol=0.03, rng=0)
    assert result.reliable and result.blocks[-1].method == "sequential"
    assert abs(result.log_value - mcbe.known.exponential(x)) < 4 * result.rel_error < 0.12


@given(st.integers(0, 999), st.integers(2, 9), st.booleans())
def test_the_shift_and_the_tilt_of_any_hermitian_matrix(seed, n, phases):
    X = np.random.default_rng(seed).normal(size=(2, n, n))
    X = X[0] + 1j * X[1] if phases else X[0]
    A = X + X.conj().T + 2 * np.eye(n)
    shift, lowest = least_shift(A), np.linalg.eigvalsh(A)[0]
    assert shift.min() >= 0 and shift.any() == (lowest < 0)
    assert np.linalg.eigvalsh(A + np.diag(shift))[0] > -1e-9
    tilt = Tilt.of(A)
    np.testing.assert_allclose(tilt.covariance.diagonal().real - tilt.offsets, 1, atol=0.011)


def test_the_shift_goes_where_it_is_needed():
    A = np.eye(10)
    A[:4, :4] = rapidity_ladder()
    assert least_shift(A).sum() < 0.5 * 10 * 0.022196


@given(st.floats(-60, 0), st.floats(1e-20, 1), st.floats(-1.57, 1.57))
def test_single_precision_functions(x, u, angle):
    x, u, angle = np.float32([x, u, angle])
    assert single.exp(x) == pytest.approx(math.exp(x), rel=3e-7 * (1 - float(x)), abs=0)
    assert single.log(u) == pytest.approx(math.log(u), rel=4e-7, abs=1e-7)
    assert single.cosine_sine(angle) == pytest.approx((math.cos(angle), math.sin(angle)), abs=4e-7)


def test_a_negative_permanent_and_signs_that_cancel():
    A = np.array([[0.3, 1, -1], [1, 0.3, 1], [-1, 1, 0.3]])
    result, truth = mcbe.estimate(A, "sequential", rng=0), mcbe.estimate(A, "exact")
    assert result.sign == truth.sign == -1 and -1 < result.average_sign < 0
    assert abs(pulls([result], truth.log_value)[0]) < 4
    X = np.random.default_rng(0).normal(size=(18, 18))
    assert "signs cancel" in str(mcbe.estimate(X + X.T, "sequential", rng=0))


def test_populations_that_are_too_small_are_flagged():
    A = mcbe.correlation_matrix(np.random.default_rng(0).normal(0, 1, (200, 3)), 0.7)
    small, large = (mcbe.estimate(A, "sequential", samples=n, rng=0) for n in (256, 65_536))
    assert "populations scatter" in str(small) and not small.reliable and large.reliable


@pytest.mark.parametrize("sampler", ["hmc", long("emcee")])
def test_signed_chains_give_the_exact_mean_radius(sampler):
    """Scaling z shows that ⟨|z|²⟩ = rank + n + Σ c_μ W_μ/W, with W_μ the minor without μ."""
    A = mcbe.correlation_matrix([0, 0.6, 1.2, 1.8], 0.7, alpha=4)
    chains = mcbe.sample(A, sampler=sampler, steps=6000 if sampler == "hmc" else 1500, rng=0)
    minors = [exact(np.delete(np.delete(A, i, 0), i, 1)) for i in range(4)]
    extra = chains.shift @ np.exp(np.array(minors) - exact(A))
    squares = (abs(chains.z) ** 2).sum(axis=-1)
    pieces = ((squares - chains.rank - 4 - extra) * chains.signs).reshape(32, -1).mean(axis=1)
    assert abs(pieces.mean()) < 4 * stats.sem(pieces) < extra
    assert 0.5 < chains.average_sign < 0.99 and "mean sign" in str(chains)
    np.testing.assert_allclose(chains.e @ chains.e.T, A + np.diag(chains.shift), atol=1e-9)
