"""The plots show the dataset's numbers, and can be read at one column's width."""

import itertools
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from scipy.linalg import block_diag
from stand_ins import Known
from support import event

import mcbe
from mcbe import plots
from mcbe._sampling.tally import Tally
from mcbe.estimators._table import METHODS
from mcbe.families import Uniform
from mcbe.plots._style import looks, style
from mcbe.plots._ticks import plain_ticks


@pytest.fixture(scope="module")
def data():
    estimators = {"_fair $x^$": Known("k"), "centred": "naive", "one-loop": "one-loop"}
    samples = {"_fair $x^$": [64, 256], "centred": [1024, 4096]}
    families = {width: Uniform(width) for width in (4, 0.5, 10)}
    return mcbe.study(estimators, families, n=[3, 5], samples=samples, replicates=12, rng=0)


@pytest.fixture(scope="module")
def results():
    A = event(6)
    fixed = [mcbe.estimate(A, method) for method in ("exact", "one-loop")]
    return fixed + [mcbe.estimate(A, method, samples=4096, rng=0) for method in ("naive", "sis")]


def panel(layout="constrained"):
    return Figure((3.4, 3.4), layout=layout).subplots()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found


def points(ax, label):
    """The curve that the legend's entry stands for."""
    colour = line(ax, label).get_color()
    return next(line for line in ax.lines if line.get_color() == colour).get_xydata().T


@pytest.mark.parametrize("layout", ["constrained", pytest.param(None, marks=pytest.mark.long)])
def test_no_legend_is_on_the_data_or_off_the_page(data, results, tmp_path, layout):
    before = dict(matplotlib.rcParams)
    for draw in (
        lambda ax: plots.scaling(data.sel(n=3, family="4"), slopes=[-0.5], ax=ax),
        lambda ax: plots.calibration(data, ax=ax),
        lambda ax: plots.correction(data, "gap", ax=ax),
        lambda ax: plots.running(results, ax=ax),
        lambda ax: plots.saddle_profile(event(6), "stiff", ax=ax),
    ):
        ax = panel(layout)
        assert draw(ax) is ax and ax.lines
        ax.figure.savefig(tmp_path / "plot.png")  # "$x^$" would fail here as mathtext
        box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
        assert page.y0 <= box.y0 and box.y1 <= ax.xaxis.label.get_window_extent().y0
        assert page.x0 <= box.x0 and box.x1 <= page.x1 and ax.bbox.height > 0.4 * page.height
    assert dict(matplotlib.rcParams) == before


def test_error_bars_a_level_line_and_the_exact_naive_variance(data):
    one = data.sel(n=3, family="4")
    ax = plots.scaling(one, ax=panel())
    assert labels(ax)[0] == r"_fair \$x^\$"
    naive = one.sel(estimator="centred", budget=[1024, 4096])
    np.testing.assert_allclose(points(ax, "centred"), [naive.samples, naive.rmse])
    tops = [bar[1, 1] for bar in ax.containers[1].lines[2][0].get_segments()]
    np.testing.assert_allclose(tops, naive.rmse + naive.rmse_error)
    (loop,) = (line for line in ax.lines if line.get_label().startswith("one-loop"))
    assert list(loop.get_ydata()) == [one.rmse.sel(estimator="one-loop").max()] * 2
    exact = mcbe.known.naive_variance(mcbe.study_matrix(one)).value
    np.testing.assert_allclose(line(ax, "naive, exact").get_ydata() ** 2, exact / naive.samples)
    assert "one-loop" not in " ".join(labels(plots.scaling(one, "variance", ax=panel())))


def test_any_number_is_an_axis(data):
    cut = data.sel(n=3, budget=[64, 1024])  # One budget for each estimator.
    naive = cut.sel(estimator="centred", budget=1024, family=["0.5", "4", "10"])
    ax = plots.scaling(cut, "variance", "family", ax=panel())
    np.testing.assert_allclose(points(ax, "centred"), [[0.5, 4, 10], naive.variance])
    own = cut.assign_coords(density=("family", [0.75, 6, 0.3]))
    ax = plots.scaling(own, "variance", "density", ax=panel())
    np.testing.assert_allclose(points(ax, "centred"), [[0.3, 0.75, 6], naive.variance[::-1]])
    ax = plots.scaling(cut, "variance_per_sample", "gap", ax=panel())
    by_gap = naive.squeeze("event").sortby("gap")
    np.testing.assert_allclose(
        line(ax, "naive, exact").get_data(), [by_gap.gap, by_gap.naive_variance]
    )
    for y in "coverage", "median_error", "bias", "gap", "variance_time", "ess":
        assert plots.scaling(cut, y, "family", ax=panel()).lines
    with pytest.raises(ValueError, match=r"\.sel\(n=3\)"):
        plots.scaling(data.sel(family="4"), ax=panel())
    with pytest.raises(ValueError, match="not all numbers"):
        plots.scaling(cut.assign_coords(family=list("abc")), "variance", "family", ax=panel())


