"""From what a user lists, by name or as objects, to labelled estimators and families."""

import importlib
import inspect
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mcbe import families as built_in
from mcbe._sampling.protocol import Estimator
from mcbe._studies.given import Given, are_matrices
from mcbe._support.checks import choice
from mcbe._support.workers import send_whole
from mcbe.estimators._table import METHODS, resolve

# A number keeps this many digits as a label, which drops the rounding in 0.1 + 0.2.
_LABEL_DIGITS = 12


class _Demo:
    """The name "demo": the real event of `mcbe demo`."""

    def __new__(cls, sigma: float = 0.2) -> Any:
        return Given.of_matrices(built_in.demo_event(sigma), "demo")


class _MatrixFile:
    """The name "matrix": a file that holds one, as text or .npy."""

    def __new__(cls, file: str | Path) -> Any:
        return Given.of_matrix_file(Path(file))


RANDOM_FAMILIES = {
    "paper": built_in.Uniform,
    "constant": built_in.Constant,
    "exponential": built_in.Exponential,
    "gaussian": built_in.Gaussian,
    "uniform": built_in.Uniform,
}
_FAMILIES = RANDOM_FAMILIES | {"demo": _Demo, "events": built_in.Events, "matrix": _MatrixFile}


def labelled_estimators(entries: Any) -> dict[str, Estimator]:
    return _labelled("estimators", entries, _estimator)


def labelled_families(entries: Any) -> dict[str, Any]:
    """Each is callable as family(n, rng), or a `Given`. A list of matrices is one family."""
    return _labelled("families", [entries] if are_matrices(entries) else entries, as_family)


@contextmanager
def blaming(key: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{key}: {error}") from None


def each(key: str, values: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...]:
    if isinstance(values, numbers.Number | str) or not hasattr(values, "__iter__"):
        return (check(key, values),)
    checked = tuple(check(f"{key}[{i}]", value) for i, value in enumerate(values))
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"{key} must list at least one value, and none twice")
    return checked


def label_text(label: Any) -> str:
    return str(_number(str(label)) if isinstance(label, float | np.floating) else label)


def _number(label: str) -> float | str:
    """The number that a label stands for, or else the label."""
    try:
        return float(f"{float(label):.{_LABEL_DIGITS}g}")
    except ValueError:
        return label


def spellings(labels: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Each label as it is spelled among the `known` ones, where "1.0" may be "1"."""
    free = {_number(label): label for label in known if label not in labels}
    return {x: x if x in known else free.pop(_number(x), x) for x in labels}


def _labelled(key: str, entries: Any, build: Callable[[Any], Any]) -> dict[str, Any]:
    """Build each entry under its label. There can be one, a list, or a mapping from labels."""
    if isinstance(entries, Mapping) and "name" not in entries:
        pairs = list(entries.items())
    else:
        listed = entries if isinstance(entries, list | tuple) else [entries]
        pairs = [(e.get("label") if isinstance(e, Mapping) else None, e) for e in listed]
    if not pairs:
        raise ValueError(f"{key} is empty")
    found = {}
    for index, (label, entry) in enumerate(pairs):
        with blaming(f"{key}[{index}]"):
            thing = build(entry)
            if label is None or label == "":
                label = getattr(thing, "name", getattr(thing, "__name__", key))
            if (label := label_text(label)) in found:
                raise ValueError(
                    f"{label!r} appears twice; give each a label, as in "
                    "{'first': ..., 'second': ...}"
                )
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
    maker: Any = _loaded(name) if ":" in name else table[choice(kind, name, table)]
    proposal = options.get("proposal")
    if maker in table.values() and isinstance(proposal, str) and ":" in proposal:
        options["proposal"] = _loaded(proposal)
    if not isinstance(maker, type):
        if options:
            raise ValueError(f"{name} is not a class, so it takes no options")
        return maker
    allowed = inspect.signature(maker).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in allowed.values()):
        for option in options:
            choice("key", option, ["name", "label", *allowed])
    return maker(**options)


def _loaded(name: str) -> Any:
    """What "module:name" stands for."""
    module, _, attribute = name.partition(":")
    try:
        loaded = importlib.import_module(module)
        found = getattr(loaded, attribute)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise ValueError(f"cannot load {name!r}: {error}") from None
    if "site-packages" not in (loaded.__file__ or "") and not module.startswith("mcbe"):
        send_whole(loaded)
    return found


def _estimator(entry: Any) -> Estimator:
    return resolve(_built(entry, "method", {name: type(made) for name, made in METHODS.items()}))


def as_family(entry: Any) -> Any:
    if isinstance(entry, Path) or (
        isinstance(entry, str) and entry not in _FAMILIES and Path(entry).is_file()
    ):
        raise ValueError(f"a file needs a sigma: write mcbe.families.Events({str(entry)!r}, 0.2)")
    family = _built(entry, "family", _FAMILIES)
    if isinstance(family, built_in.Events):
        return Given.of_events(family)
    if are_matrices(family):
        return Given.of_matrices(family)
    if not isinstance(family, Given) and (not callable(family) or isinstance(family, type)):
        raise ValueError(
            "a family must be a name, a matrix, a list of matrices, mcbe.families.Events, or "
            f"callable as family(n, rng); got {entry!r}"
        )
    return family
