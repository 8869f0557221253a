"""Every kind of file that release 98246da wrote must keep opening, whole. Never rewrite them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from samples import gas

import mcbe
from mcbe._cli import main

STORED = Path(__file__).parents[1] / "stored"
EVENTS = STORED / "events.csv"
KINDS = "csv", "hepmc3", "root", "parquet"


def stored(name):
    stem, _, ending = name.partition(".")
    return STORED / f"{stem}-98246da.{ending}"


def keys(tree, above=()):
    """The path of every key in a JSON document."""
    if isinstance(tree, list):
        return set().union(*(keys(item, above) for item in tree))
    if isinstance(tree, dict):
        return set().union(*({(*above, k), *keys(v, (*above, k))} for k, v in tree.items()))
    return set()


def momenta(events):
    return np.concatenate([event.momenta[:, :3] for event in events])


def plain_momenta(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([table[axis] for axis in ("px", "py", "pz")])


@pytest.fixture(scope="module")
def peak():
    return mcbe.correlate(EVENTS, mcbe.weigh(EVENTS, 0.3), bins=4)


@pytest.mark.parametrize("kind", KINDS)
def test_weights(kind, peak):
    path = stored(f"weights.{kind}")
    found = mcbe.correlate(*([EVENTS, path] if kind == "csv" else [path]), bins=4)
    np.testing.assert_allclose(found.value, peak.value)


@pytest.mark.parametrize(
    "name", ["generated.csv", "unweighted.csv", *(f"symmetrised.{kind}" for kind in KINDS)]
)
def test_events_and_their_settings(name):
    twin = stored(name).with_suffix(".csv")
    found = momenta(mcbe.read_events(stored(name)))
    np.testing.assert_allclose(found, plain_momenta(twin), rtol=1e-9)
    assert mcbe.correlate(stored(name), reference=EVENTS).edges[-1] == pytest.approx(5 * 0.3)


@pytest.mark.parametrize("model", ["local", "global"])
def test_a_calibration_loses_nothing_when_it_is_saved_again(model, tmp_path):
    calibration = mcbe.Calibration.load(stored(f"calibration-{model}.json"))
    calibration.save(tmp_path / "c.json")
    old, new = (
        json.loads(path.read_text())
        for path in (stored(f"calibration-{model}.json"), tmp_path / "c.json")
    )
    assert (
        keys(old) - {("tables", "beta")} <= keys(new)
        and len(list(calibration.symmetrise(EVENTS, rng=1))) == 6
    )


@pytest.mark.parametrize("kind", ["csv", "json", "yoda"])
def test_correlation_functions(kind, peak):
    from mcbe._analysis.fitting.measurement import read_measurement

    found = read_measurement(stored(f"correlation.{kind}")).data
    np.testing.assert_allclose(found.value, peak.value[np.isfinite(peak.error)], rtol=1e-5)


def test_a_correlation_function_in_root(peak, tmp_path):
    import uproot

    peak.save(tmp_path / "now.root")
    with uproot.open(stored("correlation.root")) as old, uproot.open(tmp_path / "now.root") as new:
        assert old.keys() and set(old.keys()) <= set(new.keys())


def test_unfinished_weights_resume(tmp_path):
    shutil.copy(stored("journal-weigh.txt"), tmp_path / "w.csv.partial")
    resumed = mcbe.weigh(EVENTS, 0.3, output=tmp_path / "w.csv", resume=True)
    np.testing.assert_allclose(resumed.log_weight, mcbe.weigh(EVENTS, 0.3).log_weight)
    assert resumed.settings["seed"] == 1


def test_unfinished_events_resume(tmp_path):
    shutil.copy(stored("journal-symmetrise.txt"), tmp_path / "s.csv.partial")
    shutil.copy(stored("journal-symmetrise.data"), tmp_path / "s.csv.partial.data")
    mcbe.symmetrise(EVENTS, 0.3, steps=4, output=tmp_path / "s.csv", resume=True)
    assert (plain_momenta(tmp_path / "s.csv") == plain_momenta(stored("symmetrised.csv"))).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_study_opens_and_an_unfinished_one_resumes(tmp_path):
    import xarray

    old = xarray.load_dataset(stored("study.nc"))
    assert mcbe.plots.winners(old).get_legend_handles_labels()[1] == ["sis"]
    shutil.copy(stored("journal-study.txt"), tmp_path / "s.nc.partial")
    line = ["study", str(STORED / "study-1.toml"), "-o", str(tmp_path / "s.nc"), "--resume"]
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    new = xarray.load_dataset(tmp_path / "s.nc")
    assert set(old.variables) <= set(new.variables)
    np.testing.assert_array_equal(old.run_log_value, new.run_log_value)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_chains():
    import arviz

    old = arviz.from_netcdf(stored("chains.nc"))
    A = mcbe.correlation_matrix([0.1, 0.4, 0.5], 0.7)
    new = mcbe.sample(A, sampler="hmc", steps=16, chains=2, rng=1).to_arviz()
    assert old.posterior["intensity"].shape == (2, 16, 3)
    assert set(old.posterior.data_vars) <= set(new.posterior.data_vars)


def test_json_for_programs_keeps_its_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    q = 0.05 * np.arange(12)
    value = 1 + 0.8 * np.exp(-(((q + 0.025) / 0.2) ** 2))
    np.savetxt("peak.txt", np.column_stack([q, q + 0.05, value, np.full(12, 0.02)]))
    np.savetxt("p.txt", [0.1, 0.4, 0.5])
    CliRunner().invoke(main, "fit peak.txt -o fit.json")
    compared = CliRunner().invoke(main, "compare p.txt --sigma=0.7 -mexact --json --no-plot")
    Path("comparison.json").write_text(compared.stdout)
    rows = [[0.1, 0.2, 1.4, 0.05], [0.2, 0.3, 1.1, 0.05], [0.3, 0.4, 1, 0.05]]
    mcbe.tune(gas(100, 10), rows, strength=1, steps=4, output="tuned.json", rng=1)
    for name in "fit.json", "comparison.json", "tuned.json":
        old, new = (json.loads(path.read_text()) for path in (stored(name), Path(name)))
        assert not keys(old) - keys(new), name