def test_the_correction_to_one_loop(data):
    one = data.sel(family="4")
    ax = plots.correction(one, ax=panel())
    exact = [mcbe.estimate(mcbe.study_matrix(one.sel(n=n)), "exact") for n in (3, 5)]
    expected = [result.one_loop_correction for result in exact]
    np.testing.assert_allclose(line(ax, "exact").get_data(), [[3, 5], expected])
    bars = np.array(ax.containers[0].lines[2][0].get_segments())[..., 1]
    error = np.ptp(bars, axis=1) / 2
    np.testing.assert_allclose(error / expected, np.sqrt(0.25 / 256 / 12), rtol=0.15)
    assert (abs(bars.mean(axis=1) - expected) < 4 * error).all()


def test_every_curve_is_told_apart_and_can_be_hollow():
    for key in "color", "marker":
        assert len({style(name)[key] for name in METHODS}) == len(METHODS)
    left, right = Figure().subplots(1, 2)
    given = looks(left, {f"own {i}": "mcmc" for i in range(7)} | {name: name for name in METHODS})
    for key in "color", "marker":
        assert len({id(look[key]) for look in given.values()}) == len(given)
    given |= looks(right, {f"more {i}": "own" for i in range(40)})
    assert len({(look["color"], id(look["marker"])) for look in given.values()}) == len(given)
    assert all(MarkerStyle(look["marker"]).is_filled() for look in given.values())
    assert looks(right, {"own 3": "mcmc"})["own 3"] == given["own 3"]


def test_results_of_one_method_get_their_own_names(results):
    twins = [replace(results[3], method="mcmc", sampler=name) for name in ("emcee", "hmc", "hmc")]
    ax = plots.running(twins, ax=panel())
    assert labels(ax) == ["mcmc (emcee)", "mcmc (hmc) #1", "mcmc (hmc) #2"]
    assert len({line(ax, label).get_color() for label in labels(ax)}) == 3
    assert labels(plots.running({"_a": twins[0], 2: twins[1]}, ax=panel())) == ["_a", "2"]


def test_a_level_is_shown_or_said_to_be_off_the_scale():
    found = [mcbe.estimate(mcbe.families.demo_event(), method) for method in ("exact", "one-loop")]
    assert "one-loop (unreliable,\noff the scale)" in labels(plots.running(found, ax=panel()))
    ax = plots.running(found, absolute=True, ax=panel())
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([r.value for r in found])
    assert ax.get_ylim()[0] < found[0].value and found[1].value < ax.get_ylim()[1]


def test_one_legend_for_all_panels(data):
    figure = Figure((7, 3))
    for ax, x in zip(figure.subplots(1, 2), ["samples", "seconds"], strict=True):
        own = labels(plots.scaling(data.sel(n=5, family="4"), "rmse", x, ax=ax))
    legend = plots.shared_legend(figure)
    figure.draw_without_rendering()
    assert [text.get_text() for text in legend.get_texts()] == own
    top = legend.get_window_extent().y1
    assert all(ax.get_legend() is None and top < ax.get_tightbbox().y0 for ax in figure.axes)


def test_the_studies_of_every_release_plot():
    for path in (Path(__file__).parents[1] / "stored").glob("study*.nc"):
        old = xr.load_dataset(path).isel(family=0, n=0)
        for y in "rmse", "variance", "coverage":
            assert labels(plots.scaling(old, y, ax=panel()))
        assert plots.calibration(old, ax=panel()).lines


