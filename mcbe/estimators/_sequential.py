"""The paper's integral, one field at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcbe._integral.sequential.population import Factor
from mcbe._integral.sequential.tilt import Tilt
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Forecast, Sampler
from mcbe._sampling.stages import Target
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array
from mcbe._support.clock import current_clock
from mcbe.estimators._integral_costs import member_seconds, refuse_slow_start, tilt_seconds
from mcbe.estimators._proposals import field_order

# The fewest independent populations in a run. Their scatter gives the error.
POPULATIONS = 32
# A population's estimate is nearly log-normal. Up to this relative spread, 32 give an honest error.
WILD_SPREAD = 0.7
# Pilots aim below this spread, so that a run seldom ends above `WILD_SPREAD`.
TAME_SPREAD = 0.4
# With this many members for each particle, a population's spread is small enough. A larger one
# would only spill out of the cache.
_MEMBERS_PER_PARTICLE = 8
# A small matrix may have this many members, which keeps the kernel's loops long.
_LEAST_MEMBERS = 1024
# A population holds at most this many fields, which is 256 MB.
_MOST_FIELDS = 1 << 25
# The relative variance of one member is taken as at least this for each particle. That is twice the
# least that was measured, for the margin.
_LEAST_VARIANCE = 0.2
# Short populations go to a thread in batches of about this many seconds.
_BATCH_SECONDS = 2e-3
# Single precision moves ln W by less than this for each particle.
ROUNDING_PER_FIELD = 3e-7
# Below this mean sign, a population's estimate is the difference of two nearly equal numbers.
_LEAST_SIGN = 0.02


def _first_pilot(n: int) -> int:
    return POPULATIONS * max(n // 2, 32)


def first_seconds(n: int) -> float:
    """Roughly the time to the end of the first pilot."""
    return tilt_seconds(n) + _first_pilot(n) * member_seconds(n, n * n / 2)


def least_seconds(n: int, rtol: float) -> float:
    """Roughly the shortest run that can reach `rtol`: a member's variance is n/10 or more."""
    return tilt_seconds(n) + _LEAST_VARIANCE * n / rtol**2 * member_seconds(n, n * n / 2)


@dataclass(frozen=True)
class Sequential:
    """The method "sequential": do the integral one particle's field at a time.

    It takes any Hermitian matrix, and works on large real events, where the saddle does not. One
    sample is one value of all n fields. The samples advance together in a *population*, in which
    poor ones are replaced by copies of good ones. Each population gives an unbiased estimate of W
    (Del Moral, Feynman–Kac Formulae, 2004), and the scatter of 32 or more gives the error.

    With a negative eigenvalue some samples are negative, and `Estimate.average_sign` says how much
    they cancel.
    """

    name: ClassVar[str] = "sequential"
    takes_complex: ClassVar[bool] = True

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        n = len(A)
        refuse_slow_start(self.name, n, tilt_seconds(n))
        tilt = Tilt.of(A)
        factor = Factor.of(tilt, field_order(tilt))
        return _Populations(
            lambda size, rng: _draw(factor, 1, size, rng, []),
            samples=max(32_768, 256 * n),
            pilot=_first_pilot(n),
            cost=member_seconds(n, sum(left.size for left in factor.earlier)),
            factor=factor,
        )


def _draw(
    factor: Factor, members: int, count: int, rng: np.random.Generator, signs: list[float]
) -> tuple[Array, Array]:
    log_values, mean_signs = np.array([factor.run(members, rng) for _ in range(count)]).T
    signs.extend(mean_signs.tolist())
    return log_values, np.sign(mean_signs)


@dataclass(frozen=True, kw_only=True)
class _Populations(Sampler):
    """Its samples are single members, but a plain `Sampler` of populations does the work."""

    factor: Factor

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        members, signs = self._members(samples), list[float]()
        cost = members * self.cost
        populations = _Judged(
            lambda count, rng: _draw(self.factor, members, count, rng, signs),
            batch=max(min(int(_BATCH_SECONDS / cost), 8), 1),
            cost=cost,
        )
        target = target and target._replace(most=target.most / members)
        found = populations.run(samples // members, rng, target)
        sign, doubts = math.fsum(signs) / len(signs), found.doubts
        if abs(sign) < _LEAST_SIGN:
            doubts = (
                (
                    f"signs cancel: the mean sign of the integrand is only {sign:.2g}, so the "
                    "error may be too small"
                ),
            )
        assert found.running is not None and found.ess is not None
        return replace(
            found,
            rel_error=math.hypot(found.rel_error or 0.0, ROUNDING_PER_FIELD * self.factor.n),
            samples=found.samples * members,
            ess=min(found.samples * members, (found.rel_error or 1.0) ** -2),
            average_sign=sign,
            running=found.running * [members, 1, 1],
            doubts=doubts,
        )

    def _members(self, samples: int) -> int:
        n, clock = self.factor.n, current_clock()
        most = min(max(_MEMBERS_PER_PARTICLE * n, _LEAST_MEMBERS), _MOST_FIELDS // n)
        # Where time is short, many small populations say more than a few large ones.
        most = int(min(most, max(clock.remaining / (POPULATIONS * self.cost), 16)))
        return max(samples // max(POPULATIONS, -(-samples // most)), 1)

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """Pilots that size the run. However loose the target, each population must be large enough
        to keep its spread small.
        """
        return super().forecasts(min(rtol, TAME_SPREAD / math.sqrt(POPULATIONS)), rng)


class _Judged(Sampler):
    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome, spread = (
            super().judge(tally, dof, wanted),
            tally.rel_error * math.sqrt(tally.count),
        )
        if spread > WILD_SPREAD:
            doubt = (
                f"the estimates of the independent populations scatter by {spread:.2g} times "
                "their mean, so W may be too low; take more samples"
            )
            return replace(outcome, doubts=(doubt,))
        return outcome
