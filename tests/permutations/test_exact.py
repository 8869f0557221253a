import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import constant, event, exact, permanent

import mcbe
from mcbe import known

ENTRIES = st.one_of(st.just(0.0), st.floats(0.01, 2), st.floats(-2, -0.01))


def symmetric(entries):
    squares = st.integers(1, 7).flatmap(lambda n: arrays(float, (n, n), elements=entries))
    return squares.map(lambda M: np.triu(M) + np.triu(M, 1).T)


@given(symmetric(ENTRIES))
def test_exact_is_the_sum_over_permutations(A):
    assert mcbe.estimate(A, "exact").value == pytest.approx(
        permanent(A), abs=1e-9 * permanent(np.abs(A)) + 1e-300
    )


@given(symmetric(ENTRIES.map(abs)))
def test_a_wide_sweep_is_exact_and_says_so(A):
    result = mcbe.estimate(A, "sweep", rng=0)
    assert result.rel_error == 0
    assert result.value == pytest.approx(permanent(A), rel=1e-9, abs=1e-300)


@given(st.lists(st.floats(0, 5), min_size=1, max_size=14), st.randoms())
def test_order_does_not_matter_and_weights_are_bounded(momenta, random):
    shuffled = random.sample(momenta, len(momenta))
    first, second = (exact(mcbe.correlation_matrix(p, 0.7)) for p in (momenta, shuffled))
    assert first == pytest.approx(second, abs=1e-10)
    assert -1e-10 <= first <= math.lgamma(len(momenta) + 1) + 1e-10


def test_the_known_answers_against_the_definition():
    x = np.random.default_rng(0).uniform(0, 3, 7)
    assert known.exponential(x) == pytest.approx(math.log(permanent(np.exp(-abs(x[:, None] - x)))))
    assert known.constant(7, 0.3) == pytest.approx(math.log(permanent(constant(7, 0.3))))
    log_mean, mean_square = known.gaussian_source(5, 1, 1.0, 0.7)
    assert (math.exp(log_mean), mean_square) == pytest.approx((12.376, 0.6702), rel=1e-4)


def test_known_answers_at_28():
    x = np.random.default_rng(0).uniform(0, 10, 28)
    for A, truth in [
        (np.ones((28, 28)), math.lgamma(29)),
        (constant(28, 0.3), known.constant(28, 0.3)),
        (mcbe.correlation_matrix(x, 0.5, alpha=1), known.exponential(x)),
    ]:
        assert exact(A) == pytest.approx(truth, abs=1e-9)


def test_hours_are_refused_unless_asked_for():
    with pytest.raises(mcbe.MethodError, match=r"hours.*max_seconds=math\.inf"):
        mcbe.estimate(event(44), "exact")
    with pytest.raises(mcbe.MethodError, match="would take"):
        mcbe.estimate(event(38), "exact", max_seconds=1)
    with pytest.raises(mcbe.MethodError, match="out of reach"):
        mcbe.estimate(event(100), "exact", max_seconds=math.inf)


def test_cancellation_is_flagged():
    assert not mcbe.estimate([[1, 1], [1, -1 + 1e-13]], "exact").reliable


def test_naive_variance():
    assert known.naive_variance(np.eye(5)).value == pytest.approx(2**5 - 1)
    assert known.naive_variance(np.ones((6, 6))).value == pytest.approx(math.comb(12, 6) - 1)
    A = event(3)
    result = mcbe.estimate(A, "naive", samples=2**22, rng=0)
    assert result.rel_error**2 * result.samples == pytest.approx(
        known.naive_variance(A).value, rel=0.1
    )
