import math

import numpy as np
import pytest
from support import constant, event, exact, rapidity_ladder

import mcbe
from mcbe._sampling import arviz_adapter


def moment_pulls(chains, A):
    """⟨x² + y²⟩ and each ⟨|φ_μ|²⟩ against their exact values for A."""
    posterior, n = chains.to_arviz().posterior, len(A)
    series, truths = [posterior["radius"].values ** 2], [2 * (n + chains.rank)]
    for mu in range(n):
        doubled = [*range(n), mu]
        series.append(posterior["intensity"].values[..., mu])
        truths.append(math.exp(exact(A[np.ix_(doubled, doubled)]) - exact(A)))
    return np.array(
        [
            (draws.mean() - truth) / draws.std() * math.sqrt(arviz_adapter.ess(draws, "mean"))
            for draws, truth in zip(series, truths, strict=True)
        ]
    )


@pytest.mark.parametrize("sampler", ["emcee", "hmc"])
def test_exact_moments_and_a_wrong_target(sampler):
    A = event(6)
    chains = mcbe.sample(A, sampler=sampler, rng=0)
    assert chains.reliable
    assert np.abs(moment_pulls(chains, A)).max() < 4
    wrong = mcbe.sample(A**1.5, sampler="hmc", rng=0)
    assert np.abs(moment_pulls(wrong, A)).max() > 4


@pytest.mark.parametrize("A", [constant(5, -0.2), np.ones((4, 4)), event(10, 0, 20.0)])
def test_hmc_without_a_useful_saddle(A):
    assert np.abs(moment_pulls(mcbe.sample(A, sampler="hmc", rng=0), A)).max() < 4


def test_bridge_on_emcee_chains():
    A = event(9)
    result = mcbe.estimate(A, "mcmc", rng=0)
    assert result.reliable and result.rel_error < 0.005
    assert abs(result.log_value - exact(A)) < 4 * result.rel_error


def test_short_chains_are_handed_over_with_the_reason():
    chains = mcbe.sample(event(9), steps=40, rng=0)
    assert chains.z.shape == (4, 40 * chains.walkers, chains.rank)
    assert not chains.reliable and "too short" in " ".join(chains.warnings)
    result = mcbe.estimate(event(9), "mcmc", samples=5000, rng=0)
    assert not result.reliable and "too short" in " ".join(result.warnings)


def test_unmixed_chains_are_flagged():
    chains = mcbe.sample(event(5), sampler="hmc", steps=500, rng=0)
    chains.z[0] *= 1.2
    assert "not mixed" in chains.warnings[0]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_the_container():
    import arviz as az

    A = event(3)
    chains = mcbe.sample(A, sampler="hmc", steps=200, rng=0)
    data = chains.to_arviz()
    assert type(data).__name__ == ("InferenceData" if az.__version__ < "1" else "DataTree")
    assert {"action", "radius", "intensity[2]", "phase[1]"} <= set(az.summary(data).index)
    az.plot_trace(data, var_names=["action"])
    integrand = mcbe.Integrand(A)
    z = math.sqrt(2) * np.linalg.solve(integrand.e, chains.e @ chains.z[0, 0])
    assert data.posterior["action"].values[0, 0] == pytest.approx(integrand.action(z.real, z.imag))


def test_a_negative_integrand_names_a_method_that_works():
    with pytest.raises(mcbe.MethodError, match=r"not positive.*auto"):
        mcbe.Integrand(rapidity_ladder())


def test_hamiltonian_chains_report_their_steps():
    chains = mcbe.sample(event(9), sampler="hmc", rng=0)
    stats = chains.to_arviz().sample_stats
    assert {"acceptance_rate", "energy", "diverging", "lp", "step_size", "n_steps"} <= set(stats)
    assert (
        stats["energy"].shape == chains.z.shape[:2] and 0.6 < stats["acceptance_rate"].mean() < 0.95
    )
    # The energy less the action is kinetic: half a unit for each real variable, and a constant.
    kinetic = (stats["energy"] + stats["lp"]).values
    assert kinetic.var() == pytest.approx(chains.rank, rel=0.1) and chains.reliable
    chains.sample_stats["diverging"][:, ::20] = True
    assert not chains.reliable and "diverged" in chains.warnings[0]
