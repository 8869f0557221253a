"""One summary of a study against a budget, a size or any other number."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mcbe._studies.design import NAIVE
from mcbe._studies.summaries import jackknife, without_each_event
from mcbe._support.checks import Array, choice
from mcbe.plots import _cells as cells
from mcbe.plots._legend import legend_below
from mcbe.plots._style import axes, curve, error_bars, level, literal, looks, style
from mcbe.plots._ticks import plain_ticks

_LINEAR = ("bias", "coverage", "reliable", "pareto_k", "rate", "log_reference", "log_one_loop")
_VARIANCES = ("variance", "variance_per_sample", "variance_time")
_NEED_THE_REFERENCE = ("bias", "rmse", "median_error", "coverage")
_EXACT = "naive, exact"
_LIMITED = "limited by the reference"
# Below this a relative variance is only the rounding of equal runs.
_NO_VARIANCE = 1e-30
# A family's axis, or a user's own, is logarithmic if its ends are more than this factor apart.
_WIDE = 7


class _Logarithmic(NamedTuple):
    x: bool
    y: bool


def scaling(
    data: Any,
    y: str = "rmse",
    x: str = "samples",
    *,
    slopes: Iterable[float] = (),
    ax: Axes | None = None,
) -> Axes:
    """Plot one variable of a study against another, with a curve for each estimator.

    This makes convergence plots, such as "rmse" against "samples". Error bars are one standard
    error. Against a budget, a method without samples is a level line. If `naive` ran, its exact
    variance or RMSE is drawn too, since the measured one can be far too low.

    Parameters
    ----------
    data
        The dataset of `mcbe.study`. Select one value of each dimension that is not drawn, with
        `.sel`.
    y
        A variable of the dataset. One that has a value for each event is averaged over the events.
    x
        "samples", "seconds", "n", "gap", or any other numeric variable or coordinate, your own
        included. "family" serves if the labels are numbers. If x has a value for each event, as
        "gap" does, every event is a point, with y from its own replicates. "samples" counts all
        blocks together.
    slopes
        For each of these numbers, add a grey guide y ∝ x^slope.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If another dimension has several values, or x is not a number.

    Examples
    --------
    >>> families = {width: mcbe.families.Uniform(width) for width in (1, 2, 4)}
    >>> data = mcbe.study(["naive", "sis"], families, n=4, samples=256, replicates=8, rng=1)
    >>> ax = mcbe.plots.scaling(data, "variance", "family")
    """
    names = [str(name) for name in data.variables if not name.startswith("run_")]
    choice("y", y, [name for name in names if name in data.data_vars])
    choice("x", x, [name for name in names if name not in (*cells.RUNS, "estimator")])
    data = cells.with_dimensions(data, ["estimator", "family", "n", "budget"])
    if "estimator" not in data.dims:
        data = data.expand_dims(estimator=[y])
    method = cells.methods(data)
    if cells.describes_events(data, x):
        if y in _VARIANCES and data.sizes.get("replicate", 1) == 1:
            raise ValueError(f"{y} against {x} is that of each event, so it needs two replicates")
        several = [name for name in ("family", "n", "event") if data.sizes.get(name, 1) > 1]
        points, along = cells.by_event(data, x, y), "point"
        joined = several in (["family"], ["n"])
    else:
        points, along, joined = data, _along(data, x, y), True
    lines = {label: _line(points.isel(estimator=i), x, y, along) for i, label in enumerate(method)}
    if cells.describes_events(data, y) or "estimator" not in data[y].dims:  # Whatever ran.
        line = next(iter(lines.values())).drop_vars("reliable", errors="ignore")
        name = y.replace("_", " ")
        lines, method = {name: line}, {name: y}
    ax, slopes = axes(ax), list(slopes)
    look, across = looks(ax, method), cells.numbers(data, x).values
    across = across[np.isfinite(across)]
    wide = len(across) and across.min() > 0 and across.max() > _WIDE * across.min()
    log = _Logarithmic(
        x=bool(wide or x in ("samples", "seconds", "n", "budget") or slopes),
        y=y not in _LINEAR and not (data[y] < 0).any(),
    )
    for label, line in lines.items():
        _draw(ax, line, y, log, label, method[label], look[label], joined)
        if method[label] in NAIVE:
            _exact_naive(ax, line, y, joined)
    ax.set(xscale="log" if log.x else "linear", yscale="log" if log.y else "linear")
    mean = "mean " if points[y].sizes.get("event", 1) > 1 else ""
    ax.set(xlabel=cells.axis_label(data, x), ylabel=mean + cells.axis_label(data, y))
    _guides(ax, slopes)
    plain_ticks(ax.xaxis, whole=x == "n")
    plain_ticks(ax.yaxis)
    cells.mark_doubts(ax, data)
    legend_below(ax)
    return ax


def _along(data: Any, x: str, y: str) -> str:
    """The dimension along which the curves run: the first of x's in which they have a length."""
    order = sorted(data[x].dims, key=lambda name: name != "budget")
    options = [name for name in order if name not in (*cells.RUNS, "estimator")]
    if not options:
        raise ValueError(f"{x} cannot be an axis, since it is one number for each estimator")
    each = [data.isel(estimator=index) for index in range(data.sizes["estimator"])]
    long = (name for name in options if any(len(cells.filled(one, y, name)) > 1 for one in each))
    return str(next(long, options[0]))


