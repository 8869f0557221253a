import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import sparse
from stand_ins import Known, without_series  # noqa: F401
from support import event

import mcbe
from mcbe._storage.versions import VERSIONS
from mcbe._studies.results import Results
from mcbe.families import Uniform


@pytest.fixture(scope="module")
def data():
    estimators = [Known("_fair $x^$"), Known("biased", 0.03), "one-loop", "importance-gaussian"]
    return mcbe.study(
        estimators, n=[4, 6], samples=[256, 1024, 4096], events=2, replicates=50, rng=0
    )


def test_summaries_against_known_values(data):
    fair, biased = data.isel(estimator=0), data.sel(estimator="biased")
    assert (abs(fair.bias) < 4 * fair.bias_error).all()
    assert (abs(biased.bias - 0.03) < 4 * biased.bias_error).all()
    expected = np.sqrt(0.25 / fair.budget / 100)
    between = fair.run_deviation.mean("replicate").std("event", ddof=1) / np.sqrt(2)
    assert float((fair.bias_error / np.maximum(expected, between)).mean()) == pytest.approx(
        1, abs=0.1
    )
    assert np.unique(fair.run_log_value).size == fair.run_log_value.size
    assert float((fair.variance * fair.budget).mean()) == pytest.approx(0.25, rel=0.2)
    assert float(fair.coverage.mean()) == pytest.approx(0.95, abs=0.03)
    assert float(biased.coverage.sel(budget=4096).mean()) < 0.15
    assert float(fair.rate.mean()) == pytest.approx(-0.5, abs=0.08)
    assert float((fair.ess / fair.budget).mean()) == pytest.approx(0.8, abs=0.02)
    assert data.coverage.sel(estimator="one-loop").isnull().all()
    assert (data.reference_method == "exact").all()


@pytest.mark.long
def test_files_workers_and_resuming(tmp_path):
    options = {"n": [3, 4, 5], "samples": 64, "replicates": 3, "rng": 1}
    whole = mcbe.study(
        Known("k"), output=tmp_path / "a.nc", csv=tmp_path / "a.csv", jobs=2, **options
    )
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), whole)
    assert whole.attrs["mcbe_format_version"] == VERSIONS["study"]
    assert "numpy" in json.loads(whole.attrs["versions"])
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 4
    with pytest.raises(RuntimeError, match="stopped"):
        mcbe.study(Known("k", fail_at=5), output=tmp_path / "b.nc", **options)
    with pytest.raises(ValueError, match="replicates changed"):
        mcbe.study(Known("k"), output=tmp_path / "b.nc", resume=True, **options | {"replicates": 4})
    resumed = mcbe.study(Known("k", fail_at=3), output=tmp_path / "b.nc", resume=True, **options)
    xr.testing.assert_equal(resumed.run_log_value, whole.run_log_value)


