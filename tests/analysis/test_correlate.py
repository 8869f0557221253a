import itertools
import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
import uproot
from matplotlib.figure import Figure
from samples import pairs_with, toy_events, write
from scipy import stats
from support import calibrated, on_shell

import mcbe
from mcbe._analysis.fitting.measurement import read_measurement

HBAR_C = 0.19733


def events(count, n, seed, spread=0.15):
    p = np.random.default_rng(seed).normal(0, spread, (count, n, 3))
    return [mcbe.Event([211] * n, on_shell(rows), number=i) for i, rows in enumerate(p)]


def test_pairs_alone_give_back_what_was_put_in():
    sample = events(4000, 2, 0)
    result = mcbe.correlate(sample, mcbe.weigh(sample, 0.15, strength=0.6))
    assert result.fit.strength == pytest.approx(0.6, abs=0.01)
    assert result.fit.radius == pytest.approx(HBAR_C / 0.15, rel=0.01)
    assert result.pairs.values()[5] / result.reference_pairs.values()[5] == pytest.approx(
        result.value[5]
    )


def test_errors_count_the_pairs_of_one_event_as_correlated():
    results = []
    for seed in range(40):
        sample = events(200, 8, seed, 0.25)
        results.append(mcbe.correlate(sample, mcbe.weigh(sample, 0.15, strength=0.5), bins=5))
    values, errors = (
        np.array([getattr(r, name)[1:] for r in results]) for name in ("value", "error")
    )
    z = ((values - values.mean(axis=0)) / errors).ravel()
    assert calibrated(z) and not calibrated(2 * z)


def test_weights_from_memory_csv_and_hepmc_agree(tmp_path):
    source = write(tmp_path / "events", toy_events(300), "hepmc3")
    weights = mcbe.weigh(source, 0.2, direct=True, output=tmp_path / "w.csv")
    mcbe.weigh(source, 0.2, direct=True, output=tmp_path / "w.hepmc3")
    expected = mcbe.correlate(source, weights).value
    np.testing.assert_allclose(mcbe.correlate(source, tmp_path / "w.csv").value, expected)
    np.testing.assert_allclose(mcbe.correlate(tmp_path / "w.hepmc3").value, expected)


def test_weights_of_other_events_are_refused():
    weights = mcbe.weigh(toy_events(20), 0.2)
    for other in toy_events(19), toy_events(21), toy_events(20, seed=1):
        with pytest.raises(ValueError, match="do not belong"):
            mcbe.correlate(other, weights)


def test_unsymmetrised_events_are_flat_against_either_reference():
    sample = events(3000, 4, 0)
    for result in mcbe.correlate(sample), mcbe.correlate(sample, reference=events(3000, 4, 1)):
        z = ((result.value - 1) / result.error)[2:25]
        assert not (result.error == 0).any()
        assert calibrated(z)


def test_repeats_do_not_shrink_the_errors():
    sample, reference = events(500, 4, 0), events(500, 4, 1)
    repeated = [event for event in sample for _ in range(3)]
    once, thrice = (mcbe.correlate(s, reference=reference) for s in (sample, repeated))
    np.testing.assert_allclose(thrice.error, once.error)


def levy(alpha):
    return lambda out, side, long, q: 1 + 0.8 * np.exp(-((q * 3 / HBAR_C) ** alpha))


def test_fits_recover_known_shapes_and_know_a_wrong_one():
    sample, plain = pairs_with(levy(1.0), 120_000, 0)
    fit = mcbe.correlate(sample, reference=plain, alpha="free", q_max=0.7).fit
    assert (
        fit.valid
        and abs(fit.alpha - 1) < 4 * fit.alpha_error
        and abs(fit.radius - 3) < 4 * fit.radius_error
    )
    assert fit.covariance[fit.parameters.index("alpha")][3] == pytest.approx(fit.alpha_error**2)
    sample, plain = pairs_with(
        lambda o, s, k, q: 1 + np.exp(-((2 * o) ** 2 + s**2 + (1.5 * k) ** 2) / HBAR_C**2),
        60_000,
        1,
    )
    result = mcbe.correlate(sample, reference=plain, metric="out-side-long", bins=10)
    assert result.fit.valid and result.value.shape == (10, 10, 10) and len(result.projections) == 3
    assert (
        np.abs(np.subtract(result.fit.radii, [2, 1, 1.5])) < 4 * np.array(result.fit.radii_error)
    ).all()
    swapped = np.subtract(result.fit.radii[:2], [1, 2]) / result.fit.radii_error[:2]
    assert (np.abs(swapped) > 5).all(), "the errors must be small enough to tell out from side"
    sample = events(3000, 2, 0)
    wrong = mcbe.correlate(sample, mcbe.weigh(sample, 0.15, alpha=1), alpha=2)
    assert not wrong.fit.valid and wrong.fit.chi2 > 3 * wrong.fit.ndf and "poor" in str(wrong)


