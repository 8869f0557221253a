"""What a study will run, checked whole before anything does."""

import importlib
import inspect
import itertools
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcbe import families as built_in
from mcbe._estimate.driver import MAX_SAMPLES
from mcbe._matrix.blocks import check_size
from mcbe._sampling.protocol import Estimator
from mcbe._support.checks import choice, count, positive
from mcbe._support.workers import send_whole
from mcbe.estimators._table import METHODS, identity, resolve

FAMILIES = {"paper": built_in.Uniform} | {
    name.lower(): getattr(built_in, name) for name in built_in.__all__ if name.istitle()
}
_REPLICATES_PER_TASK = 16
# Every run stays in memory.
MAX_RUNS = 5_000_000


class Task(NamedTuple):
    """Some replicates of one cell; without an estimator, the event's reference value.

    A reference with a budget is being refined to that relative error.
    """

    family: str
    n: int
    event: int
    estimator: str | None
    budget: float | None
    replicates: range


@dataclass(frozen=True)
class Design:
    estimators: dict[str, Estimator]
    families: dict[str, Callable[..., Any]]
    n: tuple[int, ...]
    budget_kind: str
    budgets: tuple[Any, ...]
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
        if samples is not None and rtol is not None:
            raise ValueError("give the budgets as either samples or rtol")
        budgets: tuple[Any, ...]
        if samples is None and rtol is None:
            kind, budgets = "default", (0,)
        elif rtol is None:
            kind, budgets = (
                "samples",
                _each("samples", samples, lambda k, v: count(k, v, 2, MAX_SAMPLES)),
            )
        else:
            kind, budgets = "rtol", _each("rtol", rtol, positive)
        sizes = _each("n", n, count)
        with _blaming("n"):
            check_size(max(sizes))
        design = cls(
            _labelled("estimators", estimators, _estimator),
            _labelled("families", families, _family),
            sizes,
            kind,
            budgets,
            count("events", events, most=MAX_RUNS),
            count("replicates", replicates, most=MAX_RUNS),
            None if max_seconds is None else positive("max_seconds", max_seconds, infinite=True),
            positive("reference_rtol", reference_rtol),
        )
        cells = len(design.estimators) * len(design.families) * len(sizes) * len(budgets)
        count("the number of runs", cells * design.events * design.replicates, most=MAX_RUNS)
        return design

    def settings(self) -> dict[str, Any]:
        named = {
            k: {n: identity(v) for n, v in getattr(self, k).items()}
            for k in ("estimators", "families")
        }
        # Lists, since their order fixes the order of the tasks.
        return vars(self) | {key: list(value.items()) for key, value in named.items()}

    def tasks(self) -> Iterator[Task]:
        starts = range(0, self.replicates, _REPLICATES_PER_TASK)
        for family, n, event in itertools.product(self.families, self.n, range(self.events)):
            yield Task(family, n, event, None, None, range(1))
            for estimator, budget, start in itertools.product(
                self.estimators, self.budgets, starts
            ):
                stop = min(start + _REPLICATES_PER_TASK, self.replicates)
                yield Task(family, n, event, estimator, budget, range(start, stop))


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{key}: {error}") from None


def _each(key: str, values: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...]:
    if isinstance(values, numbers.Number | str) or not hasattr(values, "__iter__"):
        return (check(key, values),)
    checked = tuple(check(f"{key}[{i}]", value) for i, value in enumerate(values))
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"{key} must list at least one value, and none twice")
    return checked


def _labelled(key: str, entries: Any, build: Callable[[Any], Any]) -> dict[str, Any]:
    """From one entry, a list of them, or a mapping of labels to them."""
    if isinstance(entries, Mapping) and "name" not in entries:
        pairs = list(entries.items())
    else:
        listed = entries if isinstance(entries, list | tuple) else [entries]
        pairs = [(e.get("label") if isinstance(e, Mapping) else None, e) for e in listed]
    if not pairs:
        raise ValueError(f"{key} is empty")
    found = {}
    for index, (label, entry) in enumerate(pairs):
        with _blaming(f"{key}[{index}]"):
            thing = build(entry)
            label = str(label or getattr(thing, "name", getattr(thing, "__name__", key)))
            if label in found:
                raise ValueError(f"{label!r} appears twice; give each a label")
            found[label] = thing
    return found


def _built(entry: Any, kind: str, table: Mapping[str, Any]) -> Any:
    """An object from a name, "module:name", or a mapping of `name` and options."""
    if not isinstance(entry, str | Mapping):
        return entry
    options = {"name": entry} if isinstance(entry, str) else dict(entry)
    options.pop("label", None)
    if not isinstance(name := options.pop("name", None), str):
        raise ValueError("it needs a name")
    if ":" in name:
        module, _, attribute = name.partition(":")
        try:
            loaded = importlib.import_module(module)
            maker = getattr(loaded, attribute)
        except (ImportError, AttributeError, SyntaxError) as error:
            raise ValueError(f"cannot load {name!r}: {error}") from None
        if "site-packages" not in (loaded.__file__ or "") and not module.startswith("mcbe"):
            send_whole(loaded)
    else:
        maker = table[choice(kind, name, table)]
    if not isinstance(maker, type):
        if options:
            raise ValueError(f"{name} is not a class, so it takes no options")
        return maker
    allowed = inspect.signature(maker).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in allowed.values()):
        for option in options:
            choice("key", option, ["name", "label", *allowed])
    return maker(**options)


def _estimator(entry: Any) -> Estimator:
    return resolve(_built(entry, "method", {name: type(made) for name, made in METHODS.items()}))


def _family(entry: Any) -> Any:
    family = _built(entry, "family", FAMILIES)
    if not callable(family) or isinstance(family, type):
        raise ValueError(f"a family must be a name, or callable as family(n, rng); got {entry!r}")
    return family
