"""Running estimates."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from mcbe._estimate.result import Estimate
from mcbe.plots._style import axes, legend, literal, series, style


def best(results: list[Estimate]) -> Estimate:
    """The result to measure the others against: reliable, with the smallest error."""
    return min(results, key=lambda r: (not r.reliable, r.rel_error is None, r.rel_error or 0))


def running(
    results: Estimate | Iterable[Estimate], *, ax: Axes | None = None, span: float | None = None
) -> Axes:
    """Each running estimate with its band of one standard error, for results on one matrix.

    The last two decades of each run are shown, relative to the exact result, or else to the most
    precise reliable one. Results without samples are horizontal lines. The axis is linear within
    2% and logarithmic beyond, unless `span` asks for a linear one of ± that many percent.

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
    >>> ax = mcbe.plots.running(mcbe.estimate(A, m, rng=1) for m in ("exact", "sis"))
    """
    ax = axes(ax)
    results = [results] if isinstance(results, Estimate) else list(results)
    if not results:
        raise ValueError("there are no results to plot")
    reference = best(results)

    def percent(log_value: np.ndarray | float) -> np.ndarray:
        return np.asarray(100 * np.expm1(np.minimum(log_value - reference.log_value, 50)))

    for result in results if reference.sign else ():
        colour = style(result.method)["color"]
        if result.running is None:
            if result.rel_error is None or result is reference:
                dashes = {"one-loop": "--", "two-loop": "-."}.get(result.method, "-")
                name = literal(result.method) + ("" if result.reliable else " (unreliable)")
                level = float(percent(result.log_value))
                ax.axhline(level, color=colour, linestyle=dashes, linewidth=1, label=name)
            continue
        late = result.running.samples >= min(max(result.samples / 100, 4), result.samples)
        samples, log_value, error = (x[late] for x in result.running)
        y = percent(log_value)
        band = (100 + y) * np.minimum(error, 10)
        ax.fill_between(samples, y - band, y + band, color=colour, alpha=0.16, linewidth=0)
        marked = slice(None, None, -max(len(y) // 5, 1))
        series(ax, result.method, samples, y, np.full(len(y), result.reliable), marked)
    ax.set_xscale("log")
    if span is None:
        ax.set_yscale("asinh", linear_width=2)
        ticks = [-100, -30, -10, -3, -1, 0, 1, 3, 10, 30]
        ax.set_yticks(ticks, [str(tick).replace("-", "−") for tick in ticks])
        ax.set_yticks([], minor=True)
    ax.set_ylim(-(span or 130), span or 50)
    ax.set_xlabel("samples")
    ax.set_ylabel(f"deviation from {literal(reference.method)} (%)")
    if ax.get_legend_handles_labels()[0]:
        legend(ax, ncols=2)
    return ax
