"""The kernels of the Hamiltonian chains, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcbe._integral.markov import leapfrog
from mcbe._integral.markov.panels import Panels, multiply, padded


def planes(z, rows):
    return np.pad([z.real, z.imag], ((0, 0), (0, rows - len(z)), (0, 0))).astype(np.float32)


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


@given(st.integers(1, 13), st.integers(1, 13), st.integers(0, 13), st.booleans())
def test_a_product_in_panels(rows, columns, width, phases):
    rng = np.random.default_rng([rows, columns, width])
    matrix = np.triu(np.tril(complex_normal(rng, rows, columns)), -width)
    matrix, z = matrix if phases else matrix.real, complex_normal(rng, columns, 16)
    out = np.full((2, padded(rows), 16), np.nan, np.float32)
    multiply(Panels.of(matrix, 0.0), planes(z, columns), out)
    np.testing.assert_allclose(out, planes(matrix @ z, padded(rows)), atol=1e-5)


def test_a_trajectory():
    rng, step = np.random.default_rng(0), 0.3
    E, d, (z, p) = complex_normal(rng, 7, 5) / 2, rng.random(7) / 9, complex_normal(rng, 2, 5, 16)
    work = np.array([planes(x, 8) for x in (z, p, z, z)])
    leapfrog._trajectory(leapfrog.Density.of(E, d), *work, 5, step, 2)
    for kick, angle in (step / 2, step), (step, step), (step / 2, 0):
        f = abs(E @ z) ** 2 - d[:, None]
        p = p + kick * E.conj().T @ (E @ z * f / (f**2 + step**4))
        z, p = z * np.cos(angle) + p * np.sin(angle), p * np.cos(angle) - z * np.sin(angle)
    np.testing.assert_allclose(work[:2], [planes(z, 8), planes(p, 8)], atol=2e-3)


def test_the_momenta_are_complex_normal():
    x, y = np.empty((2, 50_000), np.float32)
    leapfrog._refresh(x, y, len(x), np.uint64(12345))
    for values in x * 2**0.5, y * 2**0.5, x + y, x[1:] - y[:-1]:
        assert (
            stats.kstest(values, "norm").pvalue > 1e-3 > stats.kstest(values * 1.05, "norm").pvalue
        )


@pytest.mark.parametrize("d", [0.0, 0.7])
def test_the_chains_keep_the_true_density_though_their_force_is_softened(d):
    """With one field, r = |z|² has the density |r − d| exp(−r)."""
    density = leapfrog.Density.of(np.ones((1, 1)), np.array([d]))
    moves = leapfrog.move(density, np.ones((2, 1, 16)), 0.7, 1.5, 8000, np.random.default_rng(0))
    r, grid = (moves.planes**2).sum(axis=(0, 1)), np.linspace(0, 30, 300_001)
    law = np.cumsum(abs(grid - d) * np.exp(-grid))
    shares = np.interp(r.reshape(-1, 16)[10::10].ravel(), grid, law / law[-1])
    assert (
        stats.kstest(shares, "uniform").pvalue > 1e-3 > stats.kstest(shares**1.1, "uniform").pvalue
    )
    assert (moves.signs == np.sign(r - d)).mean() > 0.9999
