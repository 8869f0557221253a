"""Ticks whose labels stay apart, at any size of the figure."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullFormatter

# On a logarithmic axis whose ends are further apart than this factor, powers of ten are enough.
_FEW_DECADES = 1500
# Ever finer choices of ticks within a decade.
_STEPS = [(1,), (1, 3), (1, 2, 5), (1, 2, 3, 4, 6), (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)]
# The width of a digit, in units of the font's size.
_DIGIT = 0.62
# The height of a label, in the same units.
_LINE = 0.9
# The least room between two labels, in the same units.
_ROOM = 0.35


class _Spaced(Locator):
    """Of the ticks, in order of preference, each whose label has room when the axis is drawn."""

    def __init__(self, ticks: Sequence[float]) -> None:
        self._ticks = list(ticks)

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        upright = axis.axis_name == "y"
        low, high = sorted(axis.get_view_interval())
        ticks = [tick for tick in self._ticks if low <= tick <= high]
        scaled = axis.get_transform().transform(np.array([low, high, *ticks], float))
        inches = axis.axes.bbox.size[int(upright)] / axis.axes.figure.dpi
        length = 72 * inches / axis.majorTicks[0].label1.get_size()
        kept: dict[float, tuple[float, float]] = {}
        for tick, place in zip(ticks, scaled[2:] * length / (scaled[1] - scaled[0]), strict=True):
            text = re.sub(r"[${}^]", "", axis.get_major_formatter()(tick).replace(r"\times", "×"))
            reach = (_ROOM + (_LINE if upright else _DIGIT * len(text))) / 2
            if all(abs(place - other) >= reach + its for other, its in kept.values()):
                kept[tick] = place, reach
        return sorted(tick for tick in kept if -tick in kept or -tick not in ticks)  # In pairs.


def spaced_ticks(axis: Any, ticks: Sequence[float]) -> None:
    """Label as many of these ticks as there is room for, preferring the first."""
    axis.set_major_formatter(FuncFormatter(_digits))
    axis.set_major_locator(_Spaced(ticks))


def plain_ticks(axis: Any, *, whole: bool = False) -> None:
    """Label a short logarithmic axis at a few round numbers, which with `whole` are integers.

    matplotlib would give it one lonely power of ten, or labels that run into each other.
    """
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() != "log" or high > _FEW_DECADES * low:
        return
    short = low > 1e-3 and high < 1e4  # In digits.
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    for steps in _STEPS:
        ticks = [t for t in np.outer(powers, steps).ravel() if low <= t <= high]
        ticks = [t for t in ticks if not whole or t == round(t)]
        if len(ticks) >= (4 if short else 2):
            break
    if len(ticks) < 2:  # So short an axis is as good as linear.
        ticks = [
            t for t in MaxNLocator(3, integer=whole).tick_values(low, high) if low <= t <= high
        ]
    spaced_ticks(axis, sorted(ticks, key=lambda tick: not f"{tick:e}".startswith("1.000")))
    axis.set_major_formatter(FuncFormatter(_digits if short or whole else _powers))
    axis.set_minor_formatter(NullFormatter())


def _digits(value: float, _: Any) -> str:
    return f"{value:g}".replace("-", "−")


def _powers(value: float, _: Any) -> str:
    mantissa, power = map(float, f"{value:.3e}".split("e"))
    return "$" + (f"{mantissa:g}{{\\times}}" if mantissa != 1 else "") + f"10^{{{power:g}}}$"
