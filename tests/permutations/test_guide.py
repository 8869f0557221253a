"""The sweep's guide, and the vectors of 16 numbers that it runs on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import RUNS, assert_calibrated, event, exact

import mcbe
from mcbe._permutations.sweep.guide import Guide
from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Sweeper
from mcbe._support import lanes
from mcbe._support.jit import kernel
from mcbe.estimators._sweep import sweep_sampler


@kernel
def every_operation(x, y, words, out):
    a, b = lanes.load(x, 1), lanes.load(y, 0)
    mask = lanes.below(a, b) | lanes.lacking(words, 0, 1 << 40)
    lanes.store(out, 0, lanes.where(mask, lanes.floor(a * 3.0), (2.0 - a) / b + lanes.spread(1.5)))
    return lanes.total(a)


@given(st.integers(0, 2**32))
def test_lanes_against_numpy(seed):
    rng = np.random.default_rng(seed)
    (x, y), words = rng.uniform(0.5, 2, (2, 17)).astype(np.float32), rng.integers(2**62, size=16)
    a, b, out = x[1:], y[:16], np.empty(16, np.float32)
    assert every_operation(x, y, words, out) == pytest.approx(a.sum(), rel=1e-5)
    plain = np.where((a < b) | (words >> 40 & 1 == 0), np.floor(a * 3), (2 - a) / b + 1.5)
    np.testing.assert_allclose(out, plain, rtol=1e-5)


def test_the_guide_is_the_inverse_covariance_of_the_later_rows():
    P, t = scaled(event(14, 0, 2.0), "sweep")[0], 5
    odds = P[t + 1 :] / (1 - P[t + 1 :])
    D = np.diag(odds.sum(axis=0))
    form = np.linalg.inv(D - 0.99 * (odds.T / odds.sum(axis=1)) @ odds) - np.linalg.inv(D)
    guide, used = Guide.of(P, 1.0), np.random.default_rng(0).permutation(14) <= t
    offset = ~used - P[t + 1 :].sum(axis=0)
    found = used @ guide.vectors[t] - guide.centres[t]
    assert found @ found == pytest.approx(offset @ form @ offset, rel=0.02)


@pytest.mark.parametrize(("n", "span", "width"), [(24, 3, 16), (70, 1, 40), (70, 40, 24)])
def test_guided_sweeps_are_calibrated(n, span, width):
    x = np.random.default_rng(n).uniform(0, span, n)
    plan = Sweeper.of(*scaled(mcbe.correlation_matrix(x, 0.5, alpha=1), "sweep")).with_guide()
    sampler = sweep_sampler(plan, width, adaptive=False)
    runs = [sampler.run(16, np.random.default_rng(seed)) for seed in range(RUNS)]
    assert_calibrated(runs, mcbe.known.exponential(x))


def test_a_guided_sweep_with_zeros_on_the_diagonal():
    A = event(20, 0, 3.0) * (1 - np.eye(20))
    plan = Sweeper.of(*scaled(A, "sweep")).with_guide()
    result = sweep_sampler(plan, 256, adaptive=False).run(32, np.random.default_rng(0))
    assert abs(result.log_value - exact(A)) < 4 * result.rel_error < 0.02


def test_a_guide_cuts_the_variance_in_a_dense_cloud():
    A = mcbe.correlation_matrix(np.random.default_rng(0).normal(size=(150, 3)), 0.6)
    plain, rng = Sweeper.of(*scaled(A, "sweep")), np.random.default_rng(0)
    without, within = (plan.run(32, 150, rng)[0].var() for plan in (plain, plain.with_guide()))
    assert without > 2 * within
    assert plain.wants_guide(10.0, 1024) and not plain.wants_guide(0.01, 32)
