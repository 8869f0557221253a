"""Whether a study's errors can be believed, and which of its estimators is quickest."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from mcbe.plots import _cells as cells
from mcbe.plots._legend import legend_below
from mcbe.plots._style import axes, curve, literal, looks

_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
# Fewer runs than this say nothing of a coverage.
_FEWEST_RUNS = 10
# A winner's error may exceed the target by this factor, since a pilot sizes a run only roughly.
_SLACK = 1.5
# In inches: a narrower cell of `winners` has its time in the smallest type.
_NARROW_CELL = 0.45


def calibration(data: Any, *, reliable_only: bool = False, ax: Axes | None = None) -> Axes:
    """Plot whether each estimator's error bars can be believed, from the dataset of a study.

    The horizontal axis is the nominal level of an interval, such as 95%. The vertical one is the
    share of the runs whose interval holds the reference. Honest errors follow the diagonal, within
    a grey band of two binomial errors for the estimator with the fewest runs.

    All runs in `data` are pooled, or with `reliable_only` those that were not flagged. An error
    that is a proven bound has no nominal level, so such runs are left out.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> data = mcbe.study("sis", n=4, rtol=0.05, replicates=12, rng=1)
    >>> ax = mcbe.plots.calibration(data)
    """
    ax, data, fewest = axes(ax), cells.with_dimensions(data, ["estimator"]), np.inf
    for index, (name, look) in enumerate(looks(ax, cells.methods(data)).items()):
        runs = data.isel(estimator=index)
        levels, reliable = runs.run_level.values, runs.run_reliable.values == 1
        used = np.isfinite(levels) & (reliable | (not reliable_only))
        if used.sum() >= _FEWEST_RUNS:
            observed = (levels[used][:, None] <= _LEVELS).mean(axis=0)
            trusted = np.full(len(_LEVELS), reliable[used].mean() >= cells.TRUSTED)
            mark = " (reference-limited)" if cells.limited(runs).mean() > 0.5 else ""
            curve(ax, literal(name) + mark, look, _LEVELS, observed, trusted)
            fewest = min(fewest, used.sum())
    if fewest == np.inf and not reliable_only:
        ax.set_title("no estimator has ten runs with errors", fontsize="small")
    p = np.linspace(0, 1, 101)
    reach = 2 * np.sqrt(p * (1 - p) / fewest)
    ax.fill_between(p, p - reach, p + reach, color="0.88", linewidth=0, zorder=0)
    ax.plot(p, p, color="0.5", linewidth=0.8, zorder=1)
    ax.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="nominal level", ylabel="observed coverage")
    cells.mark_doubts(ax, data)
    legend_below(ax)
    return ax


def winners(data: Any, *, ax: Axes | None = None) -> Axes:
    """Plot which estimator is quickest at each n and family, in a study with one `rtol`.

    An estimator competes only where it was reliable, and its error was at most 1.5 × rtol. Each
    cell gives the winner's time.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If the study's budget is not one rtol.

    Examples
    --------
    >>> data = mcbe.study("sis", n=4, rtol=0.05, replicates=12, rng=1)
    >>> ax = mcbe.plots.winners(data)
    """
    if data.budget.attrs.get("kind") != "rtol":
        raise ValueError("winners needs a study whose budget is rtol, so that times compare")
    grid = "estimator", "family", "n"
    data = cells.only(cells.with_dimensions(data, grid), "seconds", grid)
    ax = axes(ax)
    look = looks(ax, cells.methods(data))
    fit = (data["reliable"] >= cells.TRUSTED) & (data["rel_error"] <= _SLACK * data.budget)
    seconds = data["seconds"].where(fit).fillna(np.inf).transpose(*grid).values
    names, winner = list(look), seconds.argmin(axis=0)
    served = np.isfinite(seconds.min(axis=0))
    colours = np.array([to_rgba(look[name]["color"], 0.22) for name in names])[winner]
    ax.imshow(colours * served[..., None], aspect="auto", origin="lower")
    for index, name in enumerate(names):
        rows, columns = np.nonzero(served & (winner == index))
        if len(rows):
            ax.plot(columns, rows + 0.17, ls="", markersize=6, label=literal(name), **look[name])
    narrow = ax.bbox.width / ax.figure.dpi < _NARROW_CELL * data.sizes["n"]
    size = "xx-small" if narrow else "x-small"
    for (row, column), time in np.ndenumerate(seconds.min(axis=0)):
        text = f"{time:.1f} s" if time > 0.9995 else f"{float(f'{1e3 * time:.2g}'):g} ms"
        text = text if served[row, column] else "none"
        ax.text(column, row - 0.2, text, ha="center", va="center", fontsize=size)
    ax.set_xticks(range(data.sizes["n"]), data.n.values.tolist())
    ax.set_yticks(range(data.sizes["family"]), [literal(name) for name in data.family.values])
    ax.tick_params(length=0)
    ax.set(xlabel=cells.axis_label(data, "n"), ylabel=cells.axis_label(data, "family"))
    cells.mark_doubts(ax, data)
    legend_below(ax)
    return ax
