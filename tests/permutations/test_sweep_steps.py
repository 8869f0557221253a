"""The kernels of a sweep, each against a plain twin."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import event

from mcbe._permutations.sweep import extensions, states
from mcbe._permutations.sweep.order import best_order
from mcbe._permutations.sweep.rows import scaled, tabulated
from mcbe._support.sorting import counting_sort, sort_together

seeds = st.integers(0, 2**32)


def fronts(P, order):
    sums = np.vstack([np.zeros(len(P)), P[order].cumsum(axis=0)])
    return (sums * (1 - sums)).sum(axis=1)


@given(seeds)
def test_the_order_has_its_front_and_beats_a_random_one(seed):
    P = scaled(event(12, seed, 8.0), "sweep")[0]
    order, front = best_order(P @ P)
    assert sorted(order) == list(range(12))
    assert front == pytest.approx(fronts(P, order).mean(), abs=2e-3)
    assert front < fronts(P, np.random.default_rng(seed).permutation(12)).mean()


@given(seeds, st.booleans())
def test_the_rows_hold_the_matrix_over_the_look_ahead(seed, for_guide):
    P, order = scaled(event(9, seed, 6.0), "sweep")[0], np.arange(9)
    rows, log_r, _ = tabulated(P, order, order, for_guide)
    r = np.full(9, 1e-12 if for_guide else 1e-30)
    for t in reversed(range(9)):
        own, head = slice(*rows.start[t : t + 2]), slice(rows.start[t], rows.middle[t])
        np.testing.assert_allclose(rows.odds[own] * r[rows.column[own]], P[t, rows.column[own]])
        assert sorted(rows.column[own]) == np.flatnonzero(P[t]).tolist()
        r[rows.column[head]] /= rows.decay[head]
        if not for_guide and t:
            later = (P[t:] / np.sqrt(1 - np.minimum(P[t:], 0.9))).sum(axis=0)
            np.testing.assert_allclose(r[later > 1e-6], later[later > 1e-6], rtol=0.011)
    assert log_r == pytest.approx(np.log(r).sum())


def test_extensions_keep_every_mean():
    """Over the offsets of their combs, each free column gets score × odds."""
    P, order, t = scaled(event(9, 0, 9.0), "sweep")[0], np.arange(9), 2
    rows, held, space = (
        tabulated(P, order, order, False)[0],
        states.new_states(9, 8),
        states.new_workspace(9, 8),
    )
    held.bits[0, :2], held.score[:2] = [0b11, 0b100001], [1.0, 0.3]
    step, own = states.Step(rows, t, held, 2), slice(*rows.start[t : t + 2])
    assert rows.middle[t] < rows.start[t + 1]
    threshold, mean = 0.2 * extensions.look_ahead(step, space.phase), np.zeros((2, 9))
    for u in (np.arange(1000) + 0.5) / 1000:
        size = extensions.extend_head(step, threshold, u, space)
        size = extensions.extend_tail(step, threshold, u, space.out, size)
        parent, column, score, _ = (x[1:size] for x in space.out)
        np.add.at(mean, (parent, column), score / 1000)
    plain = np.zeros((2, 9))
    plain[:, rows.column[own]] = np.outer(held.score[:2], rows.odds[own])
    plain[0, [0, 1]] = plain[1, [0, 5]] = 0
    np.testing.assert_allclose(mean, plain, atol=threshold / 500)


@given(seeds)
def test_merging(seed):
    rng, space, plain = np.random.default_rng(seed), states.new_workspace(9, 16), defaultdict(float)
    parents, columns = np.array([1, 2, 4, 8]), np.array([8, 4, 2, 1, 16])
    for c in range(20):
        parent, column, score = rng.integers(4), rng.integers(5), rng.random()
        space.out.parent[c], space.out.column[c], space.out.score[c] = parent, column, score
        plain[parents[parent] ^ columns[column]] += score
    size = states.merge(20, parents, columns, space)
    assert dict(zip(space.out.key[:size], space.out.score[:size], strict=True)) == pytest.approx(
        plain
    )


def test_thinning_keeps_every_mean():
    space, shares, mean = states.new_workspace(9, 16), np.zeros(20), np.zeros(20)
    space.out.score[:20] = scores = np.random.default_rng(0).exponential(size=20) ** 3
    for u in (np.arange(1000) + 0.5) / 1000:
        space.order[:20] = np.arange(20)
        kept, total = states.thin(20, 0.1, u, space, shares)
        mean[space.order[:kept]] += total * shares[:kept] / 1000
        assert kept < 12
    np.testing.assert_allclose(mean, scores, atol=2e-4 * scores.sum())


@given(st.lists(st.integers(0, 6), max_size=60))
def test_sorting(values):
    keys, order = np.array(values, int), np.arange(len(values))
    counting_sort(keys, np.zeros(8, int), order)
    np.testing.assert_array_equal(order, np.argsort(keys, kind="stable"))
    places, rising = np.arange(len(values)), keys.copy()
    sort_together(rising, places)
    assert rising.tolist() == sorted(values) == keys[places].tolist()
