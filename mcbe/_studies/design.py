"""What a study will run, checked whole before anything does."""

import itertools
import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcbe._estimate.driver import MAX_SAMPLES
from mcbe._matrix.blocks import check_size
from mcbe._sampling.protocol import Estimator
from mcbe._studies.entries import (
    blaming,
    each,
    label_text,
    labelled_estimators,
    labelled_families,
    spellings,
)
from mcbe._studies.given import Given, Member
from mcbe._support.checks import choice, count, positive, some_of
from mcbe.estimators._table import identity

# Enough runs to outweigh sending a task to a worker, and few enough to lose little to a kill.
REPLICATES_PER_TASK = 16
# The most runs in one study, since every run stays in memory.
MAX_RUNS = 5_000_000
# Up to this n the exact variance of `naive` takes a millisecond, so every study has it.
_QUICK_NAIVE_VARIANCE = 10
# The methods that have that variance.
NAIVE = ("naive", "reference naive")


class Place(NamedTuple):
    """One event of a study. `event` counts those of its family and size."""

    family: str
    n: int
    event: int


class Task(NamedTuple):
    """One piece of work on one event. Its `kind` is one of these:

    - "reference": the value to compare with, one loop and the gap;
    - "naive variance": the exact variance of `naive`;
    - "runs": the replicates `start` to `stop` of one estimator at one budget;
    - "refinement": the reference again, to the relative error `budget`.
    """

    kind: str
    place: Place
    estimator: str | None = None
    budget: float | None = None
    start: int = 0
    stop: int = 0


def seeded(seed: int, *labels: object) -> np.random.Generator:
    """Seeded by labels, not positions, so that adding to a study leaves its other cells alone."""
    return np.random.default_rng([seed, *(zlib.crc32(str(x).encode()) for x in labels)])


def draw(family: Any, place: Place, seed: int) -> Member:
    """The event at this place."""
    if isinstance(family, Given):
        return family.members[place.n][place.event]
    drawn = family(place.n, seeded(seed, *place))
    matrix, log_value = drawn if isinstance(drawn, tuple) else (drawn, None)
    if np.shape(matrix) != (place.n, place.n):
        raise ValueError(
            f"the family {place.family!r} was asked for n = {place.n}, but returned shape "
            f"{np.shape(matrix)}; to study one fixed matrix, give the matrix itself as the family"
        )
    return Member(matrix, log_value, str(place.event))


def takes(estimator: Estimator, kind: str) -> bool:
    """Whether this kind of budget, "samples" or "rtol", means anything to the estimator."""
    return kind in getattr(estimator, "budgets", ("samples", "rtol"))


@dataclass(frozen=True)
class Design:
    """`budgets` has every budget, and `own_budgets` those of the estimators with their own."""

    estimators: dict[str, Estimator]
    families: dict[str, Any]
    n: tuple[int, ...]
    budget_kind: str
    budgets: tuple[Any, ...]
    own_budgets: dict[str, tuple[Any, ...]]
    events: int
    replicates: int
    max_seconds: float | None
    reference_rtol: float

    @classmethod
    def checked(
        cls,
        estimators: Any,
        families: Any,
        n: Any,
        samples: Any,
        rtol: Any,
        events: Any,
        replicates: Any,
        max_seconds: Any,
        reference_rtol: Any,
    ) -> "Design":
        estimators, families = labelled_estimators(estimators), labelled_families(families)
        design = cls(
            estimators,
            families,
            _sizes(n, families),
            *_budgets(samples, rtol, estimators),
            count("events", events, most=MAX_RUNS),
            count("replicates", replicates, most=MAX_RUNS),
            None if max_seconds is None else positive("max_seconds", max_seconds, infinite=True),
            positive("reference_rtol", reference_rtol),
        )
        if design.events > 1 and all(isinstance(f, Given) for f in families.values()):
            text = "events is ignored: it counts random events, and every given one is used"
            warnings.warn(text, stacklevel=3)
        cells = len(estimators) * len(families) * len(design.n) * len(design.budgets)
        count("the number of runs", cells * design.most_events * design.replicates, most=MAX_RUNS)
        return design

    def labelled_as(self, settings: dict[str, Any]) -> "Design":
        """This design, with numeric labels spelled as in an earlier study, for its seeds."""
        estimator, family = (
            spellings(getattr(self, key), dict(settings.get(key, ())))
            for key in ("estimators", "families")
        )
        return replace(
            self,
            estimators={estimator[label]: x for label, x in self.estimators.items()},
            families={family[label]: x for label, x in self.families.items()},
            own_budgets={estimator[label]: x for label, x in self.own_budgets.items()},
        )

    def events_of(self, family: str, n: int) -> int:
        chosen = self.families[family]
        return len(chosen.members.get(n, ())) if isinstance(chosen, Given) else self.events

    @property
    def most_events(self) -> int:
        return max(self.events_of(family, n) for family in self.families for n in self.n)

    def budgets_of(self, estimator: str) -> tuple[Any, ...]:
        return self.own_budgets.get(estimator, self.budgets)

    def places(self) -> Iterator[Place]:
        for family, n in itertools.product(self.families, self.n):
            yield from (Place(family, n, event) for event in range(self.events_of(family, n)))

    def settings(self) -> dict[str, Any]:
        found = vars(self) | {
            key: [(label, _described(thing)) for label, thing in getattr(self, key).items()]
            for key in ("estimators", "families")
        }
        if not self.own_budgets:
            del found["own_budgets"]
        return found

    def tasks(self) -> Iterator[Task]:
        """Everything but the refinements, which depend on how the runs turn out."""
        has_naive = any(estimator.name in NAIVE for estimator in self.estimators.values())
        for place in self.places():
            yield Task("reference", place)
            if has_naive or place.n <= _QUICK_NAIVE_VARIANCE:
                yield Task("naive variance", place)
            for estimator in self.estimators:
                for budget in self.budgets_of(estimator):
                    for start in range(0, self.replicates, REPLICATES_PER_TASK):
                        stop = min(start + REPLICATES_PER_TASK, self.replicates)
                        yield Task("runs", place, estimator, budget, start, stop)


