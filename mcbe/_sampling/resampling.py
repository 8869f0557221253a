"""Systematic resampling (Kitagawa, J. Comput. Graph. Stat. 5, 1), for every method that needs it.

Teeth lie evenly along the cumulative weight, from a uniform offset, and an item is taken once for
each tooth that falls on it. Its expected number of copies is its weight over the spacing.
"""

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel


@inline
def comb(due: float, weight: float, spacing: float) -> tuple[bool, float]:
    """Pass an item, with the next tooth `due` ahead: whether it is hit, and the new `due`.

    While that is negative, the item has another copy; pass it again with the weight 0.
    """
    due -= weight
    hit = due < 0
    return hit, due + (spacing if hit else 0.0)


@kernel
def systematic(weights: Array, u: float) -> Array:
    """Draw as many indices as there are weights, each in proportion to its weight."""
    chosen, spacing = np.full(len(weights), len(weights) - 1), weights.mean()
    due, filled = u * spacing, 0
    for i in range(len(weights)):
        hit, due = comb(due, weights[i], spacing)
        while hit and filled < len(chosen):
            chosen[filled], filled = i, filled + 1
            hit, due = comb(due, 0.0, spacing)
    return chosen
