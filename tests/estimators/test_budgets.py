"""Reaching `rtol` without bias, weighing the evidence of pilots, and leaving compiling untimed."""

import builtins
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.extending import overload
from scipy import stats
from support import event

import mcbe
from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Sweeper
from mcbe._sampling import sobol
from mcbe._sampling.stages import Target
from mcbe._support import clock
from mcbe.estimators import Sampler
from mcbe.estimators._sweep import Strain, sweep_sampler


def skewed(size, rng):
    """Weights with the mean 1."""
    return rng.normal(-0.5, 1.0, size)


def test_a_run_that_is_planned_too_short_goes_on_without_bias():
    rng, rtol = np.random.default_rng(0), 0.2
    runs = [Sampler(skewed).run(24, rng, Target(rtol)) for _ in range(4000)]
    values = np.exp([run.log_value for run in runs])
    assert abs(values.mean() - 1) < 3 * stats.sem(values) < 0.015
    assert np.mean([run.samples > 24 for run in runs]) > 0.5
    plain = [Sampler(skewed).run(24, rng).rel_error > rtol for _ in range(400)]
    assert np.mean([run.rel_error > rtol for run in runs]) < np.mean(plain) / 2
    # The control: going on until the error looks small.
    w, count = np.exp(skewed((4000, 400), rng)), np.arange(1, 401)
    means = w.cumsum(axis=1) / count
    enough = ((w**2).cumsum(axis=1) / count / means**2 - 1 < rtol**2 * count) & (count >= 24)
    stopped = means[np.arange(4000), enough.argmax(axis=1)]
    assert abs(stopped.mean() - 1) > 5 * stats.sem(stopped)


def test_the_error_of_a_lengthened_run_is_its_scatter():
    rng = np.random.default_rng(0)
    runs = [Sampler(skewed).run(300, rng, Target(0.05, 5000)) for _ in range(1000)]
    assert max(run.samples for run in runs) <= 5000 and min(run.samples for run in runs) > 300
    ratio = np.std([run.log_value for run in runs]) / np.mean([run.rel_error for run in runs])
    assert ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("pilot_width", "flagged"), [(128, False), (4096, True)])
def test_a_wider_run_outweighs_the_doubt_of_a_narrow_pilot(pilot_width, flagged):
    plan = Sweeper.of(*scaled(event(40, 0, 8.0), "sweep"))
    earlier = Strain().with_run(20, (1.5 * 40 / (20 * pilot_width)) ** 0.5, pilot_width, 40)
    assert earlier.excessive
    outcome = sweep_sampler(plan, 1024, earlier=earlier).run(16, np.random.default_rng(0))
    assert bool(outcome.doubts) == flagged


def test_compiling_is_neither_timed_nor_counted_against_the_limit(monkeypatch):
    """On a clock that moves only while the compiler works, and by a quarter of a second after."""
    moments = []
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: sum(moments)))

    def slow_to_compile():
        pass

    @overload(slow_to_compile)
    def _():
        moments.append(64.0)
        return lambda: None

    class Compiling:
        name = "compiling"

        def prepare(self, A, rng):
            numba.njit(lambda: slow_to_compile())()
            moments.append(0.25)
            return Sampler(skewed, batch=16, samples=64)

    result = mcbe.estimate(event(3), Compiling(), max_seconds=10, rng=0)
    assert sum(moments) > 64 and result.seconds == pytest.approx(0.25) and result.samples == 64


def test_importing_a_library_is_not_timed_either(monkeypatch):
    """SciPy's Sobol points take fifty times as long to import as the first run takes."""
    moments, usual = [], builtins.__import__
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: sum(moments)))

    def slow(name, *arguments, **options):
        if name == "scipy.stats":
            moments.append(64.0)
        return usual(name, *arguments, **options)

    monkeypatch.setattr(builtins, "__import__", slow)
    sobol._directions.cache_clear()
    result = mcbe.estimate(event(6), "importance", samples=256, rng=0)
    assert moments and result.seconds < 1
