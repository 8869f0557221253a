"""What an estimator is, and what it hands back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mcbe._sampling.draws import Draws
from mcbe._support.checks import Array


@dataclass(frozen=True)
class Outcome:
    """The result for one block, which an estimator's `run(A, samples, rng)` returns.

    Parameters
    ----------
    log_value, sign
        ln |W|, and the sign of W.
    rel_error
        One standard error over |W|. mcbe takes it as it is.
    samples
        How many were used, if that differs from the number asked for.
    dof
        Where the error is the scatter of a few replicates, their number less one. Intervals then
        use Student's t.
    ess
        An effective sample size, if the method has one.
    doubts, notes
        Sentences that become the result's warnings. A doubt also makes it unreliable.

    The other fields are for the built-in methods.
    """

    log_value: float
    rel_error: float | None
    sign: int = 1
    samples: int = 0
    dof: float = math.inf
    ess: float | None = None
    pareto_k: float | None = None
    average_sign: float | None = None
    running: Array | None = None
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    method: str | None = None
    truncation_error: float | None = None
    proposal: str | None = None
    sampler: str | None = None
    log_limits: tuple[float, float] | None = None
    partial_sums: Any = None
    draws: Draws | None = None


class Plan(Protocol):
    """An estimator's work on one block, waiting for its budget."""

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        """Do the work."""


@runtime_checkable
class Estimator(Protocol):
    """Anything with a `name` and a `prepare` can be the `method` of `mcbe.estimate`.

    A method whose samples are not independent, such as a Markov chain, has `run(A, samples, rng)`
    in place of `prepare`, and returns an `Outcome` with its own error.
    """

    @property
    def name(self) -> str:
        """What results, tables and legends call it."""

    def prepare(self, A: Array, rng: np.random.Generator) -> Plan:
        """Return a `Sampler` or a `Value` for A, a checked, connected block with n ≥ 2.

        It is real and dense, unless the estimator sets `takes_complex` or `takes_sparse`.
        Raise `mcbe.MethodError` if the method cannot serve A.
        """


@dataclass(frozen=True)
class Value:
    """ln |W| found without sampling: exactly, or with `exact=False` by an approximation.

    Any `doubts` become warnings and make the result unreliable.
    """

    log_value: float
    exact: bool = True
    sign: int = 1
    doubts: tuple[str, ...] = ()
    truncation_error: float | None = None

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        return Outcome(
            self.log_value,
            0.0 if self.exact else None,
            self.sign,
            doubts=self.doubts,
            truncation_error=self.truncation_error,
        )
