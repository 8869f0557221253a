"""The saddle-point approximations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.complex_saddle import COMPLEX_PHASE_LIMIT, saddle_of
from mcbe._integral.saddle import Saddle
from mcbe._sampling.protocol import Value
from mcbe._support.checks import Array

# A second loop that shifts ln W by more than this leaves a third that matters too.
_LARGE = 0.2
# Beyond this shift the expansion diverges, and one loop is the better value.
_DIVERGENT = 5.0
# Above this variance of the phases, the loop expansion is flagged.
_PHASE_LIMIT = 0.5


def _doubts(saddle: Saddle, log_two_loop: float) -> tuple[str, ...]:
    # Each particle adds its own error, so small phases alone do not make the series converge.
    shift = log_two_loop - saddle.log_one_loop()
    if abs(shift) > _LARGE:
        reason = (
            f"the second loop shifts ln W by {shift:+.2g}, so higher loops matter too (the "
            f"saddle's gap is {saddle.gap:.2g})"
        )
        return saddle.doubts(_PHASE_LIMIT) or (reason,)
    return saddle.doubts(_PHASE_LIMIT)


@dataclass(frozen=True)
class OneLoop:
    """The method "one-loop": the Gaussian integral around the saddle, which is the paper's Eq.
    (22).
    """

    name: ClassVar[str] = "one-loop"
    budgets: ClassVar[tuple[str, ...]] = ()
    takes_complex: ClassVar[bool] = True

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        saddle = saddle_of(A)
        doubts = (
            saddle.doubts(COMPLEX_PHASE_LIMIT)
            if A.dtype.kind == "c"
            else _doubts(saddle, saddle.log_two_loop())
        )
        return Value(saddle.log_one_loop(), exact=False, doubts=doubts)


@dataclass(frozen=True)
class TwoLoop:
    """The method "two-loop": the next order of the expansion around the saddle.

    The radius is integrated exactly. The result's `truncation_error` says how large the next order
    is likely to be.
    """

    name: ClassVar[str] = "two-loop"
    budgets: ClassVar[tuple[str, ...]] = ()

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        saddle = Saddle.of(A)
        log_value = saddle.log_two_loop()
        doubts, shift = _doubts(saddle, log_value), log_value - saddle.log_one_loop()
        if abs(shift) > _DIVERGENT:  # An asymptotic series is best cut before a growing term.
            doubt = (
                f"the expansion diverges: the second loop would shift ln W by {shift:.2g}, so "
                "the block in question keeps its one-loop value"
            )
            return Value(saddle.log_one_loop(), False, 1, (doubt, *doubts), math.inf)
        return Value(log_value, False, 1, doubts, saddle.truncation_error())
