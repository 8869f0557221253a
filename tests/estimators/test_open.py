"""Seeing inside the estimators, and bringing one's own."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.linalg import block_diag
from support import (
    RUNS,
    assert_calibrated,
    constant,
    event,
    exact,
    indefinite,
    rapidity_ladder,
    wave_packets,
)

import mcbe
from mcbe import reference
from mcbe._sampling.draws import keeping
from mcbe._sampling.stages import Target
from mcbe.estimators import MCMC, Importance, Outcome, Sweep

TILT = Importance(proposal="tilt")


def wide(integrand):
    """A Student t whose widths are those of the integrand along each coordinate."""
    sizes = (np.abs(integrand.e) ** 2).sum(axis=0)
    return stats.multivariate_t(shape=np.diag(np.tile(1 + sizes, 2)), df=12)


def log_mean(draws):
    return special.logsumexp(draws.log_weights, b=draws.signs / len(draws.signs))


AVERAGING = ["naive", "importance-gaussian", "importance", "tempered", "sis", "sequential"]
AVERAGING += [TILT, Importance(False), Importance(proposal="mixture"), Importance(proposal=wide)]


@pytest.mark.parametrize("method", [*AVERAGING, Sweep(2), "annealed", reference.Importance()])
@pytest.mark.parametrize("budget", [{"samples": 100}, {"rtol": 0.05}])
def test_the_plain_mean_of_the_kept_weights_is_the_estimate(method, budget):
    A = block_diag(event(4, 0, 1.0), event(6, 0, 1.0), 2.0)
    result = pickle.loads(pickle.dumps(mcbe.estimate(A, method, keep=True, rng=0, **budget)))
    plain = mcbe.estimate(A, method, rng=0, **budget)
    assert plain.draws is None and plain.log_value == result.log_value
    for block, draws in zip(result.blocks, result.draws, strict=True):
        assert log_mean(draws) == pytest.approx(block.log_value, abs=1e-10)
        assert set(draws.signs) <= {1, -1} and draws.groups.shape == draws.signs.shape


@pytest.mark.parametrize("method", [Importance(), Importance(False)])
def test_so_it_is_in_a_run_that_was_lengthened(method):
    rng = np.random.default_rng(0)
    with keeping(True):
        found = method.prepare(event(6), rng).run(512, rng, Target(1e-3))
    assert found.samples > 512 and len(found.draws.signs) == found.samples
    assert log_mean(found.draws) == pytest.approx(found.log_value, abs=1e-10)


@pytest.mark.parametrize("method", ["importance", TILT, "sequential"])
def test_the_error_is_the_scatter_between_groups(method):
    result = mcbe.estimate(indefinite(0, 8), method, samples=4096, keep=True, rng=0)
    (draws,) = result.draws
    weights = draws.signs * np.exp(draws.log_weights - result.log_value)
    means = np.bincount(draws.groups, weights) / np.bincount(draws.groups)
    assert stats.sem(means) == pytest.approx(result.rel_error, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "A"),
    [
        ("naive", event(2)),
        ("importance-gaussian", event(9, 0, 0.8)),
        ("importance", event(16)),
        (Importance(proposal="mixture"), event(6)),
        (Importance(proposal="smooth"), wave_packets(4, 0) ** 0.3),
        (TILT, event(16, 0, 4.0)),
        (TILT, indefinite(0, 6)),
        (TILT, wave_packets(6, 0)),
        (Importance(proposal=wide), event(3)),
    ],
)
def test_kept_points_integrate_another_function(method, A):
    """I(tx, ty) integrates to W/t²ⁿ, which holds only with the right points and density."""
    (draws,) = mcbe.estimate(A, method, samples=2**15, keep=True, rng=0).draws
    integrand, t, n = mcbe.Integrand(A), 1.05, len(A)
    other = (
        integrand(t * draws.x, t * draws.y) * t ** (2 * n) / np.exp(draws.log_density + exact(A))
    )
    assert abs(other.mean() - 1) < 4 * stats.sem(other) < 0.1
    # The integrand is even in y for a real matrix, and in the phase of U(1) for any.
    odd = other * draws.x[:, 0] * draws.y[:, 0]
    assert abs(odd.mean()) < 4 * stats.sem(odd)


def test_what_has_no_points_or_no_weights():
    assert mcbe.estimate(event(4), "exact", keep=True).draws == (None,)
    assert mcbe.estimate(event(4), "sis", keep=True, rng=0).draws[0].x is None
    assert (
        mcbe.estimate(rapidity_ladder(), "naive", samples=64, keep=True, rng=0).draws[0].x is None
    )
    with pytest.raises(mcbe.MethodError, match=r"keep=True.*fewer samples"):
        mcbe.estimate(event(4), "naive", samples=10**8, keep=True)


@pytest.mark.parametrize("method", [MCMC("emcee"), MCMC("hmc"), MCMC("hmc", "tilt")])
def test_the_kept_draws_of_chains_follow_the_integrand(method):
    result = mcbe.estimate(event(16), method, samples=2**14, keep=True, rng=0)
    assert result.log_value == mcbe.estimate(event(16), method, samples=2**14, rng=0).log_value
    (draws,) = result.draws
    means = (draws.x**2 + draws.y**2).sum(axis=1).reshape(16, -1).mean(axis=1)
    assert draws.log_weights is None and abs(means.mean() - 64) < 4 * stats.sem(means) < 2


@pytest.mark.parametrize(
    ("method", "A", "ran"),
    [
        ("importance", event(20), (None, "smooth")),
        ("importance", constant(6, -0.1), (None, "tilt")),
        ("importance", mcbe.families.demo_event(), (None, "tilt")),
        ("mcmc", event(20), ("emcee", "smooth")),
        ("mcmc", event(22, 0, 9.0), ("hmc", "tilt")),
    ],
)
def test_the_result_says_what_ran_and_is_right(method, A, ran):
    result = mcbe.estimate(A, method, rng=0)
    assert (result.sampler, result.proposal) == ran and ran[1].split(",")[0] in str(result)
    assert result.reliable and abs(result.log_value - exact(A)) < 4 * result.rel_error < 0.04


@pytest.mark.parametrize("method", [Importance, MCMC])
@pytest.mark.parametrize("A", [event(3), indefinite(0, 3), wave_packets(3, 0)])
def test_a_user_s_proposal(method, A):
    result = mcbe.estimate(A, method(proposal=wide), rng=0)
    assert result.proposal == "own" and result.reliable
    assert abs(result.log_value - exact(A)) < 4 * result.rel_error < 0.08


def test_a_user_s_proposal_is_calibrated():
    results = [
        mcbe.estimate(event(3, s), Importance(proposal=wide), samples=4096, rng=s)
        for s in range(RUNS)
    ]
    assert_calibrated(results, [exact(event(3, s)) for s in range(RUNS)])


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(0, 1.5),
        stats.norm(0, np.linspace(1.4, 1.6, 6)),
        stats.multivariate_normal(cov=2 * np.eye(6)),
    ],
)
def test_a_ready_made_distribution_serves_a_matrix_of_blocks(law):
    A = block_diag(constant(2, 0.7), 1.0)
    result = mcbe.estimate(A, Importance(proposal=law), rng=0)
    assert abs(result.value / 1.49 - 1) < 4 * result.rel_error < 0.06


def at_the_saddle(integrand):
    return stats.multivariate_normal(np.concatenate(integrand.saddle()))


@pytest.mark.parametrize(("n", "law"), [(8, at_the_saddle), (2, stats.uniform(-3, 6))])
def test_a_proposal_that_misses_part_of_the_integrand_is_flagged(n, law):
    result = mcbe.estimate(event(n), Importance(proposal=law), rng=0)
    assert not result.reliable and "hardly reaches" in result.warnings[0]


@pytest.mark.parametrize("sampler", ["emcee", "hmc"])
def test_a_bridge_does_not_mind_such_a_proposal(sampler):
    result = mcbe.estimate(constant(2, 0.5), MCMC(sampler, stats.uniform(-3, 6)), rng=0)
    assert not result.reliable or abs(result.value / 1.25 - 1) < 4 * result.rel_error < 0.1
    assert result.reliable or sampler == "emcee"  # whose jumps never lead out of the box


def test_chains_can_be_reweighted_to_a_nearby_matrix():
    momenta = np.random.default_rng(1).uniform(0, 2, 6)
    A, B = (mcbe.correlation_matrix(momenta, sigma) for sigma in (0.7, 0.6))
    chains = mcbe.sample(A, sampler="hmc", steps=1000, rng=0)
    old, new = (mcbe.Integrand(x).action(chains.x, chains.y) for x in (A, B))
    ratios = np.exp(old - new).reshape(32, -1).mean(axis=1) / math.exp(exact(B) - exact(A))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.06


def test_a_wrong_proposal_names_its_cause():
    with pytest.raises(ValueError, match=r"the 6 numbers.*shape"):
        mcbe.estimate(event(3), Importance(proposal=stats.multivariate_normal(np.zeros(4))))
    with pytest.raises(TypeError, match="rvs and logpdf"):
        MCMC(proposal=3)
    with pytest.raises(TypeError, match="must return a distribution"):
        mcbe.estimate(event(3), Importance(proposal=lambda integrand: None))


class Whole:
    name = "whole"

    def __init__(self, run):
        self.run = run


def test_a_whole_run_keeps_its_own_error():
    method = Whole(lambda A, samples, rng: Outcome(exact(A), samples**-0.5, dof=3))
    result = mcbe.estimate(block_diag(event(3), event(4)), method, samples=400)
    assert result.samples == 800 and result.rel_error == pytest.approx(0.05 * 2**0.5, rel=1e-3)
    assert np.diff(result.log_interval())[0] / 2 == pytest.approx(
        2.447 * result.rel_error, rel=1e-3
    )
    assert 5e-4 < mcbe.estimate(event(3), method, rtol=1e-3).rel_error < 1e-3


@pytest.mark.parametrize(
    ("found", "cause"),
    [(1.0, "must return"), (Outcome(math.nan, 0.1), "log_value"), (Outcome(0, -1), "rel_error")],
)
def test_a_broken_run_is_told_so(found, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mcbe.estimate(event(3), Whole(lambda *_: found))


@given(st.integers(2, 12), st.integers(0, 999))
def test_the_reference_judges_the_integrand_and_one_loop(n, seed):
    A, point = event(n, seed), np.random.default_rng(seed).normal(size=2 * n)
    integrand, (x, y) = mcbe.Integrand(A), np.split(point, 2)
    assert integrand.action(x, y) == pytest.approx(reference.action(integrand.e, point))
    np.testing.assert_allclose(
        integrand.hessian(x, y), reference.hessian(integrand.e, point), rtol=1e-6, atol=1e-9
    )
    np.testing.assert_allclose(
        np.concatenate(integrand.saddle()), reference.saddle(integrand.e), atol=1e-7
    )
    plain, fast = (mcbe.estimate(A, m).log_value for m in (reference.OneLoop(), "one-loop"))
    assert plain == pytest.approx(fast, abs=1e-8)


@pytest.mark.parametrize(
    ("plain", "fast", "n", "samples"),
    [
        (reference.Naive(), "naive", 2, 2**15),
        (reference.Importance(), "importance", 7, 4096),
        pytest.param(reference.MCMC(), "mcmc", 4, 8192, marks=pytest.mark.long),
    ],
)
def test_the_reference_is_calibrated_and_judges_the_fast_methods(plain, fast, n, samples):
    matrices = [event(n, seed, 1.6) for seed in range(RUNS)]
    results = [mcbe.estimate(A, plain, samples=samples, rng=s) for s, A in enumerate(matrices)]
    assert_calibrated(results, [exact(A) for A in matrices])
    for A, one in zip(matrices[:3], results, strict=False):
        other = mcbe.estimate(A, fast, rng=0)
        assert abs(one.log_value - other.log_value) < 4 * math.hypot(one.rel_error, other.rel_error)


def test_the_reference_needs_no_numba():
    code = "import sys, numpy, mcbe.reference as r; r.log_one_loop(r.vectors(numpy.eye(2) + 3));"
    code += "sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
