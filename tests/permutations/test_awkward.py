"""Matrices that mislead or stall the methods on permutations: hubs, traps and extreme entries."""

import math
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import RUNS, calibrated, constant, event, pulls, subset_permanent

import mcbe
from mcbe._permutations import hubs
from mcbe._permutations.annealing import worm
from mcbe._permutations.sweep.rows import scaled
from mcbe._support import stopping
from mcbe._support.threads import limited_threads, thread_map
from mcbe.estimators import Annealed, Sweep


def star(n, c, centre=0):
    A = np.eye(n)
    A[centre] = A[:, centre] = c
    A[centre, centre] = 1
    return A, math.log1p((n - 1) * c * c)


@given(st.integers(12, 90), st.floats(0.3, 30))
def test_a_star_s_centre_is_its_only_hub(n, c):
    found = hubs.Hubs.of(scaled(star(n, c, 5)[0], "sis")[0])
    assert np.flatnonzero(found.closing < 1).tolist() == [5]
    assert 1 < found.closing[5] * (n - 1) < 1.3


@pytest.mark.parametrize("width", [2, 20, 200])
def test_the_paper_s_events_have_no_hubs(width):
    assert not hubs.Hubs.of(scaled(event(80, 0, width), "sis")[0]).found


@pytest.mark.parametrize(("method", "samples"), [("sis", 1024), ("auto", None)])
def test_errors_on_stars_are_honest(method, samples, monkeypatch):
    stars = [star(100, 3.0, seed % 2 * seed // 2) for seed in range(RUNS)]

    def scores():
        runs = [mcbe.estimate(A, method, samples=samples, rng=i) for i, (A, _) in enumerate(stars)]
        return pulls(runs, [log_value for _, log_value in stars])

    z = scores()
    assert np.abs(z).max() < 4 and z.std() < 1.15
    monkeypatch.setattr(hubs, "_HUB", math.inf)  # The control: without hubs, runs go far astray.
    assert not calibrated(z := scores()) and np.abs(z).max() > 4


def two_sides(small, large, within):
    side = np.arange(small + large) < small
    return np.where(side[:, None] == side, within, 1.0)


EXTREME = [
    [[1e-200, 1], [1, 1e-200]],
    [[1e-310, 1], [1, 1e-310]],
    [[1, 1e100], [1e100, 1]],
    [[1e-150, 1e-3], [1e-3, 1e150]],
    [[1e-150, 0.5], [0.5, 1e150]],
    [[0, 1e-150], [1e-150, 1]],
    1 - np.eye(5) + 1e-12 * np.eye(5),
    1 - np.eye(5) + 1e-25 * np.eye(5),
    1 - np.eye(6) + 1e-200 * np.eye(6),
    1e-60 * constant(5, 0.5),
    1e60 * constant(5, 0.5),
    two_sides(2, 3, 1e-40),
    two_sides(2, 3, 1e-200),
]


@pytest.mark.parametrize("method", ["sis", "sweep", "annealed", "gradient", "annealed gradient"])
@pytest.mark.parametrize("A", EXTREME, ids=range(len(EXTREME)))
def test_extreme_entries_give_an_answer_or_a_method_error(A, method):
    A = np.array(A, float)
    try:
        if "gradient" in method:
            way = "annealed" if "annealed" in method else "auto"
            result = mcbe.gradient(A, method=way, samples=2048, rng=0)
            np.testing.assert_allclose((A * result.matrix).sum(axis=1), 1, rtol=0.1)
        else:
            result = mcbe.estimate(A, method, rng=0)
    except mcbe.MethodError:
        assert method not in ("sis", "sweep")
    else:
        truth = math.log(subset_permanent(A))
        assert result.reliable and abs(result.log_value - truth) < 5 * result.rel_error + 1e-9


def test_trapped_worms_are_refused():
    A = two_sides(14, 16, 1e-8)
    with pytest.raises(mcbe.MethodError, match="cannot move"):
        mcbe.estimate(A, "annealed", rng=0)
    # Two rows of the larger side must take its own columns. Any further such link costs 10⁻⁸.
    truth = math.log(120**2 * 2 * 1e-16) + 2 * math.lgamma(15)
    result = mcbe.estimate(A, rng=0)
    assert abs(result.log_value - truth) < 5 * result.rel_error + 1e-6


def test_a_paused_worm_goes_on_as_if_it_had_not_paused():
    group, cycle = np.array([0, 0, 1, 1, 1, 2]), np.array([4, 0, 5, 4, 2])
    tables = worm.Tables.of(sparse.csr_array(event(6)), group)
    whole, pieces = (
        worm.Chain.of(tables, np.arange(6), np.random.default_rng(0)) for _ in range(2)
    )
    total, steps = worm.anneal(tables, whole, cycle, 0, 10**6, 0.7, 0.0)
    parts = [worm.anneal(tables, pieces, cycle, i * 10**5, 10**5, 0.7, 0.0) for i in range(10)]
    assert max(own for _, own in parts) < worm._STEPS_AT_ONCE < steps / 2
    assert np.sum(parts, axis=0).tolist() == [total, steps]
    assert (whole.holder == pieces.holder).all()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("method", [Annealed(10**8), Sweep(1 << 18)], ids=["annealed", "sweep"])
def test_max_seconds_cuts_a_sample_that_would_take_minutes(method, threads):
    with limited_threads(threads), pytest.raises(mcbe.MethodError, match="max_seconds ran out"):
        mcbe.estimate(event(300), method, samples=4, max_seconds=0.01, rng=0)


def test_threads_stop_when_their_caller_leaves():
    started, stopped = threading.Event(), []

    def work(endless):
        if not endless:
            started.wait()
            raise KeyboardInterrupt
        started.set()
        try:
            for _ in range(2000):
                stopping.checkpoint(math.inf)
                threading.Event().wait(0.01)
        except CancelledError:
            stopped.append(True)

    with limited_threads(2), pytest.raises(KeyboardInterrupt):
        list(thread_map(work, [False, True]))
    assert stopped
