"""The parts of an annealing: tables, worms, groups, and the sweeps that start a chain."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from support import RUNS, assert_calibrated, constant, event, exact

import mcbe
from mcbe._permutations.annealing import worm
from mcbe._permutations.annealing.groups import Groups
from mcbe._permutations.annealing.partition import partition
from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Sweeper


def chain_at_identity(tables):
    return worm.Chain.of(tables, np.arange(len(tables.odds)), np.random.default_rng(0))


def draw(tables, chain, row, t):
    return int(worm.draw_column(tables, chain, np.uint64(row), np.float32(t))[0])


def test_alias_tables_inside_across_and_of_light_entries():
    row = np.random.default_rng(0).uniform(1, 2, 80) * np.tile([1, 0.02, 0.02, 3], 20)
    group = np.arange(80) // 40
    tables = worm.Tables.of(sparse.csr_array(np.tile(row, (80, 1))), group)
    assert tables.often_read == 80 * 40
    chain = chain_at_identity(tables)
    seen = np.bincount([draw(tables, chain, 0, 0.5) for _ in range(40_000)], minlength=80)
    fits = lambda w: stats.chisquare(seen, 40_000 * w / w.sum()).pvalue > 1e-3  # noqa: E731
    assert fits(row * 0.5**group) and not fits(row * 0.58**group)


def test_a_worm_is_its_description():
    group = np.array([0, 0, 1, 1, 1, 2])
    tables = worm.Tables.of(sparse.csr_array(event(6, 0, 4.0)), group)
    own, holder, cycle, total = chain_at_identity(tables), list(range(6)), [4, 0, 5, 4, 2], 0
    for number in range(50):
        free = cycle[(number + 3) % 5]
        row, k = holder[free], None
        while k != free:
            k = draw(tables, own, row, 0.3 * math.exp(0.01 * number))
            holder[k], row = row, holder[k]
        total += (group[holder] != group).sum()
    compiled = chain_at_identity(tables)
    assert worm.anneal(tables, compiled, np.array(cycle), 3, 50, 0.3, 0.01)[0] == total > 0
    assert (compiled.holder & 0x7FFF).tolist() == holder


@given(st.integers(0, 2**32), st.integers(0, 12))
def test_groups_keep_their_limit(seed, most):
    label = partition(sparse.csr_array(event(30, seed, 20.0).round(2)), most)
    assert len(label) == 30 and np.bincount(label).max() <= max(most, 1)


def test_groups_find_clusters_and_ignore_a_faint_background():
    cluster = np.random.default_rng(0).permutation(80) // 8
    A = np.where(cluster[:, None] == cluster, 0.1, 0.001)
    label = Groups.of(sparse.csr_array(A)).label
    assert ((label[:, None] == label) == (cluster[:, None] == cluster)).all()
    assert not Groups.of(sparse.csr_array(constant(80, 0.015))).sweepers


@pytest.mark.parametrize("guided", [False, True])
def test_a_traced_sweep_has_the_exact_law_of_links(guided):
    A, rng = event(9, 1, 5.0), np.random.default_rng(0)
    plan = Sweeper.of(*scaled(A, "sweep"))
    plan = plan.with_guide() if guided else plan
    log_values, holders = map(
        np.array, zip(*(plan.sample(2, rng) for _ in range(6000)), strict=True)
    )
    assert (np.sort(holders) == np.arange(9)).all()
    terms = np.exp(log_values - exact(A))[:, None, None] * (holders[:, None] == np.c_[0:9])

    def misfit(B):
        chances = B * mcbe.gradient(B).matrix
        common = chances > 0.01
        return np.abs((terms.mean(axis=0) - chances)[common] / stats.sem(terms[:, common])).max()

    assert misfit(A) < 4 < misfit(A**1.25)


def test_annealing_from_groups_too_wide_to_sweep_exactly():
    x = np.random.default_rng(0).uniform(0, 25, 48)
    A = mcbe.correlation_matrix(x, 0.5, alpha=1)
    plan = mcbe.estimators.Annealed(25).prepare(A, np.random.default_rng(0))
    assert not any(
        own.run(32, 1, np.random.default_rng(0))[1] for own in plan.schedule.groups.sweepers
    )
    runs = [plan.solve(16, None, np.random.default_rng(seed)) for seed in range(RUNS)]
    assert_calibrated(runs, mcbe.known.exponential(x))


def test_links_that_no_chain_meets_still_leave_an_error():
    A = np.kron(constant(8, 1e-3), constant(2, 0.9))
    result = mcbe.estimate(A, "annealed", rng=0)
    assert 0 < abs(result.log_value - exact(A)) < 4 * result.rel_error < 0.01
