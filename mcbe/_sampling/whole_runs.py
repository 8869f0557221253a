"""Estimators that do a whole run by themselves, and report their own error."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Sampler
from mcbe._sampling.stages import Target
from mcbe._support.checks import Array, count
from mcbe._support.clock import current_clock

# A run that ends this many seconds late has overrun `max_seconds`.
_LATE = 1.0


def whole_runs(estimator: Any, A: Array) -> Sampler:
    """The plan of an estimator that has `run(A, samples, rng)` in place of `prepare`."""
    samples = count("an estimator's samples", getattr(estimator, "samples", Sampler.samples))
    return _WholeRuns(
        estimator.run, samples=samples, pilot=max(samples // 4, 1), name=estimator.name, A=A
    )


@dataclass(frozen=True, kw_only=True)
class _WholeRuns(Sampler):
    """A sampler whose `draw` is the estimator's `run`, so that pilots and `rtol` work as usual."""

    name: str
    A: Array

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        found = self._checked(self.draw(self.A.copy(), samples, rng))
        if current_clock().remaining < -_LATE:
            note = f"{self.name}.run cannot be stopped, and overran max_seconds"
            found = replace(found, notes=(*found.notes, note))
        return replace(found, samples=found.samples or samples)

    def _checked(self, found: Any) -> Outcome:
        if not isinstance(found, Outcome):
            raise TypeError(f"{self.name}.run must return an mcbe.estimators.Outcome: {found!r}")
        value, error = found.log_value, found.rel_error
        problems = {
            "log_value must be the real number ln |W|": (
                isinstance(value, numbers.Real) and value < math.inf
            ),
            "rel_error must be a number ≥ 0, or None": (
                error is None or (isinstance(error, numbers.Real) and error >= 0)
            ),
            "sign must be 1 or -1": found.sign in (1, -1),
            "dof must be positive": found.dof > 0,
        }
        for text, holds in problems.items():
            if not holds:
                raise ValueError(f"{self.name}.run returned a bad Outcome: {text}")
        doubts, notes = (
            (x,) if isinstance(x, str) else tuple(x) for x in (found.doubts, found.notes)
        )
        return replace(
            found, samples=count("samples", found.samples, 0), doubts=doubts, notes=notes
        )
