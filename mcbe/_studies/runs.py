"""Carrying out one task of a study."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, Self

from mcbe._estimate.driver import estimate, warm_up
from mcbe._estimate.result import Estimate
from mcbe._studies.design import Design, Task, draw, seeded, takes
from mcbe._studies.given import Given, Member
from mcbe._studies.reference import CLOSED_FORM, naive_variance, one_loop_and_gap, reference
from mcbe._support.checks import MethodError
from mcbe.estimators._table import identity

# What is kept of each run.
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
    "error_is_bound",
)

_warm: set[str] = set()


def with_matrix(design: Design, task: Task) -> tuple[Task, Member | None]:
    """What a worker is sent. It draws a random event itself, but a given one must travel."""
    family = design.families[task.place.family]
    return task, draw(family, task.place, 0) if isinstance(family, Given) else None


@dataclass(frozen=True)
class Runner:
    design: Design
    seed: int

    @classmethod
    def of(cls, design: Design, seed: int) -> Self:
        """Make the worker. It is sent with every task, so it leaves the given matrices behind."""
        random = {label: f for label, f in design.families.items() if not isinstance(f, Given)}
        return cls(replace(design, families=random), seed)

    def __call__(self, work: tuple[Task, Member | None]) -> list[Any]:
        """The task's result, as a list that JSON can hold and `Results.add` takes."""
        task, member = work
        place = task.place
        A, log_value, _ = member or draw(self.design.families[place.family], place, self.seed)
        if task.kind == "runs":
            return self._runs(A, task)
        rng = seeded(self.seed, *place, task.kind)
        if task.kind == "naive variance":
            return list(naive_variance(A, rng))
        if task.kind == "refinement":
            assert task.budget is not None
            try:
                return list(reference(A, task.budget, rng))
            except MethodError:
                return []  # It would take hours; the first reference stands, with its error.
        if log_value is not None:
            return [float(log_value), 0.0, CLOSED_FORM, *one_loop_and_gap(A)]
        return [*reference(A, self.design.reference_rtol, rng), *one_loop_and_gap(A)]

    def _runs(self, A: Any, task: Task) -> list[Any]:
        """[Rows of FIELDS, the refusal that ended them, the proposals, the samplers]."""
        assert task.estimator is not None
        estimator, kind = self.design.estimators[task.estimator], self.design.budget_kind
        options: dict[str, Any] = {kind: task.budget} if takes(estimator, kind) else {}
        if identity(estimator) not in _warm:
            if hasattr(estimator, "prepare"):
                warm_up(A, estimator)
            else:  # A user's `run` need not cope with a smaller budget than the study's.
                with contextlib.suppress(MethodError):
                    estimate(A, estimator, max_seconds=self.design.max_seconds, rng=0, **options)
            _warm.add(identity(estimator))
        rows, refusal, proposals, samplers = [], "", set[str](), set[str]()
        for replicate in range(task.start, task.stop):
            rng = seeded(self.seed, *task.place, task.estimator, task.budget, replicate)
            try:
                result = estimate(
                    A, estimator, max_seconds=self.design.max_seconds, rng=rng, **options
                )
            except MethodError as error:
                refusal = str(error)
                break
            rows.append(_row(result))
            proposals.update(names_in(result.proposal))
            samplers.update(names_in(result.sampler))
        return [rows, refusal, sorted(proposals), sorted(samplers)]


def names_in(text: str | None) -> list[str]:
    return text.split(", ") if text else []


def _row(result: Estimate) -> list[float]:
    values = (result._dof if name == "dof" else getattr(result, name) for name in FIELDS)
    return [math.nan if value is None else float(value) for value in values]