def _line(data: Any, x: str, y: str, along: str) -> Any:
    """One estimator's cells along the curve, in order, with x and y as `_x` and `_y`."""
    data = cells.only(data, y, [along])
    data = cells.only(data, x, [along])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Empty cells.
        across, up = (cells.numbers(data, name) for name in (x, y))
        across, up = (v.mean([d for d in v.dims if d in cells.RUNS]) for v in (across, up))
    data = data.assign(_x=across, _y=up.broadcast_like(across))
    order = data[along] if along == "budget" else across  # Times are too noisy to sort by.
    return data.isel({along: np.argsort(order.values, kind="stable")})


def _per_point(line: Any, name: str, default: float) -> Array:
    """A variable at each point of the curve, if it has just one value there."""
    usable = name in line and line[name].size == line["_x"].size
    return np.ravel(line[name].values) if usable else np.full(line["_x"].size, default)


def _draw(
    ax: Axes,
    line: Any,
    y: str,
    log: _Logarithmic,
    label: str,
    method: str,
    look: dict[str, Any],
    joined: bool,
) -> None:
    across, up = line["_x"].values, line["_y"].values
    least = _NO_VARIANCE if y in _VARIANCES else 0
    known = np.isfinite(up) & ((up > least) | (not log.y))
    trusted, text = _per_point(line, "reliable", 1) >= cells.TRUSTED, literal(label)
    sampled = _per_point(line, "samples", 1)[known].any()
    constant = known.any() and np.allclose(up[known], up[known][0], rtol=1e-9, atol=0)
    if line["_x"].dims == ("budget",) and constant and not sampled:
        note = "" if trusted[known].all() else " (unreliable)"
        level(ax, text + note, method, look, float(up[known][0]))
        return
    shown = known & np.isfinite(across) & ((across > 0) | (not log.x))
    if not shown.any():
        return
    bars = _bars(line, y, log.y)[:, shown]
    across, up = across[shown], up[shown]
    curve(ax, text, look, across, up, trusted[shown], error=bars, joined=joined)
    limited = _per_point(line, "reference_limited", 0)[shown] > 0
    if y in _NEED_THE_REFERENCE and limited.any():
        key = "" if _LIMITED in ax.get_legend_handles_labels()[1] else _LIMITED
        ax.plot(across[limited], up[limited], "x", color="black", markersize=8, label=key)


def _bars(line: Any, y: str, logarithmic: bool) -> Array:
    """One standard error of y below and above each point, or NaN where it is not known."""
    up = line["_y"].values
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # Empty cells.
        if y == "coverage" and "run_level" in line:
            levels = _runs(line, "run_level")
            number = _independent_runs((levels <= 0.95).where(levels.notnull()))
            # Wilson's interval, which stays within 0 and 1 and gives 100% an error too.
            centre = (up * number + 0.5) / (number + 1)
            reach = np.sqrt(up * (1 - up) * number + 0.25) / (number + 1)
            return np.maximum([up - centre + reach, centre + reach - up], 0)
        if y == "median_error" and "run_deviation" in line:
            sizes = abs(_runs(line, "run_deviation"))
            number = _independent_runs((sizes <= line["_y"]).where(sizes.notnull()))
            # The median's rank is uncertain by √N/2.
            rows = zip(sizes.values, 0.5 / np.sqrt(np.maximum(number, 1)), strict=True)
            ends = np.array([np.nanquantile(runs, [0.5 - d, 0.5 + d]) for runs, d in rows])
            return np.asarray(abs(ends.T - up))
        return error_bars(up, _error(line, y), logarithmic)


