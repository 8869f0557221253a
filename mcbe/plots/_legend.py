"""Legends below the axes, where they cannot cover the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from mcbe.plots._style import GUARD, HOLLOW_KEY, add_hollow_key

_COMPACT: dict[str, Any] = {
    "frameon": False,
    "borderpad": 0.1,
    "borderaxespad": 0.3,
    "columnspacing": 1.1,
    "handletextpad": 0.5,
    "labelspacing": 0.3,
}
# A legend may take this share of its figure's width; the rest is left as margins.
_WIDEST = 0.96
# A longer single column would squeeze the axes, so two columns of smaller type are tried first.
_LONGEST_COLUMN = 3
# Without a layout engine, axes give up at most this share of their height to the legend.
_MOST_GIVEN_UP = 0.6

# The height that each axes has given up to its legend, as a share of the figure's.
_given_up: WeakKeyDictionary[Axes, float] = WeakKeyDictionary()


def legend_below(ax: Axes) -> None:
    """The legend under the x label, in as many columns as the axes' width holds."""
    add_hollow_key(ax)
    entries = _entries([ax])
    if not entries:
        return
    box, below = ax.get_window_extent(), ax.xaxis.get_tightbbox()
    depth = max(box.y0 - below.y0, 0) if below else 0
    shift = ScaledTranslation(0, -depth / ax.figure.dpi, ax.figure.dpi_scale_trans)
    place = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": ax.transAxes + shift,
    }
    legend = _fitted(ax.legend, entries, box.width, place)
    if ax.figure.figure.get_layout_engine() is None:
        # Half the depth again, for the margins and for a tick label that has yet to grow.
        _make_room(ax, (legend.get_window_extent().height + depth / 2) / ax.figure.bbox.height)


def _make_room(ax: Axes, height: float) -> None:
    """Raise the axes' lower edge, as a layout engine would."""
    left, bottom, width, tall = ax.get_position().bounds
    before = _given_up.get(ax, 0.0)
    _given_up[ax] = min(height, _MOST_GIVEN_UP * (tall + before))
    change = _given_up[ax] - before
    ax.set_position((left, bottom + change, width, tall - change))
    ax.set_in_layout(True)


def shared_legend(figure: Any) -> Legend:
    """Replace the legends of a figure's panels by one below them all.

    Returns
    -------
    The legend.

    Raises
    ------
    ValueError
        If nothing in the figure has a label.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> data = mcbe.study(["naive", "sis"], n=4, samples=[64, 256], replicates=4, rng=1)
    >>> figure, (left, right) = plt.subplots(1, 2, layout="constrained")
    >>> left = mcbe.plots.scaling(data, "rmse", "samples", ax=left)
    >>> right = mcbe.plots.scaling(data, "rmse", "seconds", ax=right)
    >>> legend = mcbe.plots.shared_legend(figure)
    """
    entries = _entries(figure.axes)
    if not entries:
        raise ValueError("nothing in this figure has a label")
    for ax in figure.axes:
        if (own := ax.get_legend()) is not None:
            own.remove()
    for earlier in list(figure.legends):
        earlier.remove()
    if not isinstance(figure.figure.get_layout_engine(), ConstrainedLayoutEngine):
        figure.figure.set_layout_engine("constrained")  # No other engine makes room for it.
    width = _WIDEST * figure.bbox.width
    return _fitted(figure.legend, entries, width, {"loc": "outside lower center"})


def _entries(panels: list[Axes]) -> dict[str, Any]:
    """Each label once, with the key to hollow markers last."""
    found: dict[str, Any] = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        found |= dict(zip(labels, handles, strict=True))
    return dict(sorted(found.items(), key=lambda entry: entry[0] == HOLLOW_KEY))


def _fitted(
    make: Callable[..., Legend], entries: dict[str, Any], width: float, place: dict[str, Any]
) -> Legend:
    """The legend with the fewest rows that is no wider than `width` pixels."""
    counts = sorted({math.ceil(len(entries) / (rows + 1)) for rows in range(len(entries))})
    shapes = [(columns, "small") for columns in counts[::-1]]
    if len(entries) > _LONGEST_COLUMN:
        shapes.insert(-1, (2, "x-small"))
    for columns, size in shapes:
        options = {"ncols": columns, "fontsize": size} | place | _COMPACT
        legend = make(list(entries.values()), list(entries), **options)
        if columns == 1 or legend.get_window_extent().width <= width:
            break
        legend.remove()
    for text in legend.get_texts():
        if text.get_text().startswith(GUARD + "_"):
            text.set_text(text.get_text().removeprefix(GUARD))
    return legend
