"""The saddle-point approximations."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.saddle import Saddle
from mcbe._sampling.protocol import Value
from mcbe._support.checks import Array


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

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        saddle = Saddle.of(A)
        doubts = _doubts(saddle, saddle.log_two_loop())
        return Value(saddle.log_one_loop(), exact=False, doubts=doubts)


@dataclass(frozen=True)
class TwoLoop:
    """The next order of the expansion, with the radius integrated exactly."""

    name: ClassVar[str] = "two-loop"

    def prepare(self, A: Array, rng: np.random.Generator) -> Value:
        saddle = Saddle.of(A)
        log_value = saddle.log_two_loop()
        return Value(log_value, exact=False, doubts=_doubts(saddle, log_value))