def small_weighted_peak(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 9, 400)
    table = dict(zip(["px", "py", "pz"], rng.normal(0, 0.3, (3, sizes.sum())), strict=True))
    table |= {"pdg": [211] * sizes.sum(), "event": np.arange(400).repeat(sizes)}
    sample = list(mcbe.read_events(table))
    return mcbe.correlate(sample, mcbe.weigh(sample, 0.2, normalise="multiplicity"), bins=10)


def test_a_peak_that_few_events_carry_keeps_its_fit_and_gets_a_warning(capfd):
    fits = [small_weighted_peak(seed).fit for seed in range(8)]
    loose = [fit.strength < 2 * fit.strength_error for fit in fits]
    assert any(loose) and loose == ["the data do not fix λ" in fit.warnings for fit in fits]
    assert "VariableMetric" not in "".join(capfd.readouterr())


@pytest.mark.long
def test_errors_of_normalised_weights_and_of_the_fit():
    found = []
    for result in map(small_weighted_peak, range(100)):
        fit, plateau = result.fit, np.full(5, 0.2)
        found.append(
            [
                [fit.strength, fit.radius, plateau @ result.value[5:]],
                [
                    fit.strength_error,
                    fit.radius_error,
                    (plateau @ result.covariance[5:, 5:] @ plateau) ** 0.5,
                ],
            ]
        )
    values, errors = np.transpose(found, (1, 2, 0))
    # The median error, since those of samples in which one group stands out are widened.
    for z in (values - values.mean(axis=1, keepdims=True)) / np.median(errors, axis=1)[:, None]:
        assert calibrated(z) and not calibrated(2 * z) and not calibrated(z / 2)


def test_the_reference_is_judged_and_an_unweighting_keeps_its_settings():
    sample, reference = events(300, 4, 0), events(300, 4, 1)
    reference[7] = replace(reference[7], weight=500)
    assert "the reference: a few events dominate" in str(
        mcbe.correlate(sample, reference=reference)
    )
    chosen = mcbe.unweight(sample, 0.1, rng=0)
    assert mcbe.correlate(chosen, reference=sample).edges[-1] == pytest.approx(0.5)


def test_a_copied_csv_keeps_its_settings(tmp_path):
    source = write(tmp_path / "events", toy_events(100), "hepmc3")
    expected = mcbe.correlate(
        source, mcbe.weigh(source, 0.3, direct=True, output=tmp_path / "w.csv")
    )
    table = pandas.read_csv(tmp_path / "w.csv")
    table.to_csv(tmp_path / "copy.csv", sep=";", decimal=",", index=False)
    np.testing.assert_allclose(mcbe.correlate(source, tmp_path / "copy.csv").value, expected.value)
    table.iloc[:, :7].to_csv(tmp_path / "version-1.csv", index=False)
    guessed = mcbe.correlate(source, tmp_path / "version-1.csv", q_max=1.5)
    np.testing.assert_allclose(guessed.value, expected.value)
    assert "settings of the weights are missing" in str(guessed)


def test_delta_cuts_and_unlike_sign_references_by_plain_counting():
    sample, edges = toy_events(100, 20), np.linspace(0, 1, 6)
    like, unlike, particles = np.zeros(5), np.zeros(5), 0
    for event in sample:
        p, pt = on_shell(event.momenta[:, :3]), np.hypot(*event.momenta[:, :2].T)
        seen = np.flatnonzero(
            (event.pdg != 111) & (pt >= 0.1) & (np.abs(np.arcsinh(p[:, 2] / pt)) < 1)
        )
        particles += len(seen) * (len(seen) >= 9)
        for i, k in itertools.combinations(seen, 2) if len(seen) >= 9 else ():
            q = np.sqrt(((p[i] - p[k]) ** 2) @ [1, 1, 1, -1])
            (like if event.pdg[i] * event.pdg[k] > 0 else unlike)[:] += np.histogram(q, edges)[0]
    cuts = {"charged": True, "pt_min": 0.1, "eta_max": 1, "min_particles": 9, "bins": 5}
    np.testing.assert_allclose(
        mcbe.correlate(sample, observable="delta", **cuts).value, (unlike - like) / particles
    )
    ratio = mcbe.correlate(sample, reference="unlike-sign", **cuts).value / (like / unlike)
    assert np.ptp(ratio) < 1e-9
    np.testing.assert_allclose(
        mcbe.correlate(sample, reference=sample, double_ratio=True, **cuts).value, 1
    )


