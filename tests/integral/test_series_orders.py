"""The bound on the terms above an order, against the sum that it bounds."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcbe._integral.series.bounds import beyond_orders


@given(st.integers(1, 30), st.integers(2, 40), st.floats(0.01, 0.9), st.integers(0, 999))
def test_it_holds_for_the_coefficients_of_the_product_of_geometric_series(modes, n, largest, seed):
    mu = np.sort(np.random.default_rng(seed).uniform(largest / 2, largest, modes))[::-1]
    terms = np.ones(1)
    for each in mu:
        terms = np.convolve(terms, each ** np.arange(n + 1))[: n + 1]
    above = np.cumsum(terms[::-1])[::-1][1:]
    assert (above <= beyond_orders(mu, n, np.arange(n)) * (1 + 1e-12)).all()
