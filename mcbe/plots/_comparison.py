"""Several estimates of one weight, side by side."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from mcbe.plots._results import Results, best, named
from mcbe.plots._style import axes, literal, looks, wrap_label
from mcbe.plots._ticks import spaced_ticks

# A result that is off by more than this many percent is drawn as an arrow at this place.
_EDGE = 130


def deviations(results: Results, *, ax: Axes | None = None) -> Axes:
    """Compare several estimates of one weight, with a row for each.

    A row shows the deviation from the most precise reliable result, with one standard error. The
    axis is linear near zero and logarithmic beyond, and an arrow marks a result that is off the
    scale. `results` are those of `mcbe.estimate`, or a mapping from your own labels to them.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If there are no results.

    Examples
    --------
    >>> A = mcbe.families.Uniform()(5, np.random.default_rng(1))
    >>> ax = mcbe.plots.deviations(mcbe.estimate(A, m, rng=1) for m in ("exact", "sis"))
    """
    results, ax = named(results), axes(ax)
    name, given = best(results), looks(ax, {label: r.method for label, r in results.items()})
    reference = results[name]
    ax.axvline(0, color="0.6", linewidth=0.8)
    for row, (label, result) in enumerate(results.items() if reference.sign else ()):
        ratio = (
            result.sign * reference.sign * np.exp(min(result.log_value - reference.log_value, 50))
        )
        x, look = 100 * (ratio - 1), given[label]
        error = 100 * abs(ratio) * min(result.rel_error or result.truncation_error or 0, 10)
        if abs(x) > _EDGE:
            x, error, look = np.sign(x) * _EDGE, 0, look | {"marker": ">" if x > 0 else "<"}
        ax.errorbar(
            x, row, xerr=error, markersize=6, mfc=None if result.reliable else "white", **look
        )
    ax.set_xscale("asinh", linear_width=0.1)
    spaced_ticks(ax.xaxis, [-100, 100, -1, 1, -10, 10, -0.1, 0.1])
    ax.set_xticks([], minor=True)
    ax.set_yticks(range(len(results)), [literal(label) for label in results])
    ax.set(xlim=(-200, 200), ylim=(len(results) - 0.5, -0.5))
    key = "" if all(result.reliable for result in results.values()) else "\nhollow is unreliable"
    ax.set_xlabel(f"deviation from {literal(name)} (%){key}")
    wrap_label(ax.xaxis)
    ax.grid(axis="y", color="0.92")
    return ax
