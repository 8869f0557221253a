"""Checking the tables of a stored calibration."""

import math
from typing import Any

import numpy as np

from mcbe._support.checks import Array


def table(
    name: str, values: Any, shape: tuple[int, ...], low: float = -math.inf, high: float = math.inf
) -> Array:
    """`values` as finite numbers of this shape, from `low` to `high`."""
    found = np.array(values, float).reshape(shape)
    if not (np.isfinite(found) & (found >= low) & (found <= high)).all():
        raise ValueError(f"{name} must hold finite numbers from {low:g} to {high:g}")
    return found
