import csv
import json
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import awkward as ak
import numpy as np
import pyhepmc
import pytest
from samples import KINDS, gas, gen_event, toy_events, write
from support import calibrated, invariant_matrix, on_shell, subset_permanent

import mcbe


def log_weight(event, sigma=0.2, keep=True):
    species = (event.momenta[(event.pdg == code) & keep] for code in (211, -211, 111))
    return sum(math.log(subset_permanent(invariant_matrix(p, sigma))) for p in species)


def test_the_weight_is_the_product_over_species():
    events = toy_events(size=25)
    weights = mcbe.weigh(iter(events), 0.2)
    np.testing.assert_allclose(weights.log_weight, [log_weight(e) for e in events], atol=1e-10)
    assert weights.n.tolist() == [(event.pdg != 2212).sum() for event in events]
    assert weights.reliable.all() and not weights.rel_error.any()


def test_errors_of_sampled_weights_are_calibrated():
    events = toy_events(100, size=36)
    weights = mcbe.weigh(events, 0.3, method="sis", rng=0)
    z = (weights.log_weight - [log_weight(event, 0.3) for event in events]) / weights.rel_error
    assert calibrated(z) and not calibrated(2 * z) and not calibrated(z + 0.03 / weights.rel_error)
    assert np.median(weights.rel_error) < 0.01


def test_public_files_against_an_independent_sum(shared_events):
    checked = 0
    for path in shared_events.glob("*.*[0-9z]"):
        # Sixteen of each species at most: the oracle's cost doubles with every particle.
        events = []
        for event in list(mcbe.read_events(path))[:20]:
            rows = np.concatenate([np.flatnonzero(event.pdg == c)[:16] for c in (211, -211, 111)])
            events.append(mcbe.Event(event.pdg[rows], event.momenta[rows]))
        expected = [log_weight(event) for event in events]
        np.testing.assert_allclose(mcbe.weigh(events, 0.2).log_weight, expected, atol=1e-6)
        checked += len(events)
    assert checked == 58


def test_every_kind_of_input_gives_the_same_weights():
    events = toy_events()
    expected = mcbe.weigh(events, 0.2).log_weight
    dicts = [
        dict(zip(["px", "py", "pz", "E"], e.momenta.T, strict=True), pdg=e.pdg) for e in events
    ]
    jagged = ak.Array(dicts)
    pt = np.hypot(jagged.px, jagged.py)
    polar = {"pt": pt, "eta": np.arcsinh(jagged.pz / pt), "phi": np.arctan2(jagged.py, jagged.px)}
    polar |= {"mass": 0 * pt + 0.13957, "pdgId": jagged.pdg}
    run = pyhepmc.GenRunInfo()
    for source in (
        dicts,
        jagged,
        ak.zip({f"GenPart_{name}": column for name, column in polar.items()}),
        iter([jagged[:2], jagged[2:]]),
        [gen_event(event, run) for event in events],
    ):
        np.testing.assert_allclose(mcbe.weigh(source, 0.2).log_weight, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "direct"),
    [
        ("hepmc3", "ancestry"),
        ("hepmc3", "vertex"),
        ("hepmc2", True),
        ("oscar1997", True),
        ("urqmd", True),
    ],
)
def test_direct_pions(tmp_path, kind, direct):
    events = toy_events()
    weights = mcbe.weigh(write(tmp_path / "e", events, kind), 0.2, direct=direct)
    expected = [log_weight(event, keep=np.arange(12) > 0) for event in events]
    np.testing.assert_allclose(weights.log_weight, expected, atol=1e-9)
    assert not np.allclose(expected, [log_weight(event) for event in events])


def test_direct_needs_vertices_or_ancestry(tmp_path):
    with pytest.raises(ValueError, match="neither production vertices nor ancestry"):
        mcbe.weigh(write(tmp_path / "e", toy_events(), "oscar2013"), 0.2, direct=True)


def varied_events(count=1500):
    rng = np.random.default_rng(0)
    return [
        mcbe.Event(
            [211] * n, on_shell(rng.normal(0, 0.25, (n, 3))), weight=rng.uniform(0.5, 2), number=i
        )
        for i, n in enumerate(rng.integers(1, 9, count).tolist())
    ]