@pytest.mark.long
def test_references_and_refusals():
    data = mcbe.study(
        ["exact", "sweep"], ["paper", "constant"], n=70, rtol=0.05, replicates=2, rng=0
    )
    assert data.reference_method.values.ravel().tolist() == ["series", "closed form"]
    assert data.rmse.sel(estimator="exact").isnull().all()
    assert "out of reach" in data.refusal.values.flat[0]
    ax = mcbe.plots.winners(data, ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["sweep"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"estimators": ["naive", "swep"]}, r"estimators\[1\].*did you mean 'sweep'"),
        ({"estimators": [{"name": "sweep", "widht": 4}]}, r"estimators\[0\].*'widht'"),
        ({"estimators": ["naive", "naive"]}, "appears twice"),
        ({"estimators": ["no_such_module:X"]}, "cannot load"),
        ({"families": [{"name": "uniform", "width": -1}]}, r"families\[0\]: width"),
        ({"n": [5, "six"]}, r"n\[1\]"),
        ({"n": 50_000}, "limit"),
        ({"rtol": 0.1}, "either samples or rtol"),
        ({"replicates": 0}, "replicates"),
        ({"n": None}, "give n"),
        ({"families": lambda n, rng: np.eye(4)}, r"asked for n = 5, but returned shape \(4, 4\)"),
        ({"families": np.eye(4)}, "no matrix of these sizes, only of 4"),
        ({"families": np.eye(5), "n": [5, 6]}, "no family has a matrix of size 6"),
        ({"families": [np.eye(5), np.tri(5)]}, "matrix 1: the matrix must be symmetric"),
        ({"families": __file__}, "needs a sigma"),
        ({"families": 3}, "a family must be"),
        ({"samples": {"naiv": [64]}}, "samples: unknown estimator 'naiv'"),
        ({"estimators": ["naive", "sis"], "samples": {"naive": 64}}, "no budgets for 'sis'"),
        ({"samples": {"naive": [64, 1]}}, r"samples\['naive'\]\[1\]"),
    ],
)
def test_mistakes_name_their_key(change, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.study(**{"estimators": "naive", "n": 5, "samples": 100} | change)


@pytest.mark.usefixtures("without_series")
@pytest.mark.long
def test_a_sampled_reference_is_refined_and_its_error_counted():
    data = mcbe.study("importance", n=40, samples=[1024, 4096, 16384], replicates=24, rng=0)
    assert (abs(data.bias) < 4 * data.bias_error).all() and not data.reference_limited.any()
    assert float(data.rate.squeeze()) < -0.4 and (data.reference_error < data.rmse.min() / 3).all()


@pytest.mark.usefixtures("without_series")
@pytest.mark.long
def test_cells_that_the_reference_limits_are_marked(monkeypatch):
    monkeypatch.setattr(Results, "targets", lambda _: {})
    data = mcbe.study(
        "importance", n=40, samples=[4096, 16384], replicates=12, reference_rtol=0.05, rng=0
    )
    assert data.reference_limited.all() and data.rate.isnull().all()
    assert (abs(data.bias) < 4 * data.bias_error).all()
    ax = mcbe.plots.scaling(data, ax=Figure().subplots())
    assert "limited by the reference" in ax.get_legend_handles_labels()[1]


def test_the_series_is_the_reference_and_its_bound_has_no_coverage():
    data = mcbe.study(["series", "importance"], n=40, samples=1024, replicates=12, rng=0).squeeze()
    assert data.reference_method == "series" and data.reference_error < 1e-9
    assert data.error_is_bound.values.tolist() == [1, 0]
    assert data.coverage.notnull().values.tolist() == [False, True]
    sampled = data.sel(estimator="importance")
    assert abs(sampled.bias) < 4 * sampled.bias_error


@pytest.mark.long
def test_the_variance_s_error_is_its_scatter():
    """Each family label is a study of its own, of weights with the variance ¼."""
    same = dict.fromkeys(range(60), np.array([[1, 0.5], [0.5, 1]]))
    data = mcbe.study(Known("k"), same, samples=16, replicates=48, rng=0).squeeze()
    assert float(data.variance_per_sample.mean()) == pytest.approx(0.25, rel=0.1)
    ratio = float(np.sqrt((data.variance_error**2).mean()) / data.variance.std(ddof=1))
    assert ratio == pytest.approx(1, abs=0.28)  # Three errors of a deviation from 60 values.


@pytest.mark.long
def test_what_the_dataset_says_of_each_event():
    data = mcbe.study(["naive", "one-loop"], n=3, events=2, samples=2048, replicates=200, rng=0)
    for number in range(2):
        one = data.sel(event=number).squeeze()
        A = mcbe.study_matrix(one)
        exact, loop = mcbe.estimate(A, "exact"), mcbe.estimate(A, "one-loop")
        assert one.log_reference == exact.log_value
        assert float(one.log_one_loop) == pytest.approx(loop.log_value, abs=1e-12)
        assert float(one.one_loop_correction) == pytest.approx(exact.value / loop.value)
        assert float(one.naive_variance) == pytest.approx(mcbe.known.naive_variance(A).value)
        for _ in range(200):
            A = A / np.sqrt(np.outer(A.sum(axis=0), A.sum(axis=0)))
        assert float(one.gap) == pytest.approx(1 - np.linalg.eigvalsh(A)[-2])
    naive = data.sel(estimator="naive").squeeze()
    assert abs(naive.variance - data.naive_variance.mean() / 2048) < 4 * naive.variance_error
    assert (data.variance.sel(estimator="one-loop") == 0).all()


@pytest.mark.long
def test_the_exact_naive_variance_counts_each_block_s_samples():
    pair = [[1, 0.5], [0.5, 1]]
    A = sparse.block_diag([pair, pair, pair, [[2.0]]])
    indefinite = [[1, 2], [2, 1]]
    data = mcbe.study("naive", {"a": A, "b": indefinite}, samples=512, replicates=200, rng=0)
    one = data.sel(family="a", n=7).squeeze()
    assert abs(one.variance - one.naive_variance / one.samples) < 4 * one.variance_error
    assert one.variance_error < 0.15 * one.variance  # So a factor of three would show.
    assert data.naive_variance.sel(family="b").isnull().all()


def test_given_matrices_set_the_sizes():
    listed = [event(4, 0), event(6, 1), event(4, 2)]
    families = {"list": listed, "one": (event(5), 1.5), "paper": "paper"}
    data = mcbe.study("sis", families, samples=256, replicates=8, rng=0)
    assert data.n.values.tolist() == [4, 5, 6]
    assert data.log_reference.count("event").values.tolist() == [[2, 0, 1], [0, 1, 0], [1, 1, 1]]
    third = data.sel(family="list", n=4, event=1)
    assert third.event_label == "2" and np.array_equal(mcbe.study_matrix(third), listed[2])
    assert data.log_reference.sel(family="one", n=5, event=0) == 1.5
    # The places that a family leaves empty change none of its summaries.
    alone = mcbe.study("sis", {"list": [listed[1]]}, samples=256, replicates=8, rng=0)
    for name in "bias", "bias_error", "variance", "variance_error", "rmse", "rmse_error":
        assert data[name].sel(family="list", n=6).item() == pytest.approx(alone[name].item())
    with pytest.raises(ValueError, match="no event 1 at n = 6"):
        mcbe.study_matrix(data.sel(family="list", n=6, event=1))
    with pytest.raises(ValueError, match="select one family"):
        mcbe.study_matrix(data)
    with pytest.warns(UserWarning, match="events is ignored"):
        assert mcbe.study("exact", listed, events=5, replicates=1).sizes["family"] == 1


def test_a_matrix_that_is_not_stored_is_drawn_again_and_checked(monkeypatch):
    monkeypatch.setattr("mcbe._studies.matrices._MOST_STORED", 20)

    def own(n, rng):
        return Uniform(3)(n, rng)

    data = mcbe.study("exact", own, n=4, events=2, replicates=1, rng=0)
    for number, source in enumerate([None, own]):
        A = mcbe.study_matrix(data.sel(event=number), source=source)
        assert mcbe.estimate(A, "exact").log_value == data.log_reference.sel(event=number)
    with pytest.raises(ValueError, match="source="):
        mcbe.study_matrix(data.sel(event=1))
    with pytest.raises(ValueError, match="another matrix"):
        mcbe.study_matrix(data.sel(event=1), source=Uniform(3.01))


@pytest.mark.long
def test_the_events_of_a_file_through_a_study_file(tmp_path, monkeypatch):
    from click.testing import CliRunner

    from mcbe._cli.studying import study

    rng, rows, momenta = np.random.default_rng(0), ["event,pdg,px,py,pz,E"], {}
    for label, n in (7, 3), (8, 1), (9, 5), (10, 3), (11, 4):
        p = rng.normal(0, 0.2, (n + 1, 3))
        p = np.column_stack([p, np.sqrt((p**2).sum(axis=1) + 0.13957**2)])
        rows += [",".join(map(str, [label, 211 if i else -211, *q])) for i, q in enumerate(p)]
        momenta[str(label)] = p[1:]
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "e.csv").write_text("\n".join(rows) + "\n")
    np.savetxt(tmp_path / "in" / "A.txt", event(3))
    (tmp_path / "in" / "s.toml").write_text(
        'estimators = ["sis", "naive"]\nreplicates = 2\n'
        "samples = { sis = 64, naive = [256, 512] }\n"
        'families = [{ name = "events", file = "e.csv", sigma = 0.3, first = 4 },\n'
        '            { name = "matrix", file = "A.txt", label = 0 }]\n'
    )
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(study, ["in/s.toml"], catch_exceptions=False)
    assert len(result.output.splitlines()) == 2 + 3 * 3 + 1
    data = xr.load_dataset("s.nc")
    assert data.family.values.tolist() == ["e.csv", "0"]
    assert data.event_label.sel(family="e.csv").values.tolist() == [["7", "10"], ["9", ""]]
    A = mcbe.study_matrix(data.sel(family="e.csv", n=3, event=1))
    np.testing.assert_allclose(A, mcbe.correlation_matrix(momenta["10"], 0.3, metric="invariant"))
    with pytest.raises(FileExistsError, match="is an input"):
        mcbe.study("sis", mcbe.families.Events("in/e.csv", 0.3), csv="in/e.csv", overwrite=True)


