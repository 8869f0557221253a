"""An estimator that leans on a poor saddle says so, and the reference refuses what it cannot do."""

import numpy as np
import pytest
from scipy import stats
from support import constant, event, rapidity_ladder

import mcbe
from mcbe import reference
from mcbe.estimators import Importance


@pytest.mark.parametrize(("c", "is_narrow"), [(0.9, False), (0.002, True)])
def test_the_reference_flags_a_small_gap(c, is_narrow):
    result = mcbe.estimate(constant(4, c), reference.OneLoop())
    assert ("gap is small" in str(result.warnings)) == is_narrow


def test_the_reference_refuses_a_negative_eigenvalue():
    with pytest.raises(mcbe.MethodError, match="needs eigenvalues"):
        mcbe.estimate(rapidity_ladder(), reference.Naive(), samples=64, rng=0)


def test_the_reference_s_chains_follow_their_target():
    """In one dimension, the mean square of ξ is a plain sum."""
    around = reference.AroundSaddle(reference.vectors(np.ones((1, 1))))
    grid = np.linspace(-8, 8, 16_000)
    law = np.exp(around.log_target(grid[:, None]))
    path = reference.metropolis(around, 4000, np.random.default_rng(0))
    means = (path**2).mean(axis=(0, 2))
    assert abs(means.mean() - law @ grid**2 / law.sum()) < 4 * stats.sem(means) < 0.1


@pytest.mark.parametrize(("A", "is_poor"), [(event(6, 0, 1.0), False), (constant(6, 0.002), True)])
def test_a_proposal_that_was_forced_on_a_poor_saddle_names_the_better_one(A, is_poor):
    result = mcbe.estimate(A, Importance(proposal="mixture"), samples=1024, rng=0)
    assert ("; use the tilt proposal" in str(result.warnings)) == is_poor


@pytest.mark.parametrize("quasi", [False, True])
def test_the_draws_are_independent_unless_they_are_quasi_random(quasi):
    method = Importance(quasi, "mixture")
    result = mcbe.estimate(event(5), method, samples=4096, keep=True, rng=0)
    weights = np.exp(result.draws[0].log_weights - result.log_value)
    assert (result.rel_error == pytest.approx(stats.sem(weights), rel=1e-3)) != quasi
