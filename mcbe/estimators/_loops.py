"""The saddle-point approximations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.complex_saddle import saddle_of
from mcbe._integral.saddle import Saddle
from mcbe._sampling.protocol import Value
from mcbe._support.checks import Array

_DIVERGENT = 5.0


def _doubts(saddle: Saddle, log_two_loop: float) -> tuple[str, ...]:
    # Each particle adds its own error, so small phases alone do not make the series converge.
    shift = log_two_loop - saddle.log_one_loop()
    if abs(shift) > 0.2:
        reason = f"the second loop shifts ln W by {shift:+.2g} (the gap is {saddle.gap:.2g})"
        return saddle.doubts(0.5) or (reason,)
    return saddle.doubts(0.5)


@dataclass(frozen=True)
class OneLoop:
    """The paper's Eq. (fin): the Gaussian integral around the saddle."""

    name: ClassVar[str] = "one-loop"
    takes_complex: ClassVar[bool] = True

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        saddle = saddle_of(A)
        # Without a second loop to ask, a complex matrix needs narrower phases.
        doubts = (
            saddle.doubts(0.15) if A.dtype.kind == "c" else _doubts(saddle, saddle.log_two_loop())
        )
        return Value(saddle.log_one_loop(), exact=False, doubts=doubts)


@dataclass(frozen=True)
class TwoLoop:
    """The next order of the expansion, with the radius integrated exactly.

    Its result has a `truncation_error`.
    """

    name: ClassVar[str] = "two-loop"

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        saddle = Saddle.of(A)
        log_value = saddle.log_two_loop()
        doubts, shift = _doubts(saddle, log_value), log_value - saddle.log_one_loop()
        if abs(shift) > _DIVERGENT:  # An asymptotic series is best cut before a growing term.
            doubt = f"the expansion diverges (its second term is {shift:.2g}), so this is one loop"
            return Value(saddle.log_one_loop(), False, 1, (doubt, *doubts), math.inf)
        return Value(log_value, False, 1, doubts, saddle.truncation_error())