def _described(thing: Any) -> str:
    """An estimator or family with its options, and with the name of a user's proposal."""
    proposal = getattr(thing, "proposal", None)
    if isinstance(proposal, str | None):
        return identity(thing)
    return f"{identity(thing)} with {getattr(proposal, '__name__', type(proposal).__name__)}"


def _sizes(n: Any, families: dict[str, Any]) -> tuple[int, ...]:
    """The sizes that were asked for, or else those of the given matrices."""
    given = {label: list(f.members) for label, f in families.items() if isinstance(f, Given)}
    held = sorted({size for sizes in given.values() for size in sizes})
    if n is None:
        if not given:
            raise ValueError("give n: it follows from a family only if that is given outright")
        return tuple(held)
    sizes = each("n", n, count)
    with blaming("n"):
        check_size(max(sizes))
    for label, own in given.items():
        if not set(own) & set(sizes):
            raise ValueError(
                f"n: the family {label!r} has no matrix of these sizes, only of "
                f"{some_of([str(size) for size in own], 20)}; leave n out to use those"
            )
    if len(given) == len(families) and (absent := set(sizes) - set(held)):
        raise ValueError(
            f"n: no family has a matrix of size {min(absent)}, only of "
            f"{some_of([str(size) for size in held], 20)}"
        )
    return sizes


def _budgets(
    samples: Any, rtol: Any, estimators: dict[str, Estimator]
) -> tuple[str, tuple[Any, ...], dict[str, tuple[Any, ...]]]:
    """The kind of the budgets, all their values, and those of each estimator that has its own."""
    if samples is not None and rtol is not None:
        raise ValueError("give the budgets as either samples or rtol")
    if samples is None and rtol is None:
        return "default", (0,), {}
    kind, asked = ("samples", samples) if rtol is None else ("rtol", rtol)
    users = [label for label, estimator in estimators.items() if takes(estimator, kind)]

    def check(key: str, value: Any) -> float:
        return count(key, value, 2, MAX_SAMPLES) if kind == "samples" else positive(key, value)

    if not isinstance(asked, Mapping):
        if not users:
            warnings.warn(f"{kind} is ignored: none of these estimators takes it", stacklevel=4)
        return kind, each(kind, asked, check), {}
    with blaming(kind):
        spelled = spellings([label_text(label) for label in asked], estimators)
        asked = {choice("estimator", spelled[label_text(x)], estimators): asked[x] for x in asked}
        if not asked:
            raise ValueError("it is empty")
        if lacking := [label for label in users if label not in asked]:
            raise ValueError(f"it has no budgets for {lacking[0]!r}")
    for label in asked.keys() - set(users):
        warnings.warn(f"{kind}[{label!r}] is ignored: that estimator takes none", stacklevel=4)
    own = {label: each(f"{kind}[{label!r}]", values, check) for label, values in asked.items()}
    return kind, tuple(sorted({budget for values in own.values() for budget in values})), own
