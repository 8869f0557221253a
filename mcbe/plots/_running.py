"""Running estimates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcbe._estimate.result import Estimate
from mcbe._support.checks import Array, positive
from mcbe.plots._legend import legend_below
from mcbe.plots._results import Results, best, named
from mcbe.plots._style import axes, curve, level, literal, looks
from mcbe.plots._ticks import plain_ticks, spaced_ticks

# A run is shown from this share of its samples on; before that it would only hide the others.
_SHOWN_FROM = 0.01
# Markers along each curve.
_MARKERS = 5
# The axis of deviations is linear up to this many percent, and logarithmic beyond.
_LINEAR_WITHIN = 2
# That axis starts at this many percent, a little below W = 0.
_LOWEST = -130
# It ends at this many percent, so that a few wild early values do not squeeze the rest.
_HIGHEST = 50
# A double holds numbers up to about e to this power.
_LARGEST_LOG = 700


def running(
    results: Results, *, ax: Axes | None = None, span: float | None = None, absolute: bool = False
) -> Axes:
    """Plot how estimates of one matrix settle as samples are added.

    Each has a band of one standard error, and is shown from a hundredth of its samples on. A result
    without samples is a level line. The horizontal axis counts the samples of all blocks together.
    By default the vertical one is the deviation from the exact result, or else from the most
    precise reliable one. It is linear within 2% and logarithmic beyond.

    Parameters
    ----------
    results
        Results of `mcbe.estimate`, or a mapping from labels to them.
    span
        Make the vertical axis linear, and let it reach this many percent either way.
    absolute
        Show W itself on a logarithmic axis, for results that are orders of magnitude apart.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If there are no results, or for both `span` and `absolute`.

    Examples
    --------
    >>> A = mcbe.families.Uniform()(5, np.random.default_rng(1))
    >>> ax = mcbe.plots.running(mcbe.estimate(A, m, rng=1) for m in ("exact", "sis"))
    """
    if span is not None and absolute:
        raise ValueError("span is in per cent of the best result, so it cannot go with absolute")
    span = None if span is None else positive("span", span)
    results, ax = named(results), axes(ax)
    name = best(results)
    reference, look = results[name], looks(ax, {k: r.method for k, r in results.items()})
    # The axis shows W over e to this power.
    unit = reference.log_value
    if absolute:
        decades = round(unit / math.log(10)) if _LARGEST_LOG / 2 < abs(unit) < math.inf else 0
        unit = decades * math.log(10)
        ax.set_yscale("log")
        ax.set_ylabel(
            ("$W$" if reference.sign >= 0 else "$-W$") + (f" / $10^{{{decades}}}$" * bool(decades))
        )
    else:
        _deviation_axis(ax, span)
        ax.set_ylabel(f"deviation from {literal(name)} (%)")

    def height(ratio: Any) -> Any:
        return ratio if absolute else 100 * (ratio - 1)

    for label, result in results.items() if reference.sign else ():
        samples, log_value, error = _shown(result)
        ratio = (
            result.sign * reference.sign * np.exp(np.minimum(log_value - unit, _LARGEST_LOG / 2))
        )
        y, text = height(ratio), literal(label)
        if result.running is not None:
            reach = 1 + np.minimum(error, 10)
            band = (
                (ratio / reach, ratio * reach) if absolute else (ratio * (2 - reach), ratio * reach)
            )
            colour = look[label]["color"]
            ax.fill_between(samples, *map(height, band), color=colour, alpha=0.16, linewidth=0)
            marked = slice(None, None, -max(len(y) // _MARKERS, 1))
            curve(
                ax, text, look[label], samples, y, np.full(len(y), result.reliable), marked=marked
            )
        elif result.samples:  # It sampled, but kept only its final value.
            bars = np.tile(abs(height(ratio * (1 + error)) - y), (2, 1))
            trusted = np.array([result.reliable])
            curve(ax, text, look[label], samples, y, trusted, error=bars, joined=False)
        else:
            low, high = (0, math.inf) if absolute else ax.get_ylim()
            notes = ["unreliable"] * (not result.reliable)
            notes += ["off the scale"] * (not low < y[0] < high)
            text += " (" + ",\n".join(notes) + ")" if notes else ""
            level(ax, text, result.method, look[label], float(y[0]))
    ax.set(xscale="log", xlabel="samples")
    plain_ticks(ax.xaxis)
    legend_below(ax)
    return ax


def _shown(result: Estimate) -> tuple[Array, ...]:
    """Samples, ln |W| and its error over the part of the run that is drawn."""
    if result.running is None:
        return tuple(np.array([[result.samples], [result.log_value], [result.rel_error or 0.0]]))
    counts = result.running.samples
    late = counts >= min(max(_SHOWN_FROM * result.samples, 4), counts[-1])
    return tuple(values[late] for values in result.running)


def _deviation_axis(ax: Axes, span: float | None) -> None:
    if span is not None:
        ax.set_ylim(-span, span)
        return
    ax.set_yscale("asinh", linear_width=_LINEAR_WITHIN)
    spaced_ticks(ax.yaxis, [0, -100, -10, 10, -30, 30, -3, 3])
    ax.set_yticks([-30, -3, -2, -1, 1, 2, 3, 30], [""] * 8, minor=True)
    ax.set_ylim(_LOWEST, _HIGHEST)
