"""The Coulomb force between two like bosons, as in Bowler's and Sinyukov's formula

    C = 1 − λ + λ ∫ d³r D(r) |Ψ(r)|².

The Fourier transform of D is exp(−(QR)^α), and Ψ is the symmetrised Coulomb wave: with k = Q/2,
η = z²mα_em/Q and the Gamow factor G = 2πη/(e^(2πη) − 1), ψ = √G e^(ik·r) ₁F₁(−iη; 1; i(kr − k·r)).
|Ψ|² is averaged over angles once, so each step of a fit is one product with the law of ln r.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from mcbe._matrix.correlation import HBAR_C
from mcbe._particles import particles
from mcbe._support.checks import Array

# α_em, the strength of the Coulomb force.
FINE_STRUCTURE = 1 / 137.035999
# The grid of ln r in fm. It is wide, since a Lévy source has a long tail and the grid wraps around.
_LOG_RADII = np.linspace(math.log(1e-9), math.log(1e12), 4096, endpoint=False)
# The distribution of ln r is smooth. Up to α = 4, its Fourier modes beyond this many are below
# 10⁻⁸.
_MODES = 512
# The wave is integrated along s = kr − k·r in steps of this size, some 125 to a period.
_STEP = 0.05
# Beyond this s the wave's oscillations average out, and the classical density takes its place.
_FAR = 200.0
_S = _STEP * np.arange(round(_FAR / _STEP) + 1)
_PLANE_WAVE = np.exp(-1j * _S)
# The wave's differential equation is singular at s = 0, so a power series gives these first steps.
_SERIES_STEPS = 20
# Enough terms for that series to converge at the largest η.
_SERIES_TERMS = 60
# The force's effect is smooth in ln Q, and is interpolated between these values, in GeV.
_LOG_Q = np.linspace(math.log(1e-4), math.log(20), 128)


class Coulomb:
    """The Coulomb force between two bosons of one species, at fixed values of the invariant Q in
    GeV.
    """

    def __init__(self, q: Array, code: int) -> None:
        from scipy.interpolate import CubicSpline

        if not particles.charge(code):
            raise ValueError(f"{particles.name_of(code)} is neutral, so it feels no Coulomb force")
        log_q = np.log(np.clip(q, *np.exp(_LOG_Q[[0, -1]]))).ravel()
        self._spline = CubicSpline(_LOG_Q, np.eye(len(_LOG_Q)))(log_q)
        self._table, self._shape = _table(code), q.shape

    def effect(self, radius: float, alpha: float) -> Array:
        """∫ D |Ψ|² less its value without the force, 1 + exp(−(QR)^α)."""
        return np.asarray(self._spline @ (self._table @ _law(radius, alpha))).reshape(self._shape)


@cache
def _table(code: int) -> Array:
    """The force's effect on |Ψ|², by (ln Q, ln r)."""
    eta = particles.charge(code) ** 2 * particles.mass(code) * FINE_STRUCTURE / np.exp(_LOG_Q)
    x = np.exp(_LOG_Q[:, None] + _LOG_RADII) / (2 * HBAR_C)
    free, waves = _mean_square(_PLANE_WAVE), _waves(eta)
    return np.array([_effect(*row, free) for row in zip(eta, x, waves, strict=True)])


def _law(radius: float, alpha: float) -> Array:
    """The chance of each ln r on the grid, from the moments of the source:

    ⟨rˢ⟩ = (2R)ˢ Γ((3 + s)/2) Γ(1 − s/α) / (Γ(3/2) Γ(1 − s/2)).
    """
    s, log_moments = _log_moments(alpha)
    shift = math.log(2 * max(radius, 1e-6)) - _LOG_RADII[0]
    return np.fft.irfft(np.exp(log_moments + s * shift), len(_LOG_RADII))


@lru_cache(8)
def _log_moments(alpha: float) -> tuple[Array, Array]:
    """The imaginary s of the grid's frequencies, and ln ⟨rˢ⟩ at 2R = 1."""
    s = -2j * np.pi * np.fft.rfftfreq(len(_LOG_RADII), _LOG_RADII[1] - _LOG_RADII[0])[:_MODES]
    found = special.loggamma((3 + s) / 2) + special.loggamma(1 - s / alpha)
    return s, found - special.loggamma(1 - s / 2) - math.lgamma(1.5)


def _waves(eta: Array) -> Array:
    """F(s) = ₁F₁(−iη; 1; is) by (η, step), from sF″ + (1 − is)F′ = ηF by Runge–Kutta."""
    s, waves = _S[: _SERIES_STEPS + 1, None], np.zeros((len(_S), len(eta)), complex)
    term, slope = np.ones((len(s), len(eta)), complex), np.zeros(len(eta), complex)
    for n in range(_SERIES_TERMS):
        waves[: len(s)] += term
        slope += n * term[-1] / s[-1]
        term = term * (eta + 1j * n) * s / (n + 1) ** 2

    def rate(place: float, state: Array) -> Array:
        return np.array([state[1], eta / place * state[0] + (1j - 1 / place) * state[1]])

    state = np.array([waves[_SERIES_STEPS], slope])
    for step in range(_SERIES_STEPS, len(_S) - 1):
        a = rate(step * _STEP, state)
        b = rate((step + 0.5) * _STEP, state + _STEP / 2 * a)
        c = rate((step + 0.5) * _STEP, state + _STEP / 2 * b)
        state = state + _STEP / 6 * (
            a + 2 * b + 2 * c + rate((step + 1) * _STEP, state + _STEP * c)
        )
        waves[step + 1] = state[0]
    return waves.T


def _effect(eta: float, x: Array, wave: Array, free: Array) -> Array:
    """The mean of |Ψ|² over angles at x = kr, less the free 1 + sin(2x)/2x.

    With u = √G e^(−is) F(s), the direct term is the mean of |u(s)|² for s up to 2x, and the
    exchange term that of u(s) ū(2x − s), which is a convolution.
    """
    u = wave * _PLANE_WAVE / math.sqrt(special.exprel(2 * math.pi * eta))
    effect = _mean_square(u) - free  # The trapezoid's own error cancels here.
    classical = np.sqrt(np.maximum(1 - 2 * eta / x, 0)) - 1
    return np.where(2 * x < _FAR, np.interp(2 * x, _S, effect), classical)


def _mean_square(u: Array) -> Array:
    squares, size = np.abs(u) ** 2, 2 ** (2 * len(u)).bit_length()
    direct = np.cumsum(squares) - (squares + squares[0]) / 2
    exchange = np.fft.ifft(np.fft.fft(u, size) * np.fft.fft(u.conj(), size))[: len(u)].real
    exchange -= (u[0] * u.conj()).real
    return np.append(2 * squares[0], (direct + exchange)[1:] / np.arange(1, len(u)))
