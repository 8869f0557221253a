"""One smooth map from normal numbers to the neighbourhood of the saddle, and its density.

Softest mode first, each coordinate is nearly a Student t given the earlier ones: with
s = ν + Σ x² so far, the next normal number z makes s grow by (1 + c z²/8)⁸. The tails are then
stretched to y = x √(1 + k x²). Square roots undo both, so every loop vectorises.

The manual writes ξ, η and η′/(gℓ) for z, x and y, and 3μℓ² for k. `rates` has c/8 for each
coordinate, `stretch` has k, and `widths` has gℓ.
"""

import math

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import kernel


@kernel
def forward(z: Array, dof: float, rates: Array, stretch: Array, widths: Array) -> Array:
    """Take normal numbers, in the order b₀, a₀, b₁, a₁, …, to points.

    Each point is a column, with all its a first and then all its b.
    """
    m, size = len(z) // 2, z.shape[1]
    points, total = np.empty_like(z), np.full(size, dof)
    for j in range(2 * m):
        k = j // 2 + (0 if j & 1 else m)
        row, own, rate, tail, width = points[k], z[j], rates[j], stretch[k], widths[k]
        for s in range(size):
            e = rate * own[s] ** 2
            a = (1 + e) ** 2
            # ((1 + e)⁸ − 1)/e, without the cancellation
            factor = total[s] * rate * (2 + e) * (1 + a) * (1 + a * a)
            square = factor * own[s] ** 2
            row[s] = width * own[s] * math.sqrt(factor * (1 + tail * square))
            total[s] += square
    return points


@kernel
def log_density(points: Array, dof: float, rates: Array, stretch: Array, widths: Array) -> Array:
    """The log density of the points that `forward` makes from standard normal numbers."""
    m, size = len(points) // 2, points.shape[1]
    total, slopes, found = np.full(size, dof), np.ones(size), np.zeros(size)
    for j in range(2 * m):
        k = j // 2 + (0 if j & 1 else m)
        row, rate, tail, inverse = points[k], rates[j], stretch[k], 1 / widths[k]
        for s in range(size):
            y = (row[s] * inverse) ** 2
            root = math.sqrt(1 + 4 * tail * y)
            square = 2 * y / (1 + root)
            growth = square / total[s]
            fourth = math.sqrt(1 + growth)
            second = math.sqrt(fourth)
            first = math.sqrt(second)
            factor = (1 + first) * (1 + second) * (1 + fourth)
            found[s] -= 0.5 * growth / (factor * rate)
            # (dy/dz)²
            slope = 8 * (1 + growth) * root
            slopes[s] *= (
                rate * total[s] * slope * slope / (first * first * factor * (1 + tail * square))
            )
            total[s] += square
        if j % 24 == 23 or j == 2 * m - 1:
            for s in range(size):
                found[s] -= 0.5 * math.log(slopes[s])
                slopes[s] = 1.0
    return found - m * math.log(2 * math.pi) - np.log(widths).sum()
