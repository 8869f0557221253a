import json
import math
import sys

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import event

import mcbe
from mcbe.estimators import Sampler
from mcbe.estimators._table import METHODS
from mcbe.plots._style import style


class Known:
    """The exact weight times a factor with a known mean and variance."""

    def __init__(self, name, bias=0.0, fail_at=None):
        self.name, self.bias, self._fail_at = name, bias, fail_at

    def prepare(self, A, rng):
        if len(A) == self._fail_at:
            raise RuntimeError("stopped")
        log_value = mcbe.estimate(A, "exact").log_value + math.log1p(self.bias)
        return Sampler(lambda size, rng: log_value + np.log(rng.gamma(4, 0.25, size)))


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
    assert float((fair.bias_error / expected).mean()) == pytest.approx(1, abs=0.1)
    assert np.unique(fair.run_log_value).size == fair.run_log_value.size
    assert float((fair.variance * fair.budget).mean()) == pytest.approx(0.25, rel=0.2)
    assert float(fair.coverage.mean()) == pytest.approx(0.95, abs=0.03)
    assert float(biased.coverage.sel(budget=4096).mean()) < 0.15
    assert float(fair.rate.mean()) == pytest.approx(-0.5, abs=0.08)
    assert float((fair.ess / fair.budget).mean()) == pytest.approx(0.8, abs=0.02)
    assert data.coverage.sel(estimator="one-loop").isnull().all()
    assert (data.reference_method == "exact").all()


def test_files_workers_and_resuming(tmp_path):
    options = {"n": [3, 4, 5], "samples": 64, "replicates": 3, "rng": 1}
    whole = mcbe.study(
        Known("k"), output=tmp_path / "a.nc", csv=tmp_path / "a.csv", jobs=2, **options
    )
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), whole)
    assert whole.attrs["mcbe_format_version"] == 1 and "numpy" in json.loads(
        whole.attrs["versions"]
    )
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 4
    with pytest.raises(RuntimeError, match="stopped"):
        mcbe.study(Known("k", fail_at=5), output=tmp_path / "b.nc", **options)
    with pytest.raises(ValueError, match="replicates changed"):
        mcbe.study(Known("k"), output=tmp_path / "b.nc", resume=True, **options | {"replicates": 4})
    resumed = mcbe.study(Known("k", fail_at=3), output=tmp_path / "b.nc", resume=True, **options)
    xr.testing.assert_equal(resumed.run_log_value, whole.run_log_value)


def test_references_and_refusals():
    data = mcbe.study(
        ["exact", "sweep"], ["paper", "constant"], n=70, rtol=0.05, replicates=2, rng=0
    )
    assert data.reference_method.values.ravel().tolist() == ["auto", "closed form"]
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
    ],
)
def test_mistakes_name_their_key(change, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.study(**{"estimators": "naive", "n": 5, "samples": 100} | change)


def test_plots_return_their_axes_and_leave_style_alone(data, tmp_path):
    before, A = dict(matplotlib.rcParams), event(6)
    results = [mcbe.estimate(A, method, rng=0) for method in ("exact", "one-loop", "naive", "sis")]
    for draw in (
        lambda ax: mcbe.plots.scaling(data.sel(n=4), slopes=[-0.5], ax=ax),
        lambda ax: mcbe.plots.scaling(data.sel(budget=256), "variance", "n", ax=ax),
        lambda ax: mcbe.plots.calibration(data, ax=ax),
        lambda ax: mcbe.plots.running(results, ax=ax),
        lambda ax: mcbe.plots.saddle_profile(A, "stiff", ax=ax),
    ):
        ax = Figure().subplots()
        assert draw(ax) is ax and ax.lines
        ax.figure.savefig(tmp_path / "plot.png")  # "$x^$" would fail here as mathtext
    assert dict(matplotlib.rcParams) == before
    ax = mcbe.plots.calibration(data, ax=Figure().subplots())
    assert any("_fair" in text.get_text() for text in ax.get_legend().texts)
    with pytest.raises(ValueError, match=r"\.sel\(n=4\)"):
        mcbe.plots.scaling(data, ax=ax)


def test_each_method_looks_different():
    for key in "color", "marker":
        assert len({style(name)[key] for name in METHODS}) == len(METHODS)


def test_a_sampled_reference_is_refined_and_its_error_counted():
    data = mcbe.study("importance", n=40, samples=[1024, 4096, 16384], replicates=24, rng=0)
    assert (abs(data.bias) < 4 * data.bias_error).all() and not data.reference_limited.any()
    assert float(data.rate.squeeze()) < -0.4 and (data.reference_error < data.rmse.min() / 3).all()


def test_cells_that_the_reference_limits_are_marked(monkeypatch):
    monkeypatch.setattr(sys.modules["mcbe._studies.study"], "refinements", lambda *_: [])
    data = mcbe.study(
        "importance", n=40, samples=[4096, 16384], replicates=12, reference_rtol=0.05, rng=0
    )
    assert data.reference_limited.all() and data.rate.isnull().all()
    assert (abs(data.bias) < 4 * data.bias_error).all()
    ax = mcbe.plots.scaling(data, ax=Figure().subplots())
    assert "limited by the reference" in ax.get_legend_handles_labels()[1]
