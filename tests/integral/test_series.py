"""The series against exact rational sums, and each of its bounds against what it bounds."""

import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import event, exact, invariant_matrix, on_shell

import mcbe
from mcbe._integral.series import bounds, product, terms
from mcbe._integral.series.modes import Modes, scaling
from mcbe._integral.series.plain import plain_series
from mcbe._integral.series.summation import Summation

SIGMA = 0.5**0.5


def log_of(fraction):
    return (Decimal(abs(fraction.numerator)) / Decimal(fraction.denominator)).ln()


def rational_permanent(A):
    """Exact, by rows over the sets of used columns."""
    totals = {0: Fraction(1)}
    for row in A.tolist():
        row, before, totals = [Fraction(x) for x in row], totals, {}
        for used, total in before.items():
            for k, entry in enumerate(row):
                if not used >> k & 1:
                    totals[used | 1 << k] = totals.get(used | 1 << k, 0) + total * entry
    return totals.popitem()[1]


def assert_proven(result, log_truth):
    low, high = result.log_interval()
    assert result.error_is_bound and result.reliable
    assert Decimal(low) <= log_truth <= Decimal(high)
    assert abs(math.expm1(Decimal(result.log_value) - log_truth)) <= result.rel_error


def matrix(kind, n, rng):
    if kind == "pions":
        return invariant_matrix(on_shell(rng.normal(0, 0.2, (n, 3))), 0.4)
    if kind == "any":
        A, scale = np.triu(rng.random((n, n))), np.exp(rng.normal(0, 5, n))
        return (A + np.triu(A, 1).T) * np.outer(scale, scale)
    p = rng.uniform(0, 2, n)
    p = {"sorted": np.sort(2 * p), "repeated": p.round()}.get(kind, p)
    return mcbe.correlation_matrix(p, SIGMA, strength=0.7 if kind == "weak" else 1)


@settings(max_examples=200)
@given(
    st.sampled_from(["paper", "sorted", "repeated", "weak", "pions", "any"]),
    st.integers(2, 7),
    st.integers(1, 12),
    st.integers(0, 2**32),
)
def test_the_true_error_is_within_the_bound(kind, n, digits, seed):
    A = matrix(kind, n, np.random.default_rng(seed))
    result, truth = mcbe.estimate(A, "series", rtol=10.0**-digits), log_of(rational_permanent(A))
    assert_proven(result, truth)
    assert result.rel_error <= 10.0**-digits or (digits == 12 and "missed" in result.warnings[0])
    if len(result.blocks[0].indices) == n:
        (sums,) = result.partial_sums
        assert (abs(np.expm1(sums.log_value - float(truth))) <= sums.rel_error).all()


@given(st.integers(50, 200), st.integers(50, 200), st.integers(1, 24), st.integers(1, 12))
def test_two_sorted_groups_of_equal_momenta(first, second, sixteenths, digits):
    """A link above 1 makes the matrix indefinite. j particles of each group cross over."""
    link = Fraction(sixteenths, 16)
    crossings = sum(
        math.comb(first, j) * math.comb(second, j) * link ** (2 * j) for j in range(201)
    )
    side = np.arange(first + second) < first
    A = np.where(side[:, None] == side, 1, float(link))
    truth = log_of(crossings * math.factorial(first) * math.factorial(second))
    assert_proven(mcbe.estimate(A, "series", rtol=10.0**-digits), truth)


def test_the_check_would_catch_a_bound_that_is_too_small():
    A = event(7)
    result = mcbe.estimate(A, "series", rtol=1e-3)
    with pytest.raises(AssertionError):
        assert_proven(
            replace(result, rel_error=result.rel_error / 1e4), log_of(rational_permanent(A))
        )


@pytest.mark.parametrize("kind", ["paper", "pions"])
@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_the_kernel_sums_the_terms_of_its_plain_twin(kind, rtol):
    A = matrix(kind, 9, np.random.default_rng(3))
    plan = Summation.planned(A, rtol, 1.0)
    sums, plain = plan.carry_out().partial_sums, plain_series(A, plan.cutoff)
    assert sums.terms[-1] == plan.size.terms == len(plain)
    for order, count, log_value in zip(sums.order, sums.terms, sums.log_value, strict=True):
        kept = [term for alpha, term in plain.items() if sum(alpha) <= order]
        assert count == len(kept) and log_value == pytest.approx(math.log(sum(kept)), abs=1e-6)


