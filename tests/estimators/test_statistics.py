"""Every Monte Carlo method against exact values, in units of its own error."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import (
    RUNS,
    assert_calibrated,
    blocks_on_background,
    calibrated,
    constant,
    event,
    exact,
    indefinite,
    long,
    normal_scores,
    pulls,
    rapidity_ladder,
    wave_packets,
)

import mcbe
from mcbe import known
from mcbe._integral.markov.bridge import bridge
from mcbe._sampling.tally import Tally
from mcbe.estimators import MCMC, SIS, Annealed, Importance, Sweep


def alternating(A):
    """Still semidefinite, but with negative entries that no change of signs removes."""
    x = np.arange(len(A))
    return A * np.cos(0.9 * (x[:, None] - x))


TILT, LADDER = Importance(proposal="tilt"), MCMC("hmc", "tilt")
CASES = {
    "naive": ("naive", lambda s: event(3, s), 32768),
    "naive, rotated": ("naive", lambda s: constant(3, 3.0), 32768),
    "gaussian": ("importance-gaussian", lambda s: event(9, s, 1.0), 4096),
    "importance": ("importance", lambda s: event(9, s), 4096),
    "importance, wound phases": ("importance", lambda s: event(16, s, 3.5), 8192),
    "importance, plain": (Importance(quasi=False), lambda s: event(5, s), 2048),
    "importance, rotated": ("importance", lambda s: rapidity_ladder(6, 0.6), 3000),
    "importance, blocks": ("importance", lambda s: block_diag(event(5, s), event(7, s), 2.0), 2048),
    "importance, smooth": ("importance", lambda s: event(20, s, 1.5), 1000),
    "importance, mixture": (Importance(proposal="mixture"), lambda s: event(9, s), 2048),
    "annealed": (Annealed(60), lambda s: event(12, s, 12.0), 128),
    "importance, two particles": ("importance", lambda s: constant(2, 0.3 + s / 400), 4096),
    "importance, tilt": ("importance", lambda s: event(16, s, 12.0), 8192),
    "importance, tilt, indefinite": (TILT, lambda s: indefinite(s, 12), 8192),
    "importance, tilt, complex": (TILT, lambda s: wave_packets(12, s), 4096),
    "mcmc": (MCMC("hmc", "smooth"), lambda s: event(9, s), 4000),
    "mcmc, emcee": ("mcmc", lambda s: event(5, s), 8192),
    "mcmc, emcee, tilt": (MCMC("emcee", "tilt"), lambda s: indefinite(s, 6), 8192),
    "mcmc, shifted": (MCMC("hmc", "smooth"), lambda s: rapidity_ladder(6, 0.6), 4000),
    "mcmc, ladder, indefinite": (LADDER, lambda s: indefinite(s), 8192),
    "mcmc, ladder, complex": (LADDER, lambda s: wave_packets(14, s), 4096),
    "sequential": ("sequential", lambda s: event(20, s, 8.0), 8192),
    "sequential, low rank": ("sequential", lambda s: event(18, s, 0.5), 16384),
    "sequential, indefinite": ("sequential", lambda s: indefinite(s), 8192),
    "sequential, complex": ("sequential", lambda s: wave_packets(18, s), 4096),
    "tempered, indefinite": ("tempered", lambda s: indefinite(s, 8), 1024),
    "tempered, weak": ("tempered", lambda s: event(12, s, 12.0), 2048),
    "tempered, negative entries": ("tempered", lambda s: alternating(event(8, s)), 2048),
    "sis": ("sis", lambda s: event(12, s, 4.0), 2048),
    "sis, plain": (SIS(look_ahead=False), lambda s: event(9, s), 2048),
    "sweep": (Sweep(64), lambda s: event(18, s, 4.0), 16),
    "sweep, width 1": (Sweep(1), lambda s: event(9, s), 4096),
}


LONG = (
    "mcmc",
    "mcmc, emcee",
    "mcmc, emcee, tilt",
    "mcmc, shifted",
    "tempered, weak",
    "tempered, negative entries",
)
LONG += "annealed", "sweep, width 1", "importance, smooth", "sequential, low rank"


@pytest.mark.parametrize("case", [long(case) if case in LONG else case for case in CASES])
def test_error_bars_are_calibrated(case):
    method, matrix, samples = CASES[case]
    matrices = [matrix(seed) for seed in range(RUNS)]
    results = [mcbe.estimate(A, method, samples=samples, rng=s) for s, A in enumerate(matrices)]
    assert_calibrated(results, [exact(A) for A in matrices])


def test_auto_is_calibrated_and_reaches_its_target():
    results, truths = [], []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, [1, 10, 30][seed % 3], 70)
        A, c = mcbe.correlation_matrix(x, 0.5, alpha=1), rng.uniform(0.1, 0.9)
        results.append(mcbe.estimate(block_diag(A, constant(30, c), constant(4, c)), rng=rng))
        truths.append(known.exponential(x) + known.constant(30, c) + known.constant(4, c))
    assert_calibrated(results, truths)
    assert sum(result.reliable and result.rel_error <= 0.01 for result in results) >= 0.85 * RUNS
    used = {block.method for result in results for block in result.blocks}
    assert used == {"exact", "sweep", "importance", "sis"}


def test_a_ladder_of_several_rungs_is_calibrated(monkeypatch):
    """Its error must allow for the draws that rungs share."""
    monkeypatch.setattr("mcbe._integral.markov.ladder._OVERLAP", 0.7)  # for many rungs at a small n
    problems = [mcbe.families.Exponential(6)(20, np.random.default_rng(s)) for s in range(RUNS)]
    plans = [LADDER.prepare(A, np.random.default_rng(s)) for s, (A, _) in enumerate(problems)]
    assert np.median([len(plan.ladder.rungs) for plan in plans]) >= 3
    runs = [plan.run(4096, np.random.default_rng([s, 1])) for s, plan in enumerate(plans)]
    assert_calibrated(runs, [truth for _, truth in problems])


@pytest.mark.parametrize("method", ["importance", TILT, "sequential", "sis"])
@pytest.mark.parametrize("A", [constant(2, 0.6), constant(2, 0.35), constant(3, 0.5)])
def test_a_small_matrix_is_not_flagged_for_nothing(method, A):
    results = [mcbe.estimate(A, method, samples=4096, rng=seed) for seed in range(40)]
    assert sum(result.reliable for result in results) >= 38


def test_a_sweep_across_many_words_of_columns():
    x = np.random.default_rng(0).uniform(0, 150, 300)
    A = mcbe.correlation_matrix(x, 0.5, alpha=1)
    result = mcbe.estimate(A, "sweep", samples=32, rng=0)
    assert result.rel_error < 0.007
    assert abs(result.log_value - known.exponential(x)) < 4 * result.rel_error


@pytest.mark.parametrize(("nc", "flagged"), [(0.3, False), (1, True), (2.5, True), (8, False)])
def test_a_sweep_near_the_condensation_point_is_flagged(nc, flagged):
    result = mcbe.estimate(constant(200, nc / 200), "sweep", samples=16, rng=0)
    assert any("look-ahead" in text for text in result.warnings) == flagged
    assert result.reliable != flagged


def test_a_sweep_that_scatters_too_much_for_its_width_is_flagged():
    # Too few columns for the rule about condensation, so only the scatter can raise this.
    result = mcbe.estimate(constant(100, 1 / 100), Sweep(512), samples=400, rng=0)
    assert not result.reliable and any("look-ahead" in text for text in result.warnings)


@pytest.mark.long
def test_auto_takes_single_paths_where_no_sets_merge():
    results = [mcbe.estimate(constant(80, 0.06), rng=seed) for seed in range(RUNS)]
    assert_calibrated(results, [known.constant(80, 0.06)] * RUNS)
    result = results[0]
    assert result.reliable and result.blocks[0].method == "sis"
    assert abs(result.log_value - known.constant(80, 0.06)) < 4 * result.rel_error


@pytest.mark.parametrize("method", ["auto", "importance-gaussian", "sis"])
def test_a_rank_at_which_densities_underflow(method):
    result = mcbe.estimate(constant(600, 0.1), method, rtol=0.01, rng=0)
    assert abs(result.log_value - known.constant(600, 0.1)) < 4 * result.rel_error < 0.06


@pytest.mark.long
def test_importance_is_calibrated_at_that_rank():
    plan = Importance(quasi=False).prepare(constant(600, 0.1), np.random.default_rng(0))
    runs = [plan.solve(512, None, np.random.default_rng(seed)) for seed in range(RUNS)]
    assert_calibrated(runs, [known.constant(600, 0.1)] * RUNS)


def test_importance_at_a_size_that_overflows():
    result = mcbe.estimate(constant(300, 0.5), "importance", rtol=1e-3, rng=0)
    assert result.reliable and result.rel_error < 1e-3
    assert abs(result.log_value - known.constant(300, 0.5)) < 4 * result.rel_error
    assert result.value == math.inf and "e+524" in str(result)


@pytest.mark.parametrize(
    "method",
    ["naive", "importance-gaussian", "importance", "sis", "sweep", "annealed", "sequential"],
)
def test_weak_correlation_never_passes_a_wrong_number(method):
    wrong = []
    for seed in range(30):
        A = event(20, seed, [6.0, 20.0][seed % 2])
        result = mcbe.estimate(
            A, method, samples=16 if method in ("sweep", "annealed") else 4096, rng=seed
        )
        if abs(result.log_value - exact(A)) > 5 * result.rel_error + 1e-9:
            wrong.append(result)
    assert not any(result.reliable for result in wrong)
    if method in ("naive", "importance-gaussian"):
        assert wrong, "these events no longer test the diagnostics"


@pytest.mark.parametrize("k", [0.2, 0.5, 0.8])
def test_pareto_k_of_a_known_tail(k):
    tally = Tally()
    for chunk in np.split(k * np.random.default_rng(0).exponential(size=200_000), 50):
        tally.add(chunk + 5000)
    assert tally.pareto_k() == pytest.approx(k, abs=0.15)


def test_tally_against_plain_numpy():
    weights = np.random.default_rng(0).normal(1, 2, 5000)
    tally = Tally()
    for chunk in np.split(weights, 10):
        tally.add(np.log(abs(chunk)), np.sign(chunk))
    assert math.exp(tally.log_mean) == pytest.approx(weights.mean())
    assert tally.rel_error == pytest.approx(weights.std(ddof=1) / 5000**0.5 / weights.mean())
    assert tally.ess == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert tally.average_sign == pytest.approx(weights.sum() / abs(weights).sum())


@pytest.mark.parametrize("dof", [15, 10**6])
def test_the_harness_fails_errors_that_are_1_3_times_too_small(dof):
    tries = np.random.default_rng(0).standard_t(dof, (400, RUNS))
    assert np.mean([calibrated(normal_scores(t, dof)) for t in tries]) > 0.99
    assert np.mean([calibrated(normal_scores(1.3 * t, dof)) for t in tries]) < 0.1


def test_auto_solves_matrices_near_condensation():
    A, truth = blocks_on_background([constant(2, 0.9)] * 60, 1.3 / 120)
    assert truth == pytest.approx(41.217, abs=1e-3)
    cases = [(A, truth), (constant(150, 1.2 / 150), known.constant(150, 1.2 / 150))] * 20
    results = [mcbe.estimate(A, rtol=0.1, rng=seed) for seed, (A, _) in enumerate(cases)]
    z = pulls(results, [truth for _, truth in cases])
    assert calibrated(z) and not calibrated(2 * z)
    assert {result.blocks[0].method for result in results} == {"sequential"}
    assert sum(result.reliable for result in results) >= 36
    assert not mcbe.estimate(A, "sweep", rng=0).reliable


@pytest.mark.parametrize("method", ["sis", "auto"])
def test_errors_allow_for_a_faint_link_that_no_path_took(method):
    x = np.append(np.linspace(0, 1e-3, 20), np.linspace(9.5, 9.501, 20))
    A, truth = mcbe.correlation_matrix(x, 0.5, alpha=1), known.exponential(x)
    results = [mcbe.estimate(A, method, rtol=0.01, rng=seed) for seed in range(40)]
    assert all(abs(r.log_value - truth) < 4 * r.rel_error < 0.04 for r in results)
    if method == "auto":  # It proves this W by the series.
        assert all(r.error_is_bound and abs(r.log_value - truth) <= r.rel_error for r in results)
        return
    z = pulls(results, truth)
    assert calibrated(z) and not calibrated(2 * z)


@pytest.mark.long
def test_auto_stays_reliable_where_the_phases_of_the_saddle_spread():
    results, truths = [], []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        x = rng.choice(rng.uniform(0, 8, 18), 72)
        results.append(mcbe.estimate(mcbe.correlation_matrix(x, 0.5, alpha=1), rtol=0.015, rng=rng))
        truths.append(known.exponential(x))
    assert sum(result.reliable for result in results[:100]) >= 86  # 77 with the smooth map
    assert calibrated(pulls(results[:100], truths[:100]))
    assert_calibrated(results, truths)


def test_two_loops_bound_their_own_error():
    family, ratios = mcbe.families.Gaussian(1, 1.2), []  # Not one that the bound was set on.
    for seed in range(RUNS):
        A = family(6 + seed % 12, np.random.default_rng(seed))
        if (result := mcbe.estimate(A, "two-loop")).reliable:
            ratios.append(abs(result.log_value - exact(A)) / result.truncation_error)
    assert len(ratios) > 100 and np.mean(np.array(ratios) < 1) > 0.9 and np.median(ratios) > 0.2


def test_the_bridge_s_error_is_its_scatter():
    """The target is a normal law times e³, and the proposal is a wider one."""

    def pull(seed):
        rng = np.random.default_rng(seed)
        held, drawn = (3 + math.log(2) - 3 * x**2 / 8 for x in rng.normal(0, [[1], [2]], (2, 400)))
        log_value, error, _ = bridge(held.reshape(4, 1, -1), drawn, np.ones(400))
        return (log_value - 3) / error

    z = np.array([pull(seed) for seed in range(RUNS)])
    assert calibrated(z) and not calibrated(1.5 * z)
