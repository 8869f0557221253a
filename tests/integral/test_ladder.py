"""The constants of the ladder's bridges, which decide how small its error is."""

import math

import numpy as np
import pytest

import mcbe
from mcbe._integral.markov import ladder
from mcbe.estimators import MCMC


@pytest.mark.parametrize("seed", range(3))
def test_the_constants_of_the_rungs_multiply_to_about_the_weight(seed, monkeypatch):
    """Each is the ratio of two rungs' integrals, times the extensions of a draw."""
    monkeypatch.setattr(ladder, "_OVERLAP", 0.7)  # for several rungs at a small n
    A, truth = mcbe.families.Exponential(6)(20, rng := np.random.default_rng(seed))
    built = MCMC("hmc", "tilt").prepare(A, rng).ladder
    total = sum(rung.log_constant - math.log(ladder._EXTENSIONS) for rung in built.rungs)
    assert len(built.rungs) > 1 and built.walk.log_scale + total == pytest.approx(truth, abs=0.3)
