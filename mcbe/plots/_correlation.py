"""Plots of correlation functions, fits and tunes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcbe._analysis.correlating.function import CorrelationFunction
from mcbe._analysis.fitting.curve import Fit
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.tuned import Tuned
from mcbe._support.checks import Array, choice
from mcbe.plots._style import axes, legend, mark_warnings

# One for each curve of a panel. They stay distinct to the colour-blind.
_COLOURS = ("#0072B2", "#D55E00", "#009E73")
# These tell the curves apart in print without colour.
_MARKERS = "os^"
_NAMES = {
    "correlation": ("$Q$ (GeV)", "$C(Q)$", "like-sign pairs"),
    "three-pion": ("$Q_3$ (GeV)", "$C_3(Q_3)$", "like-sign triplets"),
    "delta": ("$Q$ (GeV)", "$\\Delta(Q)$", "unlike-sign − like-sign"),
}


def _points(
    ax: Axes, x: Array, y: Array, error: Array, label: str, look: int = 0, **more: Any
) -> None:
    ax.errorbar(
        x,
        y,
        error,
        fmt=_MARKERS[look],
        color=_COLOURS[look],
        markersize=3.5,
        elinewidth=1,
        label=label,
        **more,
    )


def correlation(result: CorrelationFunction, *, ax: Axes | None = None) -> Axes:
    """Plot a result of `mcbe.correlate`, with its errors and the fitted peak.

    A function in three dimensions is shown by its three projections.

    Returns
    -------
    The axes, with a note if the result has warnings.

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.2, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211] * 2000, event=np.arange(2000) // 4)
    >>> ax = mcbe.plots.correlation(mcbe.correlate(table, mcbe.weigh(table, 0.2)))
    """
    ax, fit, (across, up, label) = axes(ax), result.fit, _NAMES[result.observable]
    ax.axhline(result.observable != "delta", color="0.6", linewidth=0.8)
    for look, (name, part) in enumerate(result.projections.items()):
        if fit and fit.radii and fit.radii_error and part.fit is not None:
            name += f": $R$ = {fit.radii[look]:.2f} ± {fit.radii_error[look]:.2f} fm"
            ax.plot(result.q, part.fit, color=_COLOURS[look], linewidth=1.1)
        _points(ax, result.q, part.value, part.error, name, look)
        across = f"$|q|$ (GeV), with the other two below {part.cut:.3g}"
    if not result.projections:
        _points(ax, result.q, result.value, result.error, label)
    if result.genuine is not None:
        _points(ax, result.q, *result.genuine, "genuine part", 1)
    if fit is not None and not result.projections:
        _curve(ax, fit, np.linspace(0, result.edges[-1], 400))
    ax.set(xlim=(0, result.edges[-1]), xlabel=across, ylabel=up)
    mark_warnings(ax, result.warnings)
    legend(ax)
    return ax


def radii(result: CorrelationFunction, against: str = "kt", *, ax: Axes | None = None) -> Axes:
    """Plot the fitted radii against "kt" or "multiplicity".

    `result` must come from `mcbe.correlate` with `kt_bins` or `multiplicity_bins`. Poor fits are
    hollow.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If the result has no such bins.

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.2, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211] * 2000, event=np.arange(2000) // 4)
    >>> result = mcbe.correlate(table, mcbe.weigh(table, 0.2), kt_bins=[0, 0.15, 0.5])
    >>> ax = mcbe.plots.radii(result)
    """
    slices = getattr(result, f"by_{choice('against', against, ('kt', 'multiplicity'))}")
    if not slices:
        raise ValueError(f"the result has no bins in {against}; give correlate {against}_bins")
    ax, names = axes(ax), list(result.projections) or ["invariant"]
    for look, name in enumerate(names):
        for (low, high), part in slices.items():
            if (fit := part.fit) is not None:
                y, error = (
                    (fit.radii or [fit.radius])[look],
                    (fit.radii_error or [fit.radius_error])[look],
                )
                face = _COLOURS[look] if fit.valid else "white"
                _points(ax, (low + high) / 2, y, error, "", look, xerr=(high - low) / 2, mfc=face)
        ax.plot([], [], _MARKERS[look], color=_COLOURS[look], markersize=3.5, label=name)
    ax.set(xlabel="$k_T$ (GeV)" if against == "kt" else "accepted particles", ylabel="$R$ (fm)")
    mark_warnings(ax, result.warnings)
    legend(ax)
    return ax


def tuning(result: Tuned, *, ax: Axes | None = None) -> Axes:
    """Plot a result of `mcbe.tune`: the measurement and the tuned model.

    A strip below shows the pulls, which are their differences in units of the error.

    Returns
    -------
    The axes of the upper panel.

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.2, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211] * 2000, event=np.arange(2000) // 4)
    >>> data = [[0.1, 0.2, 1.3, 0.1], [0.2, 0.3, 1.1, 0.1], [0.3, 0.4, 1.0, 0.1]]
    >>> ax = mcbe.plots.tuning(mcbe.tune(table, data, strength=1, rng=1))
    """
    ax, (low, high, *_) = axes(ax), result.measurement
    centres, model, error = (low + high) / 2, result.model, result.model_error
    label = (
        f"$\\sigma$ = {result.sigma:.3f} GeV, $\\lambda$ = {result.strength:.2f}, "
        f"$\\chi^2$/ndf = {result.chi2:.0f}/{result.ndf}"
    )
    ax.plot(centres, model, color=_COLOURS[1], label=label)
    ax.fill_between(
        centres, model - error, model + error, color=_COLOURS[1], alpha=0.25, linewidth=0
    )
    _against_data(ax, result.measurement, result.pulls, result.settings["observable"])
    mark_warnings(ax, result.warnings)
    return ax


def fit(result: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot a result of `mcbe.fit`: the measurement and the fitted curve.

    A strip below shows the pulls, which are their differences in units of the error.

    Returns
    -------
    The axes of the upper panel.

    Raises
    ------
    ValueError
        For the fit of a `CorrelationFunction`, which `correlation` draws.

    Examples
    --------
    >>> q = np.linspace(0.02, 0.6, 30)
    >>> rows = np.column_stack([q, 1 + 0.6 * np.exp(-((q / 0.2) ** 2)), np.full(30, 0.02)])
    >>> ax = mcbe.plots.fit(mcbe.fit(rows))
    """
    if result.measurement is None or result.pulls is None:
        raise ValueError("this fit has no table of its own; draw it with mcbe.plots.correlation")
    ax, (low, high, *_) = axes(ax), result.measurement
    _curve(ax, result, np.linspace(max(low[0], high[0] / 4), high[-1], 400))
    _against_data(ax, result.measurement, result.pulls, "correlation")
    mark_warnings(ax, result.warnings)
    return ax