def test_triplets_and_their_genuine_part():
    sample = events(3000, 3, 0, 0.08)
    weights = mcbe.weigh(sample, 0.3, metric="euclidean")
    result = mcbe.correlate(sample, weights, observable="three-pion", q_max=0.4, bins=8)
    # W = 1 + ΣA² + 2A₁₂A₂₃A₁₃, and the last term is 2 exp(−Q₃²/2σ²).
    mean, p = np.exp(weights.log_weight).mean(), np.array([e.momenta[:, :3] for e in sample])
    squares = ((p - np.roll(p, 1, axis=1)) ** 2).sum(axis=2)
    place = (np.sqrt(squares.sum(axis=1)) / 0.05).astype(int)
    w = 1 + np.exp(-squares / 0.09).sum(axis=1) + 2 * np.exp(-squares.sum(axis=1) / 0.18)
    np.testing.assert_allclose(result.value[2:], [w[place == i].mean() / mean for i in range(2, 8)])
    mixed = mcbe.correlate(sample, observable="three-pion", metric="euclidean", q_max=0.4, bins=8)
    for value, error in (mixed.value, mixed.error), mixed.genuine:
        assert (np.abs(value - 1)[2:] < 4 * error[2:]).all()
    assert (result.genuine.value != result.value)[2:].all()


def test_slices_and_files(tmp_path):
    sample = events(1500, 2, 0) + events(1500, 3, 1)
    weights = mcbe.weigh(sample, lambda n: 0.2 if n == 2 else 0.1)
    result = mcbe.correlate(
        sample, weights, kt_bins=[0, 0.1, 1], multiplicity_bins=[2, 3, 4], q_max=0.5
    )
    radii = [part.fit.radius for part in result.by_multiplicity.values()]
    assert radii == pytest.approx([HBAR_C / 0.2, HBAR_C / 0.1], rel=0.12)
    np.testing.assert_allclose(
        sum(part.pairs.values() for part in result.by_kt.values()), result.pairs.values()
    )
    for suffix in "root", "yoda", "json", "csv":
        result.save(tmp_path / f"c.{suffix}")
    with uproot.open(tmp_path / "c.root") as file:
        np.testing.assert_allclose(file["correlation"].errors(), np.nan_to_num(result.error))
        counts = file["reference_pairs"].values()[10] * 3000
        assert file["reference_pairs"].errors()[10] == pytest.approx(counts**0.5 / 3000, rel=0.3)
    for name in "c.yoda", "c.csv":
        read = read_measurement(tmp_path / name).data
        np.testing.assert_allclose(read.value, result.value[np.isfinite(result.error)])
    assert len(json.loads((tmp_path / "c.json").read_text())["slices"]) == 4


def test_a_long_tail_of_weights_is_warned_of():
    dense, dilute = (events(2000, 8, 0, spread) for spread in (0.22, 0.7))
    assert "long tail" in str(mcbe.correlate(dense, mcbe.weigh(dense, 0.2)))
    assert "long tail" not in str(mcbe.correlate(dilute, mcbe.weigh(dilute, 0.2)))


def test_k_t_is_the_pair_s_mean_and_a_plot_shows_the_warnings():
    sample = events(15, 2, 0)
    result = mcbe.correlate(sample, reference=sample, kt_bins=[0, 0.15, 9], q_max=9)
    soft = sum(np.hypot(*event.momenta[:, :2].mean(axis=0)) < 0.15 for event in sample)
    assert 15 * result.by_kt[0, 0.15].pairs.values().sum() == pytest.approx(soft)
    calm = replace(result, warnings=())
    shown = [mcbe.plots.correlation(x, ax=Figure().subplots()) for x in (result, calm)]
    assert ["warning" in ax.get_title("right") for ax in shown] == [True, False]


def test_mixed_events_of_generate_come_from_different_chains():
    """Against weighted pairs in plain NumPy. The control mixes each chain with itself."""
    made = mcbe.generate(stats.norm(scale=[0.2] * 3), 2, 64 * 1500, sigma=0.2, rng=1)
    p, edges = made.momenta, np.linspace(0, 0.6, 7)

    def shares(a, b, weights=None):
        q = np.linalg.norm(a - b, axis=1)
        return np.histogram(q, edges, weights=weights)[0] / np.sum(
            len(q) if weights is None else weights
        )

    a, b = np.random.default_rng(2).normal(0, 0.2, (2, 2_000_000, 3))
    w = 1 + np.exp(-((a - b) ** 2).sum(axis=1) / 0.2**2)
    truth = shares(a, b, w) / shares(a[1:], b[:-1], w[1:] * w[:-1])
    table = dict(zip(["px", "py", "pz"], p.reshape(-1, 3).T, strict=True))
    table |= {"pdg": np.full(2 * len(p), 211), "event": np.arange(2 * len(p)) // 2}
    found = mcbe.correlate(table, metric="euclidean", q_max=0.6, bins=6)
    assert (np.abs(found.value - truth) < 4 * found.error).all()
    lag = made.chains
    own = np.mean([shares(p[lag:, i], p[:-lag, k]) for i in (0, 1) for k in (0, 1)], axis=0)
    assert (np.abs(shares(p[:, 0], p[:, 1]) / own - truth) > 6 * found.error).any()