@pytest.mark.parametrize("kind", ["paper", "pions", "any"])
def test_the_bounds_on_dropped_terms_hold_for_their_sizes(kind):
    A = matrix(kind, 6, np.random.default_rng(5))
    modes, plain = Modes.of(A, scaling(A), 6), plain_series(A, 60.0)
    mu = np.linalg.eigvalsh(A * np.outer(modes.d, modes.d) / 6 - 1 / 6)
    alpha, sizes = np.array(list(plain)), np.abs(list(plain.values()))
    sizes /= sizes[0]
    price, tail = alpha @ -np.log(np.abs(mu) + 1e-300), bounds.Tail.of(modes.mu, 6)
    for cutoff in 1, 3, 6, 10, 15:
        assert sizes[price > cutoff].sum() <= tail.bound(cutoff) + 1e-12
    assert sizes[alpha[:, mu < -1e-9].any(axis=1)].sum() <= bounds.of_negative_modes(modes) + 1e-12
    for m, bound in enumerate(tail.stiff[:-1], 1):
        assert sizes[alpha[:, np.argsort(-abs(mu))[m:]].any(axis=1)].sum() <= bound + 1e-12


def test_wrong_modes_widen_the_bound_to_match():
    A = event(8)
    plan = Summation.planned(A, 1e-10, 1.0)
    spoilt = replace(plan.modes, rows=plan.modes.rows * (1 + 1e-7))
    outcome = replace(plan, modes=spoilt).carry_out()
    assert 1e-6 < abs(outcome.log_value - exact(A)) < outcome.rel_error < 1e-4


def test_an_order_that_cancels_widens_the_bound_to_match(monkeypatch):
    A = event(170)
    mixed = mcbe.estimate(A, "series")
    monkeypatch.setattr(product, "well_mixed", lambda rows: np.argsort(rows[:, 1]))
    outcome = Summation.planned(A, 1e-10, 1.0).carry_out()
    assert mixed.rel_error < abs(outcome.log_value - mixed.log_value) < outcome.rel_error


@pytest.mark.parametrize("n", [40, 300, 2000])
def test_the_order_of_the_particles_does_not_matter(n):
    p = np.random.default_rng(n).uniform(0, 2, n)
    one, two = (mcbe.estimate(mcbe.correlation_matrix(q, SIGMA), "series") for q in (p, np.sort(p)))
    assert abs(one.log_value - two.log_value) < one.rel_error <= 1e-10


def test_complex_and_negative_entries():
    rng = np.random.default_rng(2)
    A = mcbe.correlation_matrix(rng.uniform(0, 2, 18), SIGMA, points=rng.normal(0, 0.2, 18))
    result = mcbe.estimate(A, "series", rtol=1e-8)
    assert abs(result.log_value - exact(A)) < result.rel_error <= 1e-8
    flips = rng.choice([-1, 1], 80)
    flipped, plain = (mcbe.estimate(event(80) * f, "series") for f in (np.outer(flips, flips), 1))
    assert abs(flipped.log_value - plain.log_value) < plain.rel_error


def test_modes_that_the_first_search_misses_are_found():
    n, c = 100, 0.999
    result = mcbe.estimate((1 - c) * np.eye(n) + c, "series", rtol=1e-6)
    assert abs(result.log_value - mcbe.known.constant(n, c)) < result.rel_error <= 1e-6


def test_the_bounds_of_blocks_add_up_within_the_target():
    A = sparse.block_diag([event(9), event(12), event(14), [[2.0]]])
    result = mcbe.estimate(A, "series", rtol=1e-4)
    low, high = result.log_interval(0.5)
    assert low < exact(A) < high and result.log_interval(0.999) == (low, high)
    assert sum(block.rel_error for block in result.blocks) <= result.rel_error <= 1e-4
    assert result.log_value - low < 1e-11  # With no negative mode, the sum is a lower limit.
    assert "not a standard error" in repr(result)


