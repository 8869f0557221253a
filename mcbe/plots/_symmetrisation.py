"""One page on what `symmetrise` did to a sample."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from mcbe._inclusion.symmetrising.report import ByMultiplicity, class_name, range_name
from mcbe.plots._style import legend, literal

if TYPE_CHECKING:
    from mcbe._inclusion.symmetrising.result import Symmetrised

_BLUE = "#0072B2"


def symmetrisation(result: Symmetrised, *, ax: Axes | None = None) -> Axes:
    """Plot on one page what `mcbe.symmetrise` did to a sample.

    The panels show the peak that was reached beside the one that was asked for, the change of the
    spectrum, the calibrated factor z, and the warnings. For the local model, two more have a fit's
    λ and R against the multiplicity.

    Returns
    -------
    The axes, which hold the panels as `child_axes`.

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.3, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211, 2212] * 1000)
    >>> table["event"] = np.arange(2000) // 40
    >>> ax = mcbe.plots.symmetrisation(mcbe.symmetrise(table, 0.1, model="local", rng=1))
    """
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(8, 10), layout="constrained")[1]
    ax.set_axis_off()
    momentum = "$k_T$" if result.settings["axis"] == "beam" else "$k$"
    top, height = (0.57, 0.43) if result.by_multiplicity is None else (0.73, 0.27)
    corners = (0.0, top), (0.57, top), (0.0, 0.0), (0.5, 0.0)
    peak, spectrum, factor, text = (ax.inset_axes((x, y, 0.43, height)) for x, y in corners)
    if result.by_multiplicity is not None:
        left, right = (ax.inset_axes((x, top / 2, 0.43, height)) for x in (0.0, 0.57))
        _fits(left, right, result.by_multiplicity, result.settings["strength"])
    _peak(peak, result, momentum)
    _spectrum(spectrum, result, momentum)
    for name, values in result.factor.curves.items():
        factor.plot(result.factor.at, values, ".-", label=literal(name))
    if result.factor.name == "z":
        factor.set(
            xlabel=f"the boson's {momentum} (GeV)", ylabel="$z$, the factor on each exchange"
        )
        factor.set_xscale("asinh", linear_width=0.2)
        factor.set_xticks([0, 0.2, 0.5, 1, 2, 5], ["0", "0.2", "0.5", "1", "2", "5"])
    else:
        factor.set(xlabel="selected bosons", ylabel="crowding")
    legend(factor)
    _summary(text, result)
    return ax


def _peak(ax: Axes, result: Symmetrised, momentum: str) -> None:
    peak, places = result.peak, np.arange(len(result.peak.pairs))
    ax.axhline(1, color="0.6", linewidth=0.8)
    label = "asked" if result.by_multiplicity is None else "asked × $N$"
    ax.hlines(peak.asked * result.peak_norm, places - 0.45, places + 0.45, "black", label=label)
    ax.errorbar(places, peak.reached, peak.error, fmt="o", color=_BLUE, label="reached")
    names = [range_name(i).removesuffix(" GeV") for i in places.tolist()]
    ax.set_xticks(places, names, fontsize="small")
    ax.set(xlabel=f"the pair's mean {momentum} (GeV)", ylabel="$C(Q < \\sigma)$")
    _legend_above(ax)


def _fits(left: Axes, right: Axes, fits: ByMultiplicity, strength: float) -> None:
    places = np.arange(len(fits.pairs))
    names = [class_name(fits.edges, i) for i in places.tolist()]
    for ax, label, asked, value, error in (
        (left, "$\\lambda$", np.full(len(places), strength), fits.strength, fits.strength_error),
        (right, "$R$ (fm)", fits.asked_radius, fits.radius, fits.radius_error),
    ):
        ax.hlines(asked, places - 0.45, places + 0.45, "black", label="asked")
        ax.errorbar(places, value, error, fmt="o", color=_BLUE, label="fitted")
        ax.set_xticks(places, names, fontsize="x-small", rotation=30)
        ax.set(xlabel="selected bosons", ylabel=label)
        _legend_above(ax)


def _legend_above(ax: Axes) -> None:
    """Put the legend in a strip of its own, where its marker cannot be taken for a point."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.15 * (high - low))
    legend(ax, loc="upper center", ncols=2)


def _spectrum(ax: Axes, result: Symmetrised, momentum: str) -> None:
    edges, before, after, error = result.spectrum
    # The open bins at both ends have no centre, and a bin of few bosons only shows its noise.
    shown = (before > 10 * error) & (edges[:-1] > 0) & np.isfinite(edges[1:])
    centres, scale = np.sqrt(edges[:-1][shown] * edges[1:][shown]), 100 / before[shown]
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.errorbar(
        centres, (after - before)[shown] * scale, error[shown] * scale, fmt="o", color=_BLUE
    )
    ax.set(xlabel=f"the boson's {momentum} (GeV)", ylabel="change of the spectrum (%)")
    if shown.any():
        ax.set_xscale("log")


def _summary(ax: Axes, result: Symmetrised) -> None:
    lines = [f"{result.settings['model']} model", *str(result).partition("\n")[0].split(", ")]
    if result.flow_change is not None:
        lines.append("their v₂: {:+.1%} ± {:.1%}".format(*result.flow_change))
    doubts = [textwrap.fill(text, 62) for text in result.warnings]
    ax.set_axis_off()
    ax.text(0.05, 1, "\n".join(lines), va="top", parse_math=False)
    ax.text(
        0.05, 0.6, "\n".join(doubts), va="top", size="x-small", color="#B00020", parse_math=False
    )
