"""Carrying out one task of a study."""

import math
import zlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcbe._estimate.driver import estimate, warm_up
from mcbe._estimate.result import Estimate
from mcbe._studies.design import Design, Task
from mcbe._support.checks import Array, MethodError
from mcbe.estimators._exact import exact_seconds
from mcbe.estimators._table import identity

FIELDS = (
    "log_value",
    "sign",
    "rel_error",
    "dof",
    "reliable",
    "samples",
    "seconds",
    "ess",
    "pareto_k",
)

_warm: set[str] = set()


@dataclass(frozen=True)
class Runner:
    design: Design
    seed: int

    def _rng(self, *labels: object) -> np.random.Generator:
        """Seeded by labels, not places, so that adding to a study leaves its other cells alone."""
        return np.random.default_rng([self.seed, *(zlib.crc32(str(x).encode()) for x in labels)])

    def __call__(self, task: Task) -> list[Any]:
        """The reference as [ln W, error, method], or [runs as rows of FIELDS, refusal]."""
        event = task[:3]
        drawn = self.design.families[task.family](task.n, self._rng(*event))
        A, log_value = drawn if isinstance(drawn, tuple) else (drawn, None)
        if task.estimator is None:
            if log_value is not None:
                return [float(log_value), 0.0, "closed form"]
            rng = self._rng(*event, "refinement" if task.budget else "reference")
            try:
                return self._reference(A, task.budget or self.design.reference_rtol, rng)
            except MethodError:
                if not task.budget:
                    raise
                return []  # It would take hours; the first reference stands, with its error.
        estimator = self.design.estimators[task.estimator]
        if identity(estimator) not in _warm:
            warm_up(A, estimator)
            _warm.add(identity(estimator))
        options: dict[str, Any] = {self.design.budget_kind: task.budget} if task.budget else {}
        rows: list[list[float]] = []
        for replicate in task.replicates:
            rng = self._rng(*event, task.estimator, task.budget, replicate)
            try:
                result = estimate(
                    A, estimator, max_seconds=self.design.max_seconds, rng=rng, **options
                )
            except MethodError as error:
                return [rows, str(error)]
            rows.append(_row(result))
        return [rows, ""]

    def _reference(self, A: Array, rtol: float, rng: np.random.Generator) -> list[Any]:
        method = "exact" if exact_seconds(np.shape(A)[0]) < 1 else "auto"
        result = estimate(A, method, rtol=rtol, rng=rng)
        if result.sign <= 0:
            raise ValueError("a study needs positive weights, but a family gave W ≤ 0")
        name = "exact" if result.rel_error == 0 else "auto"
        return [
            result.log_value,
            result.rel_error,
            name + ("" if result.reliable else ", unreliable"),
        ]


def refinements(design: Design, results: list[list[Any]]) -> list[Task]:
    """The sampled references that are too coarse for their event's most precise cell.

    One must be well below that cell's own scatter, and is aimed at its mean's error too.
    """
    references, errors = {}, defaultdict[Any, list[float]](list)
    for task, result in zip(design.tasks(), results, strict=True):
        if task.estimator is None:
            references[task[:3]] = result[1]
        else:
            errors[task[:5]] += [row[2] for row in result[0] if row[2] > 0 and row[4]]
    best: dict[Any, float] = {}
    for cell, values in errors.items():
        if values:
            best[cell[:3]] = min(float(np.median(values)), best.get(cell[:3], math.inf))
    factor = min(max(math.sqrt(design.replicates), 4.0), 10.0)
    return [
        Task(event[0], event[1], event[2], None, error / factor, range(1))
        for event, error in best.items()
        if references[event] > error / factor
    ]


def _row(result: Estimate) -> list[float]:
    values = (result._dof if name == "dof" else getattr(result, name) for name in FIELDS)
    return [math.nan if value is None else float(value) for value in values]