def _curve(ax: Axes, fit: Fit, q: Array) -> None:
    label = (
        f"fit: $\\lambda$ = {fit.strength:.2f} ± {fit.strength_error:.2f}, "
        f"$R$ = {fit.radius:.3f} ± {fit.radius_error:.3f} fm\n"
    )
    if fit.alpha_error:
        label += f"$\\alpha$ = {fit.alpha:.2f} ± {fit.alpha_error:.2f}, "
    label += f"$\\chi^2$/ndf = {fit.chi2:.0f}/{fit.ndf}"
    ax.plot(q, fit(q), "-" if fit.valid else ":", color=_COLOURS[1], linewidth=1.3, label=label)


def _against_data(ax: Axes, data: Measurement, pulls: Array, observable: str) -> None:
    centres, (across, up, _) = (data.low + data.high) / 2, _NAMES[observable]
    look: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 3, "elinewidth": 1}
    ax.errorbar(centres, data.value, data.error, (data.high - data.low) / 2, label="data", **look)
    ax.set_ylabel(up)
    strip, bins = ax.inset_axes((0, -0.3, 1, 0.26), sharex=ax), data.as_bins()
    strip.bar(centres, pulls, bins.high - bins.low, color="0.6")
    strip.axhline(0, color="black", linewidth=0.6)
    strip.set(xlabel=across, ylabel="pull")
    ax.tick_params(labelbottom=False)
    legend(ax)
