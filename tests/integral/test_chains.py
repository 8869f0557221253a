import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import constant, event, exact, indefinite, wave_packets

import mcbe
from mcbe._sampling import arviz_adapter
from mcbe._support.stopping import OutOfTime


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
    assert data.posterior["x"].shape == (8, 200, 3)


HERMITIAN = {"real": event(6), "low rank": event(30), "indefinite": indefinite(0, 8)}
HERMITIAN |= {
    "complex": wave_packets(6, 0),
    "unlike scales": event(3) * np.outer(*[[1, 1e9, 1]] * 2),
}


@pytest.mark.parametrize("sampler", ["emcee", "hmc"])
@pytest.mark.parametrize("name", HERMITIAN)
@pytest.mark.filterwarnings("ignore:the chains")
def test_the_integrand_gives_back_the_chains_own_action(name, sampler):
    A = HERMITIAN[name]
    chains, integrand = mcbe.sample(A, sampler=sampler, steps=32, rng=0), mcbe.Integrand(A)
    posterior = chains.to_arviz().posterior
    action = integrand.action(posterior["x"].values, posterior["y"].values)
    np.testing.assert_allclose(action, posterior["action"].values, atol=1e-7)
    assert (integrand.sign(chains.x, chains.y) == chains.signs).all()


def test_x_and_y_follow_the_integrand_in_all_2n_dimensions():
    """Scaling them shows that ⟨x² + y²⟩ = 4n, whatever the rank."""
    chains = mcbe.sample(event(30), sampler="hmc", rng=0)
    means = (chains.x**2 + chains.y**2).sum(axis=-1).reshape(32, -1).mean(axis=1)
    assert chains.rank < 15 and abs(means.mean() - 120) < 4 * stats.sem(means) < 1


@pytest.mark.parametrize("sigma", [0.2, 0.5])
def test_the_default_mixes_on_a_real_event(sigma):
    chains = mcbe.sample(mcbe.families.demo_event(sigma), rng=0)
    assert chains.sampler == "hmc" and chains.reliable
    assert not chains.sample_stats["diverging"].any()


def test_the_options_of_hamiltonian_chains():
    def run(**options):
        chains = mcbe.sample(event(9), steps=200, rng=0, **options)
        return chains.sample_stats["acceptance_rate"].mean(), chains.sample_stats["step_size"].max()

    assert run(target_acceptance=0.95, warmup=400)[0] == pytest.approx(0.95, abs=0.02)
    assert run(target_acceptance=0.6, warmup=400)[0] == pytest.approx(0.6, abs=0.05)
    assert run(step_size=0.05)[1] == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("sampler", ["emcee", "hmc"])
def test_chains_start_where_they_are_told(sampler):
    far = np.full((2, 4), 300.0)
    options = {"sampler": sampler, "steps": 16, "warmup": 0, "rng": 0}
    options |= {"step_size": 1e-4} if sampler == "hmc" else {}
    assert np.abs(mcbe.sample(event(4), start=far, **options).z[:, 0] / 300).min() > 0.9
    assert np.abs(mcbe.sample(event(4), start="tilt", **options).z).max() < 10
    assert len(mcbe.sample(event(4), start=np.ones((2, 3, 4)), **options).z) == 3


@pytest.mark.parametrize(("c", "start"), [(0.5, "saddle"), (2.9 / 180, "tilt")])
def test_chains_start_where_importance_would_sample(c, start):
    """The second matrix is near condensation, though no single phase varies much."""
    A, options = (1 - c) * np.eye(180) + c, {"sampler": "hmc", "steps": 16, "warmup": 0, "rng": 0}
    proposal = mcbe.estimate(A, "importance", samples=64, rng=0).proposal
    assert (proposal == "tilt") == (start == "tilt")
    assert np.array_equal(mcbe.sample(A, **options).z, mcbe.sample(A, start=start, **options).z)


def test_a_deadline_is_not_taken_for_a_missing_saddle(monkeypatch):
    def too_late(*_):
        raise OutOfTime("max_seconds ran out")

    monkeypatch.setattr("mcbe._integral.markov.starts.shifted_saddle", too_late)
    with pytest.raises(mcbe.MethodError, match="max_seconds ran out"):
        mcbe.sample(event(4), start="saddle", rng=0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sampler": "emcee", "step_size": 0.1}, "belong to the hmc"),
        ({"step_size": 2}, "at most π/2"),
        ({"target_acceptance": 1}, "between 0 and 1"),
        ({"target_acceptance": 0.9, "warmup": 0}, "warmup cannot be 0"),
        ({"start": np.ones((2, 3))}, r"shape \(4,\)"),
        ({"start": np.zeros((2, 4))}, "zero at this start"),
        ({"start": np.ones((2, 3, 4)), "chains": 2}, "3 points, but there are 2"),
    ],
)
def test_a_bad_option_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.sample(event(4), **options)


def test_a_sign_that_has_not_mixed_counts_against_the_chains():
    chains = mcbe.sample(indefinite(0, 8), sampler="hmc", rng=0)
    assert chains.reliable and "sign" in chains.diagnostics
    stuck = replace(chains)
    stuck.signs[0] = -1
    assert stuck.diagnostics["sign"].rhat > 1.05 and "not mixed" in stuck.warnings[0]


def test_arviz_can_see_that_an_ensemble_is_too_short():
    chains = mcbe.sample(event(9), steps=400, rng=0)
    with pytest.warns(UserWarning, match="by_walker"):
        stats = chains.to_arviz().sample_stats
    assert stats["step"].max() == 400 < 15 * stats["autocorr_time"].max()
    assert float(stats["acceptance_rate"].mean()) == pytest.approx(
        np.diff(chains.monitored["radius"]).round(9).astype(bool).mean(), abs=0.01
    )
    with pytest.warns(UserWarning, match="the chains"):
        action = chains.to_arviz(by_walker=True).posterior["action"].values
    assert action.shape == (4 * chains.walkers, 400) and arviz_adapter.rhat(action) > 1.05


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
