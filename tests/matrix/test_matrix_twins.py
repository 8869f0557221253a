"""The kernels that build and split a matrix, against plain NumPy and SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph, csr_array

import mcbe
from mcbe._integral.field import _pivoted_cholesky
from mcbe._matrix.blocks import components
from mcbe._matrix.correlation import Metric, _neighbours

seeds = st.integers(0, 2**32)


@given(seeds, st.floats(0.01, 0.9))
def test_components(seed, epsilon):
    rng = np.random.default_rng(seed)
    R, scale = mcbe.correlation_matrix(rng.uniform(0, 30, 15), 1.0), rng.uniform(0.1, 9, 15)
    order, starts = components(R * np.outer(scale, scale), epsilon)
    count, labels = csgraph.connected_components(epsilon < R)
    found = [sorted(block) for block in np.split(order, starts[1:-1])]
    assert sorted(found) == sorted(list(np.flatnonzero(labels == k)) for k in range(count))


@given(seeds)
def test_neighbours(seed):
    p, inverse = np.random.default_rng(seed).normal(size=(20, 3)), np.array([1, 2, 0.5])
    starts, columns, values = _neighbours(p, inverse, int(Metric.EUCLIDEAN), 6.0)
    squares = (((p - p[:, None]) * inverse) ** 2).sum(axis=2)
    found = csr_array((values, columns, starts), (20, 20)).toarray()
    np.testing.assert_allclose(found, np.tril(squares * (squares < 6)))


@given(seeds, st.integers(1, 6))
def test_a_pivoted_factor_has_the_rank_and_gives_the_matrix_back(seed, rank):
    rng = np.random.default_rng(seed)
    columns = np.linalg.qr(rng.normal(size=(8, rank)))[0] * rng.uniform(0.5, 2, rank)
    S = columns @ columns.T
    factor, complete = _pivoted_cholesky(S, 1e-10, 7)
    assert complete and len(factor) == rank
    np.testing.assert_allclose(factor.T @ factor, S, atol=1e-9)
    assert not _pivoted_cholesky(S, 1e-10, rank - 1)[1]