def test_each_estimator_has_its_own_budgets():
    shared = {"n": 4, "replicates": 3, "rng": 0}
    data = mcbe.study(["naive", "sis"], samples={"naive": [512, 2048], "sis": [64, 512]}, **shared)
    expected = [[np.nan, 512, 2048], [64, 512, np.nan]]
    np.testing.assert_equal(data.samples.squeeze().values, expected)
    alone = mcbe.study("sis", samples=[64, 512], **shared)
    xr.testing.assert_equal(alone.rate, data.rate.sel(estimator=["sis"]))


def test_a_budget_goes_only_where_it_applies():
    class Fixed(Known):
        budgets = ()

    data = mcbe.study([Fixed("fixed"), "sis"], n=3, samples={"sis": 64}, replicates=1)
    assert data.samples.values.ravel().tolist() == [16384, 64]
    with pytest.warns(UserWarning, match="samples is ignored"):
        mcbe.study(Fixed("fixed"), n=3, samples=64, replicates=1)


def test_a_whole_run_gets_only_the_budgets_of_the_study():
    asked = set()

    class Whole:
        name = "whole"

        def run(self, A, samples, rng):
            asked.add(samples)
            return mcbe.estimators.Outcome(0.0, 0.1, samples=samples)

    mcbe.study(Whole(), n=3, samples=[500, 900], replicates=2)
    assert asked == {500, 900}


@pytest.mark.long
def test_the_proposal_and_the_sampler_are_named():
    estimators = {"i": "importance", "h": mcbe.estimators.MCMC("hmc"), "s": "sis"}
    families = {"strong": event(4, 0, 1.0), "weak": np.eye(4) + 0.002}
    data = mcbe.study(estimators, families, samples=512, replicates=1, rng=0).squeeze()
    assert data.proposal.sel(estimator="i").values.tolist() == ["smooth", "tilt"]
    assert data.sampler.values[:, 0].tolist() == ["", "hmc", ""]