def test_normalisation_keeps_the_multiplicity():
    events = varied_events()
    raw, by_n, fitted = (
        mcbe.weigh(events, 0.2, normalise=k) for k in (None, "multiplicity", "fit")
    )
    g, n = raw.generator_weight, raw.n
    assert np.average(n, weights=g * np.exp(raw.log_weight)) > np.average(n, weights=g) + 0.5
    np.testing.assert_allclose(np.bincount(n, g * np.exp(by_n.log_weight)), np.bincount(n, g))
    w = g * np.exp(fitted.log_weight)
    assert (w.sum(), w @ n) == pytest.approx((g.sum(), g @ n))
    fit = fitted.settings["fit"]
    np.testing.assert_allclose(
        raw.log_weight - fitted.log_weight, fit["log_c"] + n * math.log(fit["V"])
    )
    assert fitted.ess == pytest.approx(w.sum() ** 2 / (w**2).sum())
    assert not by_n.warnings


def test_poor_samples_are_warned_of():
    assert "dominate" in str(mcbe.weigh(toy_events(200, size=60, spread=0.15), 0.2, rng=0))
    assert "erases" in str(mcbe.weigh(varied_events(20), 0.2, normalise="multiplicity"))
    protons = mcbe.weigh([mcbe.Event([2212], [[0, 0, 0, 1]])], 0.2)
    assert protons.log_weight.tolist() == [0] and "no event has any" in protons.warnings[0]


