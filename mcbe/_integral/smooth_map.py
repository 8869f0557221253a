"""One smooth map from normal numbers to the neighbourhood of the saddle, and its density.

Softest mode first, each coordinate is nearly a Student t given the earlier ones: with
s = ν + Σ x² so far, the next normal number z makes s grow by (1 + c z²/8)⁸. The tails are then
stretched to y = x √(1 + k x²). Square roots undo both, so every loop vectorises.
"""

import math

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import kernel

_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065514, 133.14166789178438, 3.3871328727963665),
    (5226.495278852545, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)  # fmt: skip
_WINGS = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)  # fmt: skip


@kernel
def _rational(terms: tuple[tuple[float, ...], ...], x: Array) -> None:
    for s in range(len(x)):
        above = below = 0.0
        for k in range(8):
            above, below = above * x[s] + terms[0][k], below * x[s] + terms[1][k]
        x[s] = above / below


@kernel
def normal_quantiles(u: Array) -> Array:
    """Wichura's algorithm AS 241, for rows of u in [2⁻³³, 1 − 2⁻³³]; SciPy's does not vectorise."""
    z, wings, which = np.empty_like(u), np.empty(u.shape[1] + 1), np.empty(u.shape[1] + 1, np.int64)
    for d in range(len(u)):
        row, own, size = z[d], u[d], 0
        for s in range(len(own)):
            row[s] = 0.180625 - (own[s] - 0.5) ** 2
        for s in range(len(own)):
            which[size] = s
            size += row[s] < 0
        _rational(_CENTRE, row)
        for s in range(len(own)):
            row[s] *= own[s] - 0.5
        for k in range(size):
            wings[k] = math.sqrt(-math.log(min(own[which[k]], 1 - own[which[k]]))) - 1.6
        _rational(_WINGS, wings[:size])
        for k in range(size):
            row[which[k]] = math.copysign(wings[k], own[which[k]] - 0.5)
    return z


@kernel
def forward(z: Array, dof: float, rates: Array, stretch: Array, widths: Array) -> Array:
    """Points as a over b, from normal numbers in the order b₀, a₀, b₁, a₁, …"""
    m, size = len(z) // 2, z.shape[1]
    points, total = np.empty_like(z), np.full(size, dof)
    for j in range(2 * m):
        k = j // 2 + (0 if j & 1 else m)
        row, own, rate, bend, width = points[k], z[j], rates[j], stretch[k], widths[k]
        for s in range(size):
            e = rate * own[s] ** 2
            a = (1 + e) ** 2
            # ((1 + e)⁸ − 1)/e, without the cancellation
            factor = total[s] * rate * (2 + e) * (1 + a) * (1 + a * a)
            square = factor * own[s] ** 2
            row[s] = width * own[s] * math.sqrt(factor * (1 + bend * square))
            total[s] += square
    return points


@kernel
def log_density(points: Array, dof: float, rates: Array, stretch: Array, widths: Array) -> Array:
    """Of the points that `forward` makes from standard normal numbers."""
    m, size = len(points) // 2, points.shape[1]
    total, slopes, found = np.full(size, dof), np.ones(size), np.zeros(size)
    for j in range(2 * m):
        k = j // 2 + (0 if j & 1 else m)
        row, rate, bend, inverse = points[k], rates[j], stretch[k], 1 / widths[k]
        for s in range(size):
            y = (row[s] * inverse) ** 2
            root = math.sqrt(1 + 4 * bend * y)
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
                rate * total[s] * slope * slope / (first * first * factor * (1 + bend * square))
            )
            total[s] += square
        if j % 24 == 23 or j == 2 * m - 1:
            for s in range(size):
                found[s] -= 0.5 * math.log(slopes[s])
                slopes[s] = 1.0
    return found - m * math.log(2 * math.pi) - np.log(widths).sum()