def test_a_sum_out_of_reach_is_refused_before_any_term_is_computed(monkeypatch):
    monkeypatch.setattr(terms, "layout", None)
    with pytest.raises(mcbe.MethodError, match=r"rtol = 1e-10.*a bound of about \d.*'auto'"):
        mcbe.estimate(event(60, width=5), "series", rtol=1e-10)
    with pytest.raises(mcbe.MethodError, match=r"no bound.*'auto'"):
        mcbe.estimate(event(40, width=15), "series")


def test_without_a_target_it_takes_the_best_that_is_quick(monkeypatch):
    A = event(60, width=3)
    full = mcbe.estimate(A, "series")
    monkeypatch.setattr("mcbe.estimators._series._QUICK", 3e-3)
    quick = mcbe.estimate(A, "series")
    assert abs(quick.log_value - full.log_value) < quick.rel_error
    assert quick.rel_error > 1e-8 and "to be quick" in quick.warnings[0] and not full.warnings


def test_a_deadline_loosens_the_bound():
    result = mcbe.estimate(event(200, width=3.6), "series", rtol=1e-10, max_seconds=0.2)
    assert result.rel_error > 1e-10 and "was missed" in result.warnings[0]


def test_auto_takes_the_series_only_with_a_negligible_bound():
    for n, rtol in (30, 0.3), (200, 0.01), (40, 1e-11):
        result = mcbe.estimate(event(n), rtol=rtol, rng=1)
        assert result.blocks[0].method == "series" and result.rel_error <= min(rtol, 1e-9)
    wide = event(60, width=3.5)
    assert mcbe.estimate(wide, rtol=0.1, rng=1).blocks[0].method != "series"
    assert mcbe.estimate(wide, rtol=1e-4, rng=1).blocks[0].method == "series"
    assert mcbe.estimate(event(24), rtol=1e-14).blocks[0].method == "exact"


def test_exact_names_the_series_where_that_serves():
    for n in 50, 100:
        with pytest.raises(mcbe.MethodError, match="method='series'"):
            mcbe.estimate(event(n), "exact")
        with pytest.raises(mcbe.MethodError, match="method='auto'"):
            mcbe.estimate(event(n, width=15), "exact")


def test_the_naive_variance_comes_from_the_series():
    found = mcbe.known.naive_variance(np.ones((100, 100)))
    assert found.value == pytest.approx(math.comb(200, 100) - 1, rel=1e-9)
    assert mcbe.known.naive_variance(event(60, width=3)).rel_error < 1e-9


@settings(max_examples=60)
@given(st.sampled_from(["exact", "auto", "series"]), st.integers(2, 5), st.integers(0, 2**32))
def test_entries_over_the_whole_range_of_doubles(method, n, seed):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.uniform(0.5, 1, (n, n)) * 10.0 ** rng.choice([-320, -200, 0, 200, 300], (n, n)))
    A += np.triu(A, 1).T
    truth = float(log_of(rational_permanent(A)))
    assert mcbe.estimate(A, method).log_value == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("width", [2, 12])
@pytest.mark.parametrize("factor", [1, 1e200])
def test_auto_with_a_vanishing_diagonal(width, factor):
    A = event(24, width=width)
    np.fill_diagonal(A, 0)
    truth = exact(A) + 24 * math.log(factor)
    result = mcbe.estimate(factor * A + 1e-200 * np.eye(24), rng=1)
    assert abs(result.log_value - truth) < 4 * result.rel_error + 1e-9
    assert mcbe.estimate([[1e-200, factor], [factor, 1e-200]], "exact").log_value == pytest.approx(
        2 * math.log(factor), abs=1e-12
    )


def test_kept_weights_are_those_of_the_extreme_matrix():
    result = mcbe.estimate(1e200 * event(40, width=8), rng=1, keep=True)
    (draws,) = result.draws
    assert np.exp(draws.log_weights - result.log_value).mean() == pytest.approx(1)
