"""One colour and marker for each estimator, and text that stays text."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcbe._support.checks import Array
from mcbe.estimators._table import METHODS

# From the colour-blind palettes of Okabe and Ito and of Tol. Markers tell them apart in grey.
_COLOURS = [
    "#000000", "#777777", "#997700", "#D55E00", "#E69F00", "#0072B2",
    "#CC79A7", "#56B4E9", "#882255", "#009E73", "#332288", "#AA4499", "#EE3377",
]  # fmt: skip
_MARKERS = "*<>v^oPDXshpH"
_SPARE_COLOURS = ["#BBBB44", "#44AA99", "#999933", "#CC6677", "#6699CC", "#117733", "#663300"]
_SPARE_MARKERS = ".d18"


def style(name: str) -> dict[str, Any]:
    if name in METHODS and (index := list(METHODS).index(name)) < len(_COLOURS):
        return {"color": _COLOURS[index], "marker": _MARKERS[index]}
    code = zlib.crc32(name.encode())
    return {"color": _SPARE_COLOURS[code % 7], "marker": _SPARE_MARKERS[code % 4]}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """A user's text, safe from mathtext and from the legend's rule about a leading underscore."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def series(
    ax: Axes,
    name: str,
    x: Array,
    y: Array,
    reliable: Array,
    marked: Any = slice(None),
    note: str = "",
) -> None:
    """A line, with hollow markers where it is not to be trusted."""
    look = style(name)
    line = "-" if reliable.any() else ":"
    ax.plot(x, y, line, color=look["color"], linewidth=1.1)
    x, y, reliable = x[marked], y[marked], reliable[marked]
    ax.plot(x[reliable], y[reliable], linestyle="", markersize=4.5, zorder=3, **look)
    ax.plot(x[~reliable], y[~reliable], linestyle="", markersize=4.5, mfc="white", zorder=3, **look)
    ax.plot([], [], linewidth=1.1, markersize=4.5, label=literal(name) + note, **look)


def legend(ax: Axes, **options: Any) -> None:
    """The legend, with a key to hollow markers if there are any."""
    hollow = any(
        line.get_markerfacecolor() == "white" and np.size(line.get_xdata()) for line in ax.lines
    )
    if hollow and "unreliable" not in ax.get_legend_handles_labels()[1]:
        ax.add_line(
            Line2D([], [], color="0.3", marker="o", mfc="w", ls="", ms=4.5, label="unreliable")
        )
    ax.legend(fontsize="small", frameon=False, **options)


def mark_warnings(ax: Axes, warnings: tuple[str, ...]) -> None:
    if warnings:
        text = f"{len(warnings)} {'warnings' if len(warnings) > 1 else 'warning'}: see the result"
        ax.set_title(text, loc="right", fontsize="x-small", color="#B00020")
