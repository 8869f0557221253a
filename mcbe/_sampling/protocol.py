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

    The fields that are not listed here are for the built-in methods.

    Parameters
    ----------
    log_value
        ln |W|.
    rel_error
        One standard error, divided by |W|. mcbe takes it as it is.
    sign
        The sign of W.
    samples
        How many samples were used, if that differs from the number asked for.
    dof
        If the error is the scatter of a few independent replicates, their number less one.
        Intervals then use Student's t.
    ess
        An effective sample size, if the method has one.
    doubts
        Sentences that become the result's warnings, and make it unreliable.
    notes
        Sentences that become warnings, but leave it reliable.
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
    """What an estimator of your own must have: a `name`, and the method `prepare`.

    A method whose samples are not independent, such as a Markov chain, has `run(A, samples, rng)`
    in place of `prepare`, and returns an `Outcome` with its own error.
    """

    @property
    def name(self) -> str:
        """The name that results, tables and legends show."""

    def prepare(self, A: Array, rng: np.random.Generator) -> Plan:
        """Return a `Sampler` or a `Value` for A, which is one block of two or more particles.

        It is real and dense, unless the estimator sets `takes_complex` or `takes_sparse`.
        Raise `mcbe.MethodError` if the method cannot serve A.
        """


@dataclass(frozen=True)
class Value:
    """A result that needs no sampling, for an estimator's `prepare` to return.

    Parameters
    ----------
    log_value
        ln |W|.
    exact
        False if the value is only an approximation.
    sign
        The sign of W.
    doubts
        Sentences that become the result's warnings, and make it unreliable.
    truncation_error
        For an approximation, how far ln W may be off, if that is known.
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
