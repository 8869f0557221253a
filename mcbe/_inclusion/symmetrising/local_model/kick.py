"""The local kernel K: a kick around a boson's own momentum, as a map from three normal numbers ξ.

With the invariant metric and a reach ℓ, a boson of momentum k gets ℓξ₁ and ℓξ₂ across its
direction, and along it

    k → μ sinh(asinh(k/μ) + ℓξ₀/μ),   μ² = m² + ℓ²,

which is a step of about ℓ in Q at any k. With a beam this is done in the frame where p_z = 0. The
other metrics are linear in the momentum, and so are their kicks: ℓ_i ξ_i along out, side and long
in that same frame, or along x, y and z.
"""

import math

from mcbe._inclusion.symmetrising.recoil import Vector, dot, dot3
from mcbe._matrix.correlation import Metric
from mcbe._permutations.exchange import Link
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel

# ℓ/σ for a Gaussian peak. The pairs that make the peak leave a dip of (1 + 4ℓ²/σ²)^(−3/2) around
# it, which is 2.4% here. A longer reach takes bosons out of their jets, and a shorter one draws
# them into the cores, which unlike-sign pairs then show.
REACH = 1.65
# What is needed to kick one boson is kept in one row of numbers. These constants are its columns.
# The first nine hold the three unit vectors along which it is kicked.
_UNIT = 0
# The boson's momentum along each of them. If μ > 0, asinh(k/μ) stands in place of k.
_CENTRE = 9
# The reach ℓ along each of them.
_REACH = 12
# The scale μ of the kick along the boson's direction.
_MU = 15
# The boson's squared mass.
_MASS2 = 16
# The cosh of the rapidity of the frame in which the kick is given.
_COSH = 17
# The sinh of that rapidity.
_SINH = 18
# The number of columns.
COLUMNS = 19


def reach_at(alpha: float) -> float:
    """ℓ/σ, which grows as the cube root of the peak's volume 4π Γ(3/α)/α."""
    log_volume = math.lgamma(3 / alpha) - math.log(alpha) - math.lgamma(1.5) + math.log(2)
    return REACH * math.exp(min(log_volume / 3, 5.0))


@inner_kernel
def prepare(kick: Array, p: Vector, link: Link, reach: float, beam: bool) -> bool:
    """Fill the row `kick` for a boson at p. Return False if rounding has left it no rest frame."""
    mass2, pt = dot(p, p), math.hypot(p[0], p[1])
    boosted = link.metric != Metric.EUCLIDEAN and (beam or link.metric != Metric.INVARIANT)
    if mass2 < -1e-12 * dot3(p, p) or (boosted and not p[3] > abs(p[2])):
        return False
    kick[:] = 0.0
    kick[_MASS2], kick[_COSH] = max(mass2, 0.0), 1.0
    for axis in range(3):
        kick[_REACH + axis] = reach / link.inverse[axis]
    if link.metric == Metric.EUCLIDEAN:
        for axis in range(3):
            kick[_UNIT + 4 * axis], kick[_CENTRE + axis] = 1.0, p[axis]
        return True
    pz = 0.0 if boosted else p[2]
    k = math.hypot(pt, pz)
    if boosted:
        mt = math.sqrt(kick[_MASS2] + pt * pt)
        kick[_COSH], kick[_SINH] = math.hypot(1.0, p[2] / mt), p[2] / mt
    cos_phi, sin_phi = (p[0] / pt, p[1] / pt) if pt > 0 else (1.0, 0.0)
    sine, cosine = (pt / k, pz / k) if k > 0 else (1.0, 0.0)
    kick[0], kick[1], kick[2] = sine * cos_phi, sine * sin_phi, cosine
    kick[3], kick[4] = -sin_phi, cos_phi
    kick[6], kick[7], kick[8] = -cosine * cos_phi, -cosine * sin_phi, sine
    kick[_CENTRE] = k
    if link.metric == Metric.INVARIANT:
        kick[_MU] = math.sqrt(kick[_MASS2] + kick[_REACH] ** 2)
        kick[_CENTRE], kick[_REACH] = math.asinh(k / kick[_MU]), kick[_REACH] / kick[_MU]
    return True


@inline
def kicked(kicks: Array, i: int, a: float, b: float, c: float) -> Vector:
    """The four-momentum of boson i that the normal numbers ξ = (a, b, c) stand for."""
    a = kicks[i, _CENTRE] + kicks[i, _REACH] * a
    b = kicks[i, _CENTRE + 1] + kicks[i, _REACH + 1] * b
    c = kicks[i, _CENTRE + 2] + kicks[i, _REACH + 2] * c
    if kicks[i, _MU] > 0:
        growth = math.exp(a)
        a = 0.5 * kicks[i, _MU] * (growth - 1 / growth)
    x = a * kicks[i, 0] + b * kicks[i, 3] + c * kicks[i, 6]
    y = a * kicks[i, 1] + b * kicks[i, 4] + c * kicks[i, 7]
    z = a * kicks[i, 2] + b * kicks[i, 5] + c * kicks[i, 8]
    energy = math.sqrt(kicks[i, _MASS2] + a * a + b * b + c * c)
    cosh, sinh = kicks[i, _COSH], kicks[i, _SINH]
    return x, y, cosh * z + sinh * energy, cosh * energy + sinh * z