def _error(line: Any, y: str) -> Array:
    if y in _VARIANCES:
        share = _per_point(line, "variance_error", np.nan) / _per_point(line, "variance", 1)
        return np.asarray(line["_y"].values * share)
    if line[y].sizes.get("event", 1) > 1:
        return np.ravel(line[y].std("event", ddof=1) / np.sqrt(line[y].count("event")))
    return _per_point(line, f"{y}_error", np.nan)


def _runs(line: Any, name: str) -> Any:
    """A variable of the runs, over the curve's points, the events and the replicates."""
    runs = line[name]
    runs = runs.expand_dims([dimension for dimension in cells.RUNS if dimension not in runs.dims])
    return runs.transpose(*line["_x"].dims, ...)


def _independent_runs(hits: Any) -> Array:
    """How many independent runs would give the share of hits its error between events."""
    share, runs = hits.mean(cells.RUNS), hits.count(cells.RUNS)
    events = hits.notnull().any("replicate").sum("event")
    number = np.fmin(share * (1 - share) / jackknife(without_each_event(hits)) ** 2, runs)
    return np.asarray(np.fmax(number, events))


def _exact_naive(ax: Axes, line: Any, y: str, joined: bool) -> None:
    """What y would be for `naive` with infinitely many runs."""
    if y not in (*_VARIANCES, "rmse", "rel_error") or not {"naive_variance", "run_samples"} <= set(
        line
    ):
        return
    samples = line["run_samples"]
    runs = [name for name in cells.RUNS if name in samples.dims]
    exact = (line["naive_variance"] / samples.where(samples > 0)).where(samples != 0, 0)
    # An average over only some of the events would belong to no curve.
    whole = (exact.notnull() == samples.notnull()).all(runs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Empty cells.
        up = exact.mean(runs).where(whole).values
    if y in _VARIANCES:
        factor = {"variance_per_sample": "samples", "variance_time": "seconds"}.get(y, "")
        up = up * _per_point(line, factor, 1)
    else:
        up = np.sqrt(up)
    # The line breaks where `naive` ran but has no exact value, and a lone point is a dash.
    ran = samples.notnull().any(runs).values
    across, up = line["_x"].values[ran], np.where(up > 0, up, np.nan)[ran]
    known = np.pad(np.isfinite(up), 1)
    if known.any():
        lone = known[1:-1] & ~(joined & (known[:-2] | known[2:]))
        look: dict[str, Any] = {"color": style("naive")["color"], "ls": "--" if joined else ""}
        look |= {"marker": "_", "markevery": lone.tolist()} if lone.any() else {}
        key = "" if _EXACT in ax.get_legend_handles_labels()[1] else _EXACT
        ax.plot(across, up, lw=1, label=key, **look)


def _guides(ax: Axes, slopes: list[float]) -> None:
    """A fan from one point, in room that is made for it below the curves."""
    if not slopes:
        return
    if ax.get_yscale() != "log":
        warnings.warn("slopes is ignored: this variable has a linear axis", stacklevel=3)
        return
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    ends = left * (right / left) ** np.array([0.04, 0.28])
    rises = [(ends / ends[0]) ** slope for slope in slopes]
    lowest, highest = np.min(rises), np.max(rises)
    # The fan and its labels take the left part of the axes, so only the curves there matter.
    reach = left * (right / left) ** 0.55
    floor = top
    for line in ax.lines:
        across, up = (np.asarray(values, float) for values in line.get_data())
        near = np.append(across <= reach, False)
        near[1:] |= near[:-1].copy()  # A curve's next point bounds it up to there.
        floor = min(floor, np.nanmin(up[near[:-1]], initial=top))
    gap = (top / bottom) ** 0.09
    start = min(bottom * gap / lowest, floor / gap / highest)
    ax.set_ylim(min(bottom, start * lowest / gap), top)
    for slope, rise in zip(slopes, rises, strict=True):
        guide = start * rise
        ax.plot(ends, guide, color="0.55", linewidth=0.8, scalex=False, scaley=False)
        side = "center" if len(slopes) == 1 else "top" if slope == min(slopes) else "baseline"
        text = f" slope {slope:g}".replace("-", "−")
        ax.annotate(text, (ends[1], guide[1]), color="0.35", fontsize="small", va=side)