@pytest.mark.parametrize("limits", [(2.05e-3, 2.5e-3), (220, 9000), (2, 5), (3e4, 7e5), (1, 900)])
def test_the_labels_of_a_short_axis_stay_apart(limits):
    ax = panel()
    ax.set(xscale="log", xlim=limits)
    plain_ticks(ax.xaxis)
    ax.figure.draw_without_rendering()
    boxes = [t.get_window_extent() for t in ax.get_xticklabels(which="both") if t.get_text()]
    assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_the_tail_of_the_weights():
    class Pareto:
        name = "pareto"

        def prepare(self, A, rng):  # P(w > t) = t⁻³, whose mean is 3/2.
            return mcbe.estimators.Sampler(lambda size, rng: rng.exponential(1 / 3, size))

    result = mcbe.estimate(event(3), Pareto(), samples=2**14, keep=True, rng=0)
    ax = plots.weights(result, ax=panel())
    assert labels(ax)[0] == f"pareto, $k$ = {result.pareto_k:.2f}"
    x, share = ax.lines[0].get_xydata().T
    assert x[0] * result.value == pytest.approx(np.exp(result.draws[0].log_weights.max()))
    expected = (x * result.value) ** -3 * 2**14
    assert (abs(share * 2**14 - expected) < 4 * np.sqrt(expected) + 2).all() and share[-1] == 1
    with pytest.raises(ValueError, match="keep=True"):
        plots.weights(mcbe.estimate(event(3), Pareto(), rng=0))
    with pytest.raises(ValueError, match="averages no weights"):
        plots.weights(mcbe.estimate(event(3), "exact", keep=True))


def test_the_legend_describes_the_tail_that_is_drawn():
    rng = np.random.default_rng(3)
    large, small = Uniform()(5, rng), Uniform(4)(3, rng)
    result = mcbe.estimate(block_diag(small, large), "importance", samples=512, keep=True, rng=1)
    for draws in result.draws:
        tally = Tally()
        tally.add(draws.log_weights)
        ax = plots.weights(replace(result, draws=(draws,)), ax=panel())
        assert labels(ax)[0].replace("−", "-") == f"importance, $k$ = {tally.pareto_k():.2f}"
    assert labels(plots.weights(result, ax=panel())) == labels(ax)
    discrete = mcbe.estimate(mcbe.families.demo_event(), "sis", samples=4096, keep=True, rng=1)
    assert "$k$" not in labels(plots.weights(discrete, ax=panel()))[0]


def test_against_the_gap_each_event_is_a_point():
    data = mcbe.study("one-loop", n=[3, 4], events=3, replicates=2, rng=0)
    for part in data, data.sel(event=1):
        gap, error = part.gap.values.ravel(), abs(1 / part.one_loop_correction.values.ravel() - 1)
        ax = plots.scaling(part, "rmse", "gap", ax=panel())
        np.testing.assert_allclose(ax.lines[0].get_data(), [np.sort(gap), error[gap.argsort()]])
    assert plots.scaling(data, "gap", "n", ax=panel()).get_ylabel().startswith("mean gap")


def test_no_bar_or_line_claims_too_much(data):
    ax = plots.scaling(data.sel(n=3, family="4"), "coverage", ax=panel())
    ends = np.array([bars.lines[2][0].get_segments() for bars in ax.containers])[..., 1]
    assert ends.min() >= 0 and ends.max() == pytest.approx(1) and np.ptp(ends, axis=-1).all()
    cut = data.sel(n=3, budget=[64, 1024])
    cut["naive_variance"] = cut.naive_variance.where(cut.family != "4")
    exact = line(plots.scaling(cut, "variance", "family", ax=panel()), "naive, exact")
    assert np.isnan(exact.get_ydata()).tolist() == [False, True, False]
    assert exact.get_markevery() == [True, False, True]


@pytest.mark.parametrize("panels", [1, 2])
def test_a_figure_that_is_shrunk_to_one_column_stays_legible(data, results, panels):
    figure = Figure((9, 5), layout="constrained")
    if panels == 1:
        legend = plots.running(results, ax=figure.subplots()).get_legend()
    else:
        for ax, x in zip(figure.subplots(1, 2), ["samples", "seconds"], strict=True):
            plots.scaling(data.sel(n=3, family="4"), "variance_per_sample", x, ax=ax)
        legend = plots.shared_legend(figure)
    figure.set_size_inches(3.4, 2.8)
    figure.draw_without_rendering()
    for part in legend, *(ax.yaxis.label for ax in figure.axes):
        assert all(figure.bbox.contains(*xy) for xy in part.get_window_extent().get_points())
    for axis in [ax.xaxis for ax in figure.axes] + [figure.axes[0].yaxis]:
        boxes = [text.get_window_extent() for text in axis.get_ticklabels()]
        assert boxes and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
