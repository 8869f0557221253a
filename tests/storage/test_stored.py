"""Files written by released versions, in tests/stored, must keep opening. Never rewrite them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from samples import gas, jets

import mcbe
from mcbe._cli import main

STORED = Path(__file__).parents[1] / "stored"
EVENTS = STORED / "events.csv"


def test_weights():
    expected = mcbe.correlate(EVENTS, mcbe.weigh(EVENTS, 0.3), bins=4).value
    tables = [(EVENTS, STORED / f"weights-{version}.csv") for version in (1, 2)]
    for arguments in *tables, (STORED / "weights-1.hepmc3",):
        np.testing.assert_allclose(mcbe.correlate(*arguments, bins=4).value, expected)


def test_journal(tmp_path):
    shutil.copy(STORED / "journal-1.txt", tmp_path / "w.csv.partial")
    resumed = mcbe.weigh(EVENTS, 0.3, output=tmp_path / "w.csv", resume=True)
    np.testing.assert_allclose(resumed.log_weight, mcbe.weigh(EVENTS, 0.3).log_weight)
    assert resumed.settings["seed"] == 1


@pytest.mark.parametrize(
    "name",
    [
        "generated-1.csv",
        "generated-2.csv",
        "unweighted-1.csv",
        "unweighted-2.csv",
        "symmetrised-1.csv",
        "symmetrised-1.hepmc3",
    ],
)
def test_events_bring_their_settings(name):
    assert mcbe.correlate(STORED / name, reference=EVENTS).edges[-1] == pytest.approx(5 * 0.3)


def test_a_tune_keeps_its_keys(tmp_path):
    rows = [[0.1, 0.2, 1.4, 0.05], [0.2, 0.3, 1.1, 0.05], [0.3, 0.4, 1, 0.05]]
    mcbe.tune(gas(100, 10), rows, strength=1, steps=4, output=tmp_path / "t.json", rng=1)
    old, new = (json.loads(p.read_text()) for p in (STORED / "tuned-1.json", tmp_path / "t.json"))
    assert old.keys() <= new.keys()


def test_a_calibration_gives_the_events_that_it_gave(tmp_path):
    sizes = np.resize([15, 24, 36, 30], 24)
    events = [mcbe.Event(e.pdg[:n], e.momenta[:n]) for e, n in zip(jets(3000), sizes, strict=False)]
    mcbe.Calibration.load(STORED / "calibration-1.json").save(tmp_path / "again.json")
    expected = np.loadtxt(STORED / "calibration-1-pions.txt")
    assert not np.allclose(np.concatenate([e.momenta[e.pdg == 211, 0] for e in events]), expected)
    for path in STORED / "calibration-1.json", tmp_path / "again.json":
        moved = mcbe.Calibration.load(path).symmetrise(events, rng=2)
        found = np.concatenate([e.momenta[e.pdg == 211, 0] for e in moved])
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_newer_format_is_refused(tmp_path):
    shutil.copy(STORED / "weights-1.csv", tmp_path / "w.csv")
    settings = json.loads((STORED / "weights-1.csv.json").read_text()) | {"mcbe_format_version": 99}
    (tmp_path / "w.csv.json").write_text(json.dumps(settings))
    with pytest.raises(ValueError, match="upgrade mcbe"):
        mcbe.correlate(EVENTS, tmp_path / "w.csv")


def test_weights_without_their_settings_warn(tmp_path):
    shutil.copy(STORED / "weights-1.csv", tmp_path)
    assert "settings of the weights are missing" in str(
        mcbe.correlate(EVENTS, tmp_path / "weights-1.csv")
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_results_that_other_libraries_open(tmp_path):
    import arviz
    import xarray

    from mcbe._analysis.fitting.measurement import read_measurement
    from mcbe._studies.study_file import read_study

    data = xarray.load_dataset(STORED / "study-1.nc")
    assert (
        mcbe.plots.winners(data).get_legend_handles_labels()[1] == ["sis"]
        and mcbe.plots.scaling(data).lines
    )
    assert set(data.data_vars) <= set(mcbe.study(**read_study(STORED / "study-1.toml")).data_vars)
    assert arviz.from_netcdf(STORED / "chains-1.nc").posterior["intensity"].shape == (2, 16, 3)
    now = mcbe.correlate(EVENTS, STORED / "weights-1.csv", bins=4)
    then = read_measurement(STORED / "correlation-1.csv").data
    np.testing.assert_allclose(then.value, now.value[np.isfinite(now.error)], rtol=1e-5)
    np.savetxt(tmp_path / "p.txt", [0.1, 0.4, 0.5])
    line = ["compare", str(tmp_path / "p.txt"), "--sigma=0.7", "-mexact", "--json", "--no-plot"]
    old, new = (
        json.loads((STORED / "comparison-1.json").read_text()),
        json.loads(CliRunner().invoke(main, line).stdout),
    )
    assert old.keys() <= new.keys() and old["results"][0].keys() <= new["results"][0].keys()
    assert old["results"][0]["value"] == pytest.approx(new["results"][0]["value"])
