"""The correction to one loop."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcbe._support.checks import choice
from mcbe.plots import _cells as cells
from mcbe.plots._legend import legend_below
from mcbe.plots._style import axes, curve, error_bars, level, literal, looks, style
from mcbe.plots._ticks import plain_ticks

# The axis of the ratio is logarithmic if its ends are more than this factor apart.
_WIDE = 10
# So is that of the gap, or of the families, from this factor on.
_WIDE_ACROSS = 30


def correction(data: Any, x: str = "n", *, ax: Axes | None = None) -> Axes:
    """Plot W over its one-loop value, for each event of a study and each estimator.

    Black is the study's reference. An estimator's point is its mean over the replicates, with one
    standard error. Where an estimator has several budgets, that with the most samples is shown.

    Parameters
    ----------
    data
        The dataset of `mcbe.study`. All its events are drawn.
    x
        "n", "gap", "family" if the labels are numbers, or any other number that describes events.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If no event has a one-loop value.

    Examples
    --------
    >>> data = mcbe.study("importance", n=[4, 6, 9], samples=1024, replicates=1, rng=1)
    >>> ax = mcbe.plots.correction(data, "n")
    """
    if "log_one_loop" not in data:
        raise ValueError("this study has no one-loop values; run it again with resume=True")
    data = cells.with_dimensions(data, ["estimator", "family", "n", "budget", *cells.RUNS])
    one_loop = data["log_one_loop"]
    fitting = [str(name) for name in data.variables if set(data[name].dims) <= set(one_loop.dims)]
    across = cells.numbers(data, choice("x", x, fitting))

    def flat(values: Any) -> Any:
        return values.broadcast_like(one_loop).transpose(*one_loop.dims).values.ravel()

    events = np.flatnonzero(np.isfinite(flat(one_loop + across)))
    if not len(events):
        raise ValueError("no event of this study has a one-loop value")
    events = events[np.argsort(flat(across)[events], kind="stable")]
    ax, position, method = axes(ax), flat(across)[events], cells.methods(data)
    look = looks(ax, method)
    level(ax, "one-loop", "one-loop", style("one-loop"), 1)
    exact = np.exp(flat(data["log_reference"] - one_loop)[events])
    logarithmic = exact.max() > _WIDE * exact.min()
    _reference(
        ax, position, exact, *(flat(data[f"reference_{k}"])[events] for k in ("error", "method"))
    )
    for index, label in enumerate(method):
        if method[label] == "one-loop":
            continue
        ratio, error, trusted = (flat(v)[events] for v in _mean_ratio(data.isel(estimator=index)))
        if (ran := np.isfinite(ratio)).any():
            points = position[ran], ratio[ran], trusted[ran] >= cells.TRUSTED
            bars = error_bars(ratio[ran], error[ran], logarithmic)
            curve(ax, literal(label), look[label], *points, error=bars, joined=False)
    if logarithmic:
        ax.set_yscale("log")
        plain_ticks(ax.yaxis)
    if x == "n" or 0 < _WIDE_ACROSS * position.min() < position.max():
        ax.set_xscale("log")
        plain_ticks(ax.xaxis, whole=x == "n")
    ax.set(xlabel=cells.axis_label(data, x), ylabel=cells.axis_label(data, "one_loop_correction"))
    cells.mark_doubts(ax, data)
    legend_below(ax)
    return ax


def _reference(ax: Axes, x: Any, ratio: Any, error: Any, method: Any) -> None:
    """A line where x tells the events apart, and else a dash for each."""
    sampled = np.char.startswith(method.astype(str), "auto")
    label = "reference" if sampled.any() else "exact"
    shape = "-" if len(np.unique(x)) == len(x) > 1 else "_"
    ax.plot(x, ratio, shape, color="black", linewidth=1, markersize=9, label=label)
    if sampled.any():
        ax.errorbar(x[sampled], ratio[sampled], (ratio * error)[sampled], fmt="none", ecolor="k")
    if (doubtful := np.char.endswith(method.astype(str), "unreliable")).any():
        ax.plot(x[doubtful], ratio[doubtful], "o", color="black", mfc="white", markersize=4)


def _mean_ratio(runs: Any) -> tuple[Any, Any, Any]:
    """For each event: the mean of W / one loop, its error, and the share of reliable runs."""
    ratio = runs["run_sign"] * np.exp(runs["run_log_value"] - runs["log_one_loop"])
    number = ratio.count("replicate")
    number = number.where(number > 0)
    mean = ratio.sum("replicate") / number
    error = np.sqrt(((ratio * runs["run_rel_error"]) ** 2).sum("replicate")) / number
    trusted = runs["run_reliable"].sum("replicate") / number
    effort = (runs["run_samples"].sum("replicate") / number).fillna(-1)
    chosen = effort.argmax("budget")
    return tuple(values.isel(budget=chosen) for values in (mean, error, trusted))
