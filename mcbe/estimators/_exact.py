"""The exact permanent."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._matrix.scaling import sinkhorn
from mcbe._permutations.glynn import complex_partial_sum, partial_sum, steps
from mcbe._sampling.protocol import Outcome, Value
from mcbe._support.checks import Array, MethodError, duration
from mcbe._support.clock import current_clock
from mcbe._support.threads import thread_map
from mcbe.estimators._series import advice

# The largest n. The terms are numbered by a 64-bit integer, and no larger sum could end anyway.
LARGEST = 60
# A complex sum takes this many times as long as a real one.
COMPLEX_COST = 6
# Seconds of one core for each of the n factors of each of the 2ⁿ⁻¹ terms.
_FACTOR_SECONDS = 6e-11
# Steps in one piece of work: a few milliseconds, between two looks at the clock.
_PIECE = 1 << 13
# The cost model can be too high by this factor, so a sum is refused without trying only if it
# overruns its time by more.
_DOUBT = 4
# A sum of fewer seconds than this is finished whatever the deadline.
_MOMENT = 0.1
# Rows need sum to 1 only this closely for the terms to stay near 1.
_ROUGH_SCALING = 0.05
# The relative rounding that each factor brings to a term, with a margin.
_FACTOR_ROUNDING = 1e-15
# A result that rounding may have moved by more than this share is flagged.
_VISIBLE = 1e-6


def exact_seconds(n: int) -> float:
    """Roughly what the sum takes on one core."""
    return _FACTOR_SECONDS * n * 2.0 ** (n - 1) if n <= LARGEST else math.inf


class TooLong(MethodError):
    """The sum is refused. `among_blocks` is the message for a matrix that has further blocks.

    The series may serve this block and refuse another, so that message does not recommend it.
    """

    among_blocks = ""


def _too_long(A: Array, reason: str, otherwise: str = "") -> TooLong:
    error = TooLong(f"{reason}; {advice(A)}{otherwise}")
    error.among_blocks = f"{reason}; use method='auto'{otherwise}"
    return error


@dataclass(frozen=True)
class Rounded(Outcome):
    """An exact sum, with an estimate of its relative rounding. That is generous, but no proof."""

    rounding: float = 0.0


@dataclass(frozen=True)
class _Sum(Value):
    rounding: float = 0.0

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        return Rounded(self.log_value, 0.0, self.sign, doubts=self.doubts, rounding=self.rounding)


@dataclass(frozen=True)
class Exact:
    """The method "exact": Glynn's sum of 2ⁿ⁻¹ terms (Eur. J. Comb. 31, 1887).

    It takes any Hermitian matrix. A sum that would take more than an hour is refused unless
    `max_seconds` allows it.
    """

    name: ClassVar[str] = "exact"
    takes_complex: ClassVar[bool] = True
    budgets: ClassVar[tuple[str, ...]] = ()

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        n, clock = len(A), current_clock()
        if n > LARGEST:
            raise _too_long(A, f"the exact sum is out of reach at n = {n}")
        real = A.dtype.kind != "c"
        seconds = exact_seconds(n) * (1 if real else COMPLEX_COST)
        if clock.refuses(seconds) or seconds > max(
            _DOUBT * (clock.max_seconds or math.inf), _MOMENT
        ):
            raise _too_long(
                A,
                f"the exact sum for n = {n} would take about {duration(seconds)} of one core",
                ", or ask for the sum expressly with max_seconds=math.inf",
            )
        # Equal row sums keep the terms near 1 and their cancellation mild.
        P, d, log_scale = sinkhorn(A if real else np.abs(A), _ROUGH_SCALING)
        P, piece_of = (P, partial_sum) if real else (A * np.outer(d, d), complex_partial_sum)
        length = steps(n)
        starts = range(0, length, _PIECE)
        pieces = thread_map(
            lambda start: piece_of(P, start, min(start + _PIECE, length)),
            starts,
            worthwhile=len(starts) > 2,
        )
        total = lost = squares = 0.0
        for done, (piece, piece_squares) in enumerate(pieces, 1):
            lost += math.fsum([total, piece, -(total + piece)])
            total, squares = total + piece, squares + piece_squares
            if not clock.tick(done, len(starts)) and done < len(starts) and seconds > _MOMENT:
                raise MethodError(
                    f"max_seconds ran out during the exact sum for n = {n}; use method='auto'"
                )
        total += lost
        doubts: tuple[str, ...] = ()
        # Column sums can cancel too, which the 1 allows for: no term can be larger.
        rounding = _FACTOR_ROUNDING * n * math.sqrt(1 + squares) / abs(total) if total else math.inf
        if rounding > _VISIBLE:
            doubts = ("the terms of the exact sum cancel, so rounding may show in the result",)
        log_value = log_scale + math.log(abs(total)) - (n - 1) * math.log(2) if total else -math.inf
        return _Sum(log_value, sign=int(np.sign(total)), doubts=doubts, rounding=rounding)
