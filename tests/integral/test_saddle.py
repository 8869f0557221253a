import math

import numpy as np
import pytest
from support import event, exact, rapidity_ladder, wave_packets

import mcbe
from mcbe.estimators import MCMC, Importance

ON_THE_SADDLE = [
    Importance(proposal="smooth"),
    Importance(proposal="mixture"),
    MCMC(None, "smooth"),
]


@pytest.mark.parametrize("n", [2, 5, 9, 70])
def test_one_loop_is_the_papers_formula(n):
    A = event(n)
    integrand = mcbe.Integrand(A)
    x, y = integrand.saddle()
    assert np.abs(integrand.gradient(x, y)).max() < 1e-7
    zero_mode, *others = np.linalg.eigvalsh(integrand.hessian(x, y))
    assert abs(zero_mode) < 1e-7
    literal = 2.0 ** (1 - n) * np.linalg.norm(x) * math.sqrt(math.pi / np.prod(others))
    assert mcbe.estimate(A, "one-loop").log_value == pytest.approx(
        math.log(literal) - integrand.action(x, y), abs=1e-7
    )


def test_first_row_of_table_one():
    A = [[1, 0.125**0.5], [0.125**0.5, 1]]
    result = mcbe.estimate(A, "one-loop")
    assert result.value == pytest.approx(1.0004, abs=1e-4)
    assert result.rel_error is None and result.approximate and result.log_interval() is None
    assert mcbe.estimate(A, "exact").one_loop_correction == pytest.approx(1.125 / 1.0004, abs=1e-4)


@pytest.mark.parametrize("A", [event(4), rapidity_ladder(), wave_packets(4, 0)])
def test_derivatives_against_finite_differences(A):
    integrand = mcbe.Integrand(A)
    point, steps = np.random.default_rng(0).normal(size=8), 1e-6 * np.eye(8)

    def slope(function):
        return (
            function(*np.hsplit(point + steps, 2)) - function(*np.hsplit(point - steps, 2))
        ) / 2e-6

    x, y = np.split(point, 2)
    np.testing.assert_allclose(slope(integrand.action), integrand.gradient(x, y), atol=1e-5)
    np.testing.assert_allclose(slope(integrand.gradient), integrand.hessian(x, y), atol=1e-5)
    assert integrand.hessian(np.tile(x, (3, 2, 1)), y).shape == (3, 2, 8, 8)


@pytest.mark.parametrize("A", [event(9), rapidity_ladder(), wave_packets(3, 0) ** 0.3])
def test_the_saddle_is_stationary(A):
    integrand = mcbe.Integrand(A)
    assert np.abs(integrand.gradient(*integrand.saddle())).max() < 1e-6


@pytest.mark.parametrize("link", [0.6, 1.0, 3.0, 0.3 + 0.4j, 2j])
def test_the_integrand_integrates_to_the_weight(link):
    A = np.array([[1, link], [np.conj(link), 1]])
    integrand = mcbe.Integrand(A)
    assert integrand.shift.any() == (abs(link) > 1)
    np.testing.assert_allclose(integrand.e @ integrand.e.conj().T, A + np.diag(integrand.shift))
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    grid = np.stack(np.meshgrid(*[nodes] * 4), axis=-1)
    volume = np.prod(np.meshgrid(*[weights * np.exp(nodes**2 / 2)] * 4), axis=0)
    total = (integrand(grid[..., :2], grid[..., 2:]) * volume).sum()
    assert total == pytest.approx(1 + abs(link) ** 2)


@pytest.mark.parametrize(("n", "bound"), [(9, 4e-3), (20, 6e-4)])
def test_two_loop_accuracy(n, bound):
    events = [event(n, seed) for seed in range(100)]
    one, two = (
        np.median([abs(mcbe.estimate(A, method).log_value - exact(A)) for A in events])
        for method in ("one-loop", "two-loop")
    )
    assert two < bound < one


@pytest.mark.parametrize("method", ["one-loop", "two-loop", "importance-gaussian", *ON_THE_SADDLE])
def test_a_small_gap_is_flagged(method):
    result = mcbe.estimate(mcbe.correlation_matrix([0, 0.1, 3, 3.1], 0.7), method, rng=0)
    assert not result.reliable
    assert "gap" in str(result.warnings)


@pytest.mark.parametrize("n", [30, 100, 300])
@pytest.mark.parametrize("c", [0.02, 0.05, 0.1, 0.3])
def test_one_loop_is_flagged_where_many_small_errors_add_up(n, c):
    result = mcbe.estimate(c + (1 - c) * np.eye(n), "one-loop")
    assert result.reliable == (abs(result.log_value - mcbe.known.constant(n, c)) < 0.2)
