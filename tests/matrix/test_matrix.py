import math

import numpy as np
import pytest
from support import PION, on_shell, permanent, rapidity_ladder

import mcbe


@pytest.mark.parametrize(("alpha", "strength"), [(2, 1), (1, 0.6), (1.4, 0)])
def test_two_bosons(alpha, strength):
    A = mcbe.correlation_matrix([0.1, 0.4], 0.2, alpha=alpha, strength=strength)
    assert permanent(A) == pytest.approx(1 + strength * math.exp(-(1.5**alpha)))


def test_one_width_per_axis():
    A = mcbe.correlation_matrix([[0, 0], [1, 2]], [1, 4])
    assert A[0, 1] == pytest.approx(math.exp(-0.5 * (1 + 0.25)))


def test_invariant_metric_has_a_negative_eigenvalue():
    assert np.linalg.eigvalsh(rapidity_ladder())[0] == pytest.approx(-0.022196, abs=1e-6)


def boosted(p, rapidity):
    c, s = math.cosh(rapidity), math.sinh(rapidity)
    return np.column_stack([p[:, :2], c * p[:, 2] + s * p[:, 3], s * p[:, 2] + c * p[:, 3]])


@pytest.mark.parametrize(
    ("metric", "sigma"), [("invariant", 0.3), ("out-side-long", (0.2, 0.3, 0.4))]
)
def test_boosts_along_the_beam_change_nothing(metric, sigma):
    p = on_shell(np.random.default_rng(0).normal(0, 0.2, (6, 3)))
    A, B = (mcbe.correlation_matrix(q, sigma, metric=metric) for q in (p, boosted(p, 2.0)))
    np.testing.assert_allclose(A, B, rtol=1e-9)


@pytest.mark.parametrize(("axis", "width"), [(0, 0.2), (1, 0.3), (2, 0.4)])
def test_out_side_long_axes(axis, width):
    half = 0.05 * np.eye(3)[axis]
    p = on_shell(np.array([0.5, 0, 0]) + np.array([half, -half]))
    A = mcbe.correlation_matrix(p, (0.2, 0.3, 0.4), metric="out-side-long")
    assert A[0, 1] == pytest.approx(math.exp(-0.5 * (0.1 / width) ** 2))


@pytest.mark.parametrize(
    ("momenta", "sigma", "options", "cause"),
    [
        ([0, math.nan], 1, {}, r"NaN.*\[1\]"),
        ([0, 1j], 1, {}, "real"),
        ([[0, 1], [2]], 1, {}, "rectangular"),
        ([0, 1], 0, {}, "sigma"),
        ([0, 1], -1, {}, "sigma"),
        ([0, 1], [1, 2], {}, "2 widths"),
        ([0, 1], 1, {"metric": "invarient"}, "did you mean 'invariant'"),
        ([0, 1], 1, {"metric": "invariant"}, "px, py, pz, E"),
        ([[1, 0, 0, PION]] * 2, 1, {"metric": "invariant"}, "the order is"),
        ([0, 1], 1, {"alpha": 0}, "alpha"),
        ([0, 1], 1, {"strength": 1.5}, "strength"),
        (np.zeros(20_001), 1, {}, "limit of 20,000"),
    ],
)
def test_bad_input_names_its_cause(momenta, sigma, options, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.correlation_matrix(momenta, sigma, **options)
