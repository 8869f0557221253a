"""A colour and a marker for each curve, and text that stays text."""

from __future__ import annotations

import re
import zlib
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path

from mcbe._support.checks import Array

# From the colour-blind palettes of Okabe and Ito and of Tol. Markers tell them apart in grey.
_BUILT_IN = {
    "exact": ("#000000", "*"),
    "one-loop": ("#777777", "<"),
    "two-loop": ("#997700", ">"),
    "naive": ("#D55E00", "v"),
    "importance-gaussian": ("#E69F00", "^"),
    "importance": ("#0072B2", "o"),
    "mcmc": ("#CC79A7", "P"),
    "tempered": ("#56B4E9", "D"),
    "sis": ("#882255", "X"),
    "sweep": ("#009E73", "s"),
    "auto": ("#332288", "h"),
    "annealed": ("#AA4499", "p"),
    "sequential": ("#EE3377", "H"),
    "series": ("#663300", "d"),
}


def _polygon(*corners: tuple[float, float]) -> Path:
    return Path([*corners, corners[0]], closed=True)


# For all other curves. Every marker has an inside, so that it can be hollow. Seven colours and
# eight markers share no factor, so a figure has 56 such curves before a pair repeats.
_SPARE_COLOURS = ["#117733", "#44AA99", "#CC3311", "#999933", "#6699CC", "#5D3A9B", "#CC6677"]
_SPARE_MARKERS = [
    (4, 1, 0),
    _polygon((-1, -0.5), (1, -0.5), (1, 0.5), (-1, 0.5)),
    _polygon((-1, -1), (1, 1), (1, -1), (-1, 1)),
    (6, 1, 0),
    _polygon((-0.5, -1), (0.5, -1), (0.5, 1), (-0.5, 1)),
    _polygon((-1, -1), (1, 1), (-1, 1), (1, -1)),
    _polygon((-1, 0), (0, -0.6), (1, 0), (0, 0.6)),
    _polygon((-1, -0.8), (1, -0.8), (0.4, 0.8), (-0.4, 0.8)),
]
_DASHES = {"exact": "-", "series": "-", "one-loop": "--", "two-loop": "-."}
# The width of a curve, in points.
LINE = 1.1
# The size of its markers, in points.
MARKER = 4.5
HOLLOW_KEY = "unreliable"
# Put before a label that starts with an underscore, which a legend would otherwise leave out.
GUARD = " "

_given: WeakKeyDictionary[Any, dict[str, dict[str, Any]]] = WeakKeyDictionary()


def style(name: str) -> dict[str, Any]:
    """The colour and marker that a name prefers."""
    if name in _BUILT_IN:
        return dict(zip(("color", "marker"), _BUILT_IN[name], strict=True))
    return _spare(zlib.crc32(name.encode(errors="replace")))


def _spare(number: int) -> dict[str, Any]:
    return {
        "color": _SPARE_COLOURS[number % len(_SPARE_COLOURS)],
        "marker": _SPARE_MARKERS[number % len(_SPARE_MARKERS)],
    }


def looks(ax: Axes, methods: dict[str, str]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each label, given the name of the method behind it.

    A label keeps its look in all panels of a figure, and no other label gets it. It has its
    method's usual look if that is free.
    """
    given = _given.setdefault(ax.figure.figure, {})
    for label in sorted(methods.keys() - given.keys(), key=lambda x: (x not in _BUILT_IN, x)):
        first = zlib.crc32(label.encode(errors="replace"))
        pairs = len(_SPARE_COLOURS) * len(_SPARE_MARKERS)
        choices = [style(label if label in _BUILT_IN else methods[label])]
        choices += [_spare(first + step) for step in range(pairs)]
        given[label] = min(choices, key=lambda look: _clashes(look, list(given.values())))
    return {label: given[label] for label in methods}


def _clashes(look: dict[str, Any], others: list[dict[str, Any]]) -> tuple[int, int]:
    shared = [[look[key] == other[key] for key in look] for other in others]
    return sum(map(all, shared)), sum(map(sum, shared))


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """A user's text, safe from mathtext and from the legend's rule about a leading underscore."""
    # A file name that is not UTF-8 holds surrogates, which no font or picture format takes.
    escaped = re.sub("[\ud800-\udfff]", "\ufffd", str(text)).replace("$", r"\$")
    return GUARD + escaped if escaped.startswith("_") else escaped


def wrap_label(axis: Any) -> None:
    """Let an axis' label break into lines where the figure is too small for it."""
    formulas = re.split(r"(?<!\\)\$", axis.get_label_text())[1::2]
    axis.label.set_wrap(not any(" " in formula for formula in formulas))


def curve(
    ax: Axes,
    label: str,
    look: dict[str, Any],
    x: Array,
    y: Array,
    reliable: Array,
    *,
    error: Array | None = None,
    marked: Any = slice(None),
    joined: bool = True,
) -> None:
    """A line with error bars, and with hollow markers where it is not to be trusted."""
    line = "" if not joined else "-" if reliable.any() else ":"
    ax.plot(x, y, linestyle=line, color=look["color"], linewidth=LINE)
    if error is not None and (known := np.isfinite(error).all(axis=0)).any():
        bars = {"fmt": "none", "ecolor": look["color"], "elinewidth": 0.8}
        ax.errorbar(x[known], y[known], error[:, known], **bars)
    x, y, reliable = x[marked], y[marked], reliable[marked]
    dots: dict[str, Any] = {"ls": "", "markersize": MARKER, "mew": 0.8, "zorder": 3, **look}
    ax.plot(x[reliable], y[reliable], **dots)
    ax.plot(x[~reliable], y[~reliable], mfc="white", **dots)
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], ls="-" if joined else "", lw=LINE, ms=MARKER, label=label, **look)


def error_bars(y: Array, error: Array, logarithmic: bool) -> Array:
    """The bars below and above. On a logarithmic axis the lower mirrors the upper, and avoids 0."""
    with np.errstate(invalid="ignore"):
        return np.array([error * abs(y) / (abs(y) + error) if logarithmic else error, error])


def level(ax: Axes, label: str, method: str, look: dict[str, Any], y: float) -> None:
    """A horizontal line, for a method without samples."""
    dashes = _DASHES.get(method, (0, (5, 1.5, 1, 1.5, 1, 1.5)))
    ax.axhline(y, color=look["color"], linestyle=dashes, linewidth=1, label=label)


def add_hollow_key(ax: Axes) -> None:
    hollow = any(
        line.get_markerfacecolor() == "white" and np.size(line.get_xdata()) for line in ax.lines
    )
    if hollow and HOLLOW_KEY not in ax.get_legend_handles_labels()[1]:
        ax.add_line(
            Line2D([], [], color="0.3", marker="o", mfc="w", ls="", ms=MARKER, label=HOLLOW_KEY)
        )


def legend(ax: Axes, **options: Any) -> None:
    """A legend inside the axes, with a key to hollow markers if there are any."""
    add_hollow_key(ax)
    ax.legend(fontsize="small", frameon=False, **options)


def mark_warnings(ax: Axes, warnings: tuple[str, ...]) -> None:
    if warnings:
        text = f"{len(warnings)} {'warnings' if len(warnings) > 1 else 'warning'}: see the result"
        ax.set_title(text, loc="right", fontsize="x-small", color="#B00020")
