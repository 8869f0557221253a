"""A summary's standard error is its scatter over whole studies, each with new events."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import mcbe
from mcbe._studies.runs import FIELDS
from mcbe._studies.summaries import CELL, RUNS, summarise

STUDIES = 300


def simulated(events, unlike):
    """Each family is a study. Its events differ in bias and in noise, by the amount `unlike`."""
    rng, samples = np.random.default_rng(0), np.array([100, 1600])[:, None, None]
    offset, noise = unlike * rng.normal(size=(2, 1, STUDIES, 1, 1, events, 1))
    scatter = rng.normal(size=(1, STUDIES, 1, 2, events, 32))
    deviation = (offset + np.exp(noise / 2) * scatter) / np.sqrt(samples) / 10
    runs = dict.fromkeys(FIELDS, 1.0) | {"log_value": np.log1p(deviation), "samples": samples}
    runs |= {"error_is_bound": 0.0, "dof": np.inf, "rel_error": 0.1 / np.sqrt(samples)}
    data = xr.Dataset(
        {f"run_{k}": (CELL + RUNS, np.broadcast_to(v, deviation.shape)) for k, v in runs.items()},
        {"estimator": ["e"], "family": range(STUDIES), "n": [4], "budget": samples.ravel()},
    )
    for name, value in ("log_reference", 0.0), ("reference_error", 0.0), ("reference_method", ""):
        data[name] = ("family", "n", "event"), np.full((STUDIES, 1, events), value)
    summarise(data)
    return data


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("events", "unlike"), [(12, 1), (12, 0), (1, 0)])
def test_errors_match_the_scatter(events, unlike):
    data = simulated(events, unlike)
    for name in "bias", "rmse", "variance", "rate":
        ratio = np.sqrt((data[f"{name}_error"] ** 2).mean("family")) / data[name].std("family")
        assert (abs(ratio - 1) < 0.25).all(), name
    one = data.isel(budget=0)
    for name in ("coverage", "median_error") if unlike else ():
        ax = mcbe.plots.scaling(one, name, "family", ax=Figure().subplots())
        bars = np.array(ax.containers[0].lines[2][0].get_segments())[..., 1]
        assert np.ptp(bars, axis=1).mean() / 2 == pytest.approx(float(one[name].std()), rel=0.25)


def test_repeating_the_same_run_shrinks_no_error():
    few, many = (mcbe.study("one-loop", n=6, events=5, replicates=r, rng=1) for r in (1, 8))
    assert many.bias_error.item() == pytest.approx(stats.sem(few.run_deviation.values.ravel()))
    assert many.rmse_error.item() == pytest.approx(few.rmse_error.item())
