"""Ticks for logarithmic axes of few decades."""

from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

# On a logarithmic axis whose ends are further apart than this factor, powers of ten are enough.
_FEW_DECADES = 1500
# Ever finer choices of ticks within a decade.
_STEPS = [(1,), (1, 3), (1, 2, 5), (1, 2, 3, 4, 6), (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)]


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
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(_digits if short or whole else _powers))
    axis.set_minor_formatter(NullFormatter())


def _digits(value: float, _: Any) -> str:
    return f"{value:g}"


def _powers(value: float, _: Any) -> str:
    mantissa, power = map(float, f"{value:.3e}".split("e"))
    return "$" + (f"{mantissa:g}{{\\times}}" if mantissa != 1 else "") + f"10^{{{power:g}}}$"
