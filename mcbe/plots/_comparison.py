"""Several estimates of one weight, side by side."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from mcbe._estimate.result import Estimate
from mcbe.plots._running import best
from mcbe.plots._style import axes, literal, style


def deviations(results: Iterable[Estimate], *, ax: Axes | None = None) -> Axes:
    """One row for each result: its deviation from the best one, with one standard error.

    The axis is linear near zero and logarithmic beyond. Unreliable results are hollow, and an
    arrow marks one that is off the scale.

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
    ax, results = axes(ax), list(results)
    if not results:
        raise ValueError("there are no results to plot")
    reference = best(results)
    ax.axvline(0, color="0.6", linewidth=0.8)
    for row, result in enumerate(results if reference.sign else ()):
        ratio = (
            result.sign * reference.sign * np.exp(min(result.log_value - reference.log_value, 50))
        )
        x, look = 100 * (ratio - 1), style(result.method)
        error = 100 * abs(ratio) * min(result.rel_error or result.truncation_error or 0, 10)
        if abs(x) > 130:
            x, error, look = np.sign(x) * 130, 0, look | {"marker": ">" if x > 0 else "<"}
        ax.errorbar(
            x, row, xerr=error, markersize=6, mfc=None if result.reliable else "white", **look
        )
    ax.set_xscale("asinh", linear_width=0.1)
    ticks = [-100, -10, -1, -0.1, 0.1, 1, 10, 100]
    ax.set_xticks(ticks, [str(tick).replace("-", "−") for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set_yticks(range(len(results)), [literal(result.method) for result in results])
    ax.set(xlim=(-200, 200), ylim=(len(results) - 0.5, -0.5))
    ax.set_xlabel(f"deviation from {literal(reference.method)} (%); hollow is unreliable")
    ax.grid(axis="y", color="0.92")
    return ax
