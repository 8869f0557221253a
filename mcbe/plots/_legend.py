"""Legends below the axes, where they cannot cover the data."""

from __future__ import annotations

import math
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from mcbe.plots._style import GUARD, HOLLOW_KEY, add_hollow_key, wrap_label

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
# That of one panel may take this share, since it is centred on axes that the y label pushes aside.
_WIDEST_PANEL = 0.775
# A longer single column would squeeze the axes, so two columns of smaller type are tried first.
_LONGEST_COLUMN = 3
# Without a layout engine, axes give up at most this share of their height to the legend.
_MOST_GIVEN_UP = 0.6

# The height that each axes has given up to its legend, as a share of the figure's.
_given_up: WeakKeyDictionary[Axes, float] = WeakKeyDictionary()


def legend_below(ax: Axes) -> None:
    """The legend under the x label, in as many columns as the axes' width holds.

    It takes height from the axes, so a y label that no longer fits is wrapped.
    """
    add_hollow_key(ax)
    wrap_label(ax.yaxis)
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
    ax.legend_ = legend = _FittedLegend(ax, entries, place)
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
    place = {"loc": "outside lower center", "bbox_transform": figure.transSubfigure}
    figure.legends.append(legend := _FittedLegend(figure, entries, place))
    return legend


def _entries(panels: list[Axes]) -> dict[str, Any]:
    """Each label once, with the key to hollow markers last."""
    found: dict[str, Any] = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        found |= dict(zip(labels, handles, strict=True))
    return dict(sorted(found.items(), key=lambda entry: entry[0] == HOLLOW_KEY))


class _FittedLegend(Legend):
    """The legend with the fewest rows that fits, also after the figure has been resized."""

    def __init__(self, owner: Any, entries: dict[str, Any], place: dict[str, Any]) -> None:
        self._owner, self._entries, self._place = owner, entries, place
        self._inches: tuple[float, ...] = ()
        self._shape: dict[str, Any] = {}
        self._fit(None)

    def _fit(self, renderer: Any) -> None:
        owner = self._owner
        inches = tuple(owner.figure.figure.get_size_inches())
        if inches == self._inches:
            return
        self._inches, width = inches, _WIDEST * owner.bbox.width
        if isinstance(owner, Axes):
            width = min(owner.bbox.width, _WIDEST_PANEL * owner.figure.bbox.width)
        content = owner, list(self._entries.values()), list(self._entries)
        for shape in _shapes(len(self._entries)):
            options = shape | self._place | _COMPACT
            if Legend(*content, **options).get_window_extent(renderer).width <= width:
                break
        if shape != self._shape:
            self._shape = shape
            super().__init__(*content, **options)  # A legend cannot change its columns otherwise.
            for text in self.get_texts():
                if text.get_text().startswith(GUARD + "_"):
                    text.set_text(text.get_text().removeprefix(GUARD))

    def get_tightbbox(self, renderer: Any = None) -> Any:
        self._fit(renderer)
        return super().get_tightbbox(renderer)

    def draw(self, renderer: Any) -> None:
        self._fit(renderer)
        super().draw(renderer)

    def remove(self) -> None:
        if isinstance(self._owner, Axes):
            self._owner.legend_ = None
        else:
            self._owner.legends.remove(self)


def _shapes(entries: int) -> list[dict[str, Any]]:
    """The options of ever narrower legends."""
    counts = sorted({math.ceil(entries / (rows + 1)) for rows in range(entries)})
    shapes = [{"ncols": columns, "fontsize": "small"} for columns in counts[::-1]]
    if entries > _LONGEST_COLUMN:
        shapes.insert(-1, {"ncols": 2, "fontsize": "x-small"})
    return shapes
