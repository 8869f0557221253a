"""What the integral's samplers cost on one core, in seconds.

These are fits to measurements, good to a factor of two. They size batches, refuse hours of work and
guide `auto`, and never enter an estimate.
"""

from typing import NamedTuple

from mcbe._integral.proposals.gaussians import Centred, OneLoopGaussian
from mcbe._integral.proposals.mixture import Mixture
from mcbe._integral.proposals.proposal import Proposal
from mcbe._integral.proposals.smooth import SmoothProposal
from mcbe._integral.proposals.student import Students
from mcbe._integral.proposals.walk import Walk
from mcbe._support.checks import MethodError, duration
from mcbe._support.clock import current_clock


class _Point(NamedTuple):
    """The seconds for one point of a proposal."""

    fixed: float
    per_mode: float
    per_field: float


_POINT = {
    Centred: _Point(fixed=0.0, per_mode=1.2e-8, per_field=3e-9),
    OneLoopGaussian: _Point(fixed=0.0, per_mode=2e-8, per_field=3e-9),
    SmoothProposal: _Point(fixed=2e-7, per_mode=2.5e-8, per_field=4e-9),
    Mixture: _Point(fixed=1.5e-6, per_mode=6e-8, per_field=4e-9),
    Students: _Point(fixed=3e-7, per_mode=6e-8, per_field=2e-8),
}
# A user's distribution is taken to cost as much as SciPy's multivariate normal.
_OTHER_POINT = _Point(fixed=1e-6, per_mode=4e-8, per_field=4e-8)
# Multiplying by one entry of the matrix that takes modes to fields, in double precision.
_ENTRY = 1.5e-10
# The same in single precision, which the tilt and the Hamiltonian chains use.
_SINGLE_ENTRY = 4e-11
# Drawing one field of the walk.
_FIELD = 1.2e-8
# Complex arithmetic makes a field this much dearer.
_COMPLEX_FIELD = 5e-8
# One step of one of emcee's walkers, without its integrand, and with its share of the diagnostics.
_WALKER_STEP = 4e-6
# One trajectory of a Hamiltonian chain, for each of its fields, beside the products with E.
_TRAJECTORY_FIELD = 2e-8
# A typical trajectory evaluates the force this many times.
_LEAPS = 8
# The fixed cost of preparing the tilt, with the shift and the order of the fields.
_TILT_START = 3e-3
# What the passes over the matrix add to that, for each of its n² entries.
_TILT_ENTRY = 1e-6
# What its factorisations add, for each n³.
_TILT_CUBE = 5e-10
# `tempered`'s force, for each mode.
_GRADIENT_MODE = 2e-8
# The same for each field, beside the products with E.
_GRADIENT_FIELD = 3e-9
# Preparing cannot be interrupted, so it is refused if it would overrun `max_seconds` by this much.
_OVERRUN = 1.0


def point_seconds(proposal: Proposal, modes: int) -> float:
    """One weight of importance sampling."""
    n, (each, per_mode, per_field) = len(proposal.A), _POINT.get(type(proposal), _OTHER_POINT)
    if isinstance(proposal, Walk):
        return member_seconds(n, n * n / 2)
    per_field += _COMPLEX_FIELD * (proposal.A.dtype.kind == "c")
    return each + per_mode * modes + n * (per_field + _ENTRY * modes)


def member_seconds(n: int, entries: float) -> float:
    """One walk through all fields, whose means take this many multiplications."""
    return _FIELD * n + _SINGLE_ENTRY * entries


def trajectory_seconds(n: int, entries: int) -> float:
    """One step of one Hamiltonian chain, whose force takes this many multiplications."""
    return _TRAJECTORY_FIELD * n + _LEAPS * _SINGLE_ENTRY * entries


def bridged_seconds(proposal: Proposal, modes: int, sampler: str) -> float:
    """One step of one walker, with the points that bridge it to the proposal."""
    n = len(proposal.A)
    step = _WALKER_STEP if sampler == "emcee" else trajectory_seconds(n, 2 * n * modes)
    return step + 3 * point_seconds(proposal, modes)


def tilt_seconds(n: int) -> float:
    return _TILT_START + _TILT_ENTRY * n**2 + _TILT_CUBE * n**3


def gradient_seconds(n: int, rank: int) -> float:
    """The force on one of `tempered`'s chains, in double precision."""
    return _GRADIENT_MODE * rank + n * (_GRADIENT_FIELD + 2 * _ENTRY * rank)


def refuse_slow_start(method: str, n: int, seconds: float) -> None:
    """Refuse a preparation that would take hours, or that `max_seconds` leaves no time for."""
    clock = current_clock()
    if clock.refuses(seconds) or seconds > max(clock.remaining, 0) + _OVERRUN:
        raise MethodError(
            f"{method} needs about {duration(seconds)} to prepare at n = {n}; use "
            "method='auto', or a larger max_seconds"
        )
