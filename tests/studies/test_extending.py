"""`resume=True` on a finished study."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from stand_ins import Known, without_series  # noqa: F401
from support import event

import mcbe
from mcbe._studies.study_file import read_study

STORED = Path(__file__).parents[1] / "stored"
TIMES = ["run_seconds", "seconds", "variance_time"]


class Fickle(Known):
    """It refuses one run in ten, and counts the others."""

    calls = 0

    def prepare(self, A, rng):
        if rng.random() < 0.1:
            raise mcbe.MethodError(f"refused at {rng.integers(1000)}")
        Fickle.calls += 1
        return super().prepare(A, rng)


def assert_same(first, second):
    xr.testing.assert_identical(first.drop_vars(TIMES), second.drop_vars(TIMES))


@pytest.mark.long
@settings(max_examples=6)
@given(st.integers(1, 20), st.integers(0, 16), st.integers(1, 2), st.booleans(), st.integers(0, 9))
def test_an_extended_study_equals_the_larger_one(tmp_path_factory, first, more, events, own, seed):
    path, matrices = tmp_path_factory.mktemp("study") / "s.nc", [event(4, 0), event(4, 1)]
    small = {"families": {"p": "paper", "m": matrices[:1]}, "n": 4, "samples": 32, "events": events}
    large = {"families": {"c": "constant", "m": matrices, "p": "paper"}, "n": [3, 4], "events": 2}
    large["samples"] = {"k": [16, 32], "naive": 64} if own else [16, 32]
    estimators = ["naive", Fickle("k")]
    mcbe.study(Fickle("k"), n=3, replicates=1)  # The first use of an estimator warms it up.
    Fickle.calls = 0
    before = mcbe.study(Fickle("k"), replicates=first, output=path, rng=seed, **small)
    grown = mcbe.study(estimators, replicates=first + more, output=path, resume=True, **large)
    in_steps, Fickle.calls = Fickle.calls, 0
    assert_same(grown, mcbe.study(estimators, replicates=first + more, rng=seed, **large))
    assert in_steps == Fickle.calls
    kept = grown.run_seconds.reindex_like(before.run_seconds).where(before.run_seconds.notnull())
    xr.testing.assert_equal(kept, before.run_seconds)
    xr.testing.assert_identical(xr.load_dataset(path), grown)


@pytest.mark.long
@pytest.mark.usefixtures("without_series")
def test_a_refined_reference_is_refined_again_as_it_would_be_afresh(tmp_path):
    shared = {
        "estimators": "importance",
        "n": 36,
        "replicates": 4,
        "reference_rtol": 0.01,
        "rng": 1,
    }
    small = mcbe.study(samples=512, output=tmp_path / "s.nc", **shared)
    assert json.loads(small.attrs["refinements"])
    assert_same(small, mcbe.study(samples=512, output=tmp_path / "s.nc", resume=True, **shared))
    grown = mcbe.study(samples=[512, 8192], output=tmp_path / "s.nc", resume=True, **shared)
    assert grown.reference_error < small.reference_error
    assert_same(grown, mcbe.study(samples=[512, 8192], **shared))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "s.nc"
    options = {"estimators": Known("k"), "families": event(4), "samples": 32, "replicates": 2}
    mcbe.study(**options, output=path, rng=1)
    return path, options


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rng": 2}, "seed changed"),
        ({"replicates": 1}, "replicates fell from 2 to 1"),
        ({"samples": 64}, "'k' lacks the budget 32"),
        ({"samples": None, "rtol": 0.1}, "budget changed"),
        ({"estimators": "sis"}, "estimators lacks 'k'"),
        ({"estimators": Known("k", 0.1)}, "'k' changed"),
        ({"families": event(4, 1)}, "event 0 of 'matrix' at n = 4 changed"),
        ({"max_seconds": 5}, "max_seconds changed"),
        ({"csv": "other.csv"}, "other.csv exists"),
    ],
)
def test_what_would_lose_or_mix_runs_is_refused(finished, tmp_path, monkeypatch, change, cause):
    monkeypatch.chdir(tmp_path)
    stored, options = finished
    shutil.copy(stored, "s.nc")
    Path("other.csv").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises((ValueError, FileExistsError), match=cause):
        mcbe.study(**options | change, output="s.nc", resume=True)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.long
def test_a_killed_extension_keeps_the_old_study_and_continues(tmp_path):
    files = {"output": tmp_path / "s.nc", "csv": tmp_path / "s.csv", "resume": True}
    shared = {"samples": 32, "replicates": 2, "rng": 1}
    small = mcbe.study(Known("k"), n=3, **files, **shared)
    with pytest.raises(RuntimeError, match="stopped"):
        mcbe.study(Known("k", fail_at=5), n=[3, 4, 5], **files, **shared)
    xr.testing.assert_identical(xr.load_dataset(files["output"]), small)
    grown = mcbe.study(Known("k", fail_at=4), n=[3, 4, 5], **files, **shared)
    assert_same(grown, mcbe.study(Known("k"), n=[3, 4, 5], **shared))
    assert len(files["csv"].read_text().splitlines()) == 4


def test_the_journal_of_an_earlier_release_is_continued(tmp_path):
    shutil.copy(STORED / "journal-study-98246da.txt", tmp_path / "s.nc.partial")
    data = mcbe.study("sis", n=4, rtol=0.05, replicates=2, output=tmp_path / "s.nc", resume=True)
    assert data.run_seconds.values.ravel()[0] == 0.001263365999875532
    assert data.log_reference.item() == pytest.approx(1.456679820463303, abs=1e-12)


@pytest.mark.parametrize("name", ["study-1.nc", "study-98246da.nc"])
def test_a_study_of_an_earlier_release_gives_its_matrix_and_is_extended(tmp_path, name):
    old = xr.load_dataset(shutil.copy(STORED / name, tmp_path / "s.nc"))
    exact = mcbe.estimate(mcbe.study_matrix(old), "exact").log_value
    assert exact == pytest.approx(old.log_reference.item(), abs=1e-12)
    with pytest.warns(UserWarning, match="earlier release"):
        new = mcbe.study("sis", n=4, rtol=0.05, replicates=5, output=tmp_path / "s.nc", resume=True)
    for key in "run_log_value", "run_level":
        np.testing.assert_allclose(new[key].sel(replicate=[0, 1]), old[key], rtol=1e-6)
    assert new.run_log_value.count() == 5 and new.gap.notnull().all()


def test_a_corrected_or_withdrawn_value_is_taken_and_the_runs_are_kept(tmp_path):
    files, A = {"output": tmp_path / "s.nc", "resume": True}, event(4)
    first = mcbe.study("sis", {"m": [(A, 1.0)]}, samples=32, replicates=2, rng=1, **files)
    for entry, value in ((A, 2.0), 2), (A, mcbe.estimate(A, "exact").log_value):
        data = mcbe.study("sis", {"m": [entry]}, samples=32, replicates=2, **files)
        assert data.log_reference.item() == value and data.run_seconds.equals(first.run_seconds)
        assert data.bias.item() == pytest.approx(np.expm1(first.run_log_value - value).mean())


def test_a_numeric_label_is_its_number(tmp_path):
    shared = {"n": 3, "replicates": 1, "output": tmp_path / "s.nc", "resume": True}
    first = mcbe.study({4: "sis"}, {1: "paper"}, samples={4.0: 32}, **shared)
    families = dict.fromkeys(np.array([1, 0.1 + 0.2, 2]), "paper")
    grown = mcbe.study({4.0: "sis"}, families, samples={4: 32}, **shared)
    assert grown.family.values.tolist() == ["1", "0.3", "2.0"]
    assert grown.run_seconds.sel(family=["1"]).equals(first.run_seconds)


def test_a_study_file_names_a_proposal_and_cannot_swap_it(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "own_laws.py").write_text(
        "from scipy import stats\n"
        "def wide(integrand): return stats.norm(scale=1.6)\n"
        "def wider(integrand): return stats.norm(scale=2)\n"
    )

    def run(name):
        entry = f'{{ name = "importance", proposal = "own_laws:{name}" }}'
        (tmp_path / "s.toml").write_text(f"estimators = [{entry}]\nn = 2\nsamples = 512\nseed = 1")
        return mcbe.study(**read_study(tmp_path / "s.toml"), output=tmp_path / "s.nc", resume=True)

    data = run("wide")
    assert abs(data.bias) < 4 * data.bias_error and data.proposal.item() not in ("smooth", "tilt")
    for name, cause in ("wider", "'importance' changed"), ("absent", "cannot load"):
        with pytest.raises(ValueError, match=cause):
            run(name)