def test_csv_output_and_its_settings(tmp_path):
    events = [
        replace(event, number=label)
        for event, label in zip(toy_events(3), ["=1+1", "007", 5], strict=True)
    ]
    source, output = write(tmp_path / "e", events, "table"), tmp_path / "w.csv"
    weights = mcbe.weigh(source, 0.2, output=output, rng=3)
    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert [row["event"] for row in rows] == ["'=1+1", "007", "5"]
    assert [float(row["log_weight"]) for row in rows] == weights.log_weight.tolist()
    settings = json.loads((tmp_path / "w.csv.json").read_text())
    assert (settings["seed"], settings["sigma"], settings["mcbe_format_version"]) == (3, [0.2], 4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["e", "w.csv", "w.csv.json"]
    with pytest.raises(FileExistsError, match="--overwrite"):
        mcbe.weigh(source, 0.2, output=output)
    with pytest.raises(FileExistsError, match="is an input"):
        mcbe.weigh(
            source.rename(tmp_path / "e.csv"), 0.2, output=tmp_path / "e.csv", overwrite=True
        )


@pytest.mark.parametrize("kind", KINDS)
def test_hepmc_output_has_one_more_weight(tmp_path, kind):
    has_weights = kind.startswith("hepmc")
    events = [replace(event, weight=2.5 if has_weights else 1) for event in toy_events()]
    source, output = write(tmp_path / "e", events, kind), tmp_path / "w.hepmc3"
    weights = mcbe.weigh(source, 0.2, output=output)
    with pyhepmc.open(output) as file:
        for event, value in zip(file, weights.log_weight, strict=True):
            assert event.weight("BoseEinstein") == pytest.approx(event.weights[0] * math.exp(value))
            if has_weights:
                assert (event.weight("nominal"), event.weight("varied")) == (2.5, 0.123456789)
            assert "mcbe" in event.run_info.attributes
    np.testing.assert_allclose(mcbe.weigh(output, 0.2).log_weight, weights.log_weight)
    with pytest.raises(ValueError, match="already have"):
        mcbe.weigh(output, 0.2, output=tmp_path / "again.hepmc3")


def test_a_bad_event_keeps_the_earlier_rows(tmp_path):
    events = toy_events(300)
    events[200].momenta[:, 3] = 0.001
    source, output = write(tmp_path / "e", events, "hepmc3"), tmp_path / "w.csv"
    with pytest.raises(ValueError, match=r"e, event 201 \(the 201st\).*E < \|p\|"):
        mcbe.weigh(source, 0.2, output=output)
    assert not output.exists()
    assert len((tmp_path / "w.csv.partial").read_text().splitlines()) == 2 + 200
    with pytest.raises(FileExistsError, match="--resume"):
        mcbe.weigh(source, 0.2, output=output)
    with pytest.raises(ValueError, match="sigma changed"):
        mcbe.weigh(source, 0.3, output=output, resume=True)
    write(source, toy_events(300), "hepmc3")
    with pytest.raises(ValueError, match="input_sha256 changed"):
        mcbe.weigh(source, 0.2, output=output, resume=True)
    assert len((tmp_path / "w.csv.partial").read_text().splitlines()) == 2 + 200


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"species": "2212"}, "not a boson"),
        ({"species": "pion"}, "unknown species"),
        ({"normalise": "yes"}, "normalise"),
        ({"output": "w.txt"}, "csv or .hepmc3"),
        ({"resume": True}, "resume needs"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.weigh(toy_events(), 0.2, **options)


def test_a_smooth_normalisation_keeps_three_moments():
    weights = mcbe.weigh(varied_events(), 0.4, normalise="smooth")
    g, powers = weights.generator_weight, np.vander(weights.n, 4)
    np.testing.assert_allclose(g * np.exp(weights.log_weight) @ powers, g @ powers)
    assert not np.allclose(g * np.exp(weights.log_raw_weight) @ powers, g @ powers)


def test_warnings_of_single_events_reach_the_sample():
    events = toy_events(3, size=30)
    weights = mcbe.weigh(events, 0.3, method="sis", rtol=1e-6, max_seconds=0.01, rng=0)
    assert "rtol = 1e-06 was missed in 3 events" in str(weights)
    assert "was missed" in str(mcbe.correlate(events, weights))
    assert "mcbe symmetrise" in str(
        mcbe.weigh(toy_events(100, size=60, spread=0.15), 0.2, rtol=0.3, rng=0)
    )


def test_an_unreliable_species_makes_its_event_unreliable():
    crowded = mcbe.Event([211] * 14, on_shell(np.random.default_rng(0).normal(0, 0.1, (14, 3))))
    weights = mcbe.weigh([crowded], 0.1, method="one-loop")
    assert not weights.reliable[0] and "unreliable" in str(weights)


def test_an_unweighted_event_keeps_the_ratios_of_its_weights(tmp_path):
    events = [replace(event, weight=0.5) for event in toy_events(20)]
    mcbe.unweight(
        write(tmp_path / "in", events, "hepmc3"), 0.2, output=tmp_path / "u.hepmc3", rng=0
    )
    with pyhepmc.open(tmp_path / "u.hepmc3") as file:
        weights = [event.weights for event in file]
    np.testing.assert_allclose(weights, [[1, 0.123456789 / 0.5]] * len(weights))
    assert weights


@pytest.mark.parametrize("label", ["=1+1", "+cmd", "-cmd", "@SUM(A1)"])
def test_no_label_becomes_a_formula(tmp_path, label):
    mcbe.weigh([replace(toy_events(1)[0], number=label)], 0.2, output=tmp_path / "w.csv")
    assert (tmp_path / "w.csv").read_text().splitlines()[1].startswith(f"'{label},")


def test_a_source_that_fails_is_no_short_sample():
    def events():
        yield from toy_events(200)
        raise ValueError("the generator broke")

    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="the generator broke"):
        mcbe.weigh(events(), 0.2, executor=pool)


def test_samples_dial_the_noise_and_keep_the_weight_unbiased():
    events = gas(1, 12)[:1] * 150
    exact, noise = mcbe.weigh(events[:1], 0.5).log_weight[0], {}
    for samples in 8, 512:
        weights = mcbe.weigh(events, 0.5, method="sis", samples=samples, rng=0)
        ratios = np.exp(weights.log_weight - exact)
        noise[samples] = ratios.std()
        assert abs(ratios.mean() - 1) < 4 * noise[samples] / len(events) ** 0.5
        assert not any("rtol" in text or "ignored" in text for text in weights.warnings)
    assert 6 < noise[8] / noise[512] < 11
    # The default rtol of unweight is loose, and must not cut the samples short.
    fine = mcbe.unweight(events[:20], 0.5, method="sis", samples=8192, rng=0).weights
    assert fine.rel_error.max() < noise[512] / 3
    with pytest.warns(UserWarning, match="--samples"):
        assert "no weight was sampled" in str(mcbe.weigh(events[:1], 0.5, samples=8))
