"""Errors, and the checks of arguments that the public functions share."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"
# The flags that are not named as their arguments are.
_FLAGS = {"columns": "column", "rng": "seed"}


class MethodError(ValueError):
    """Raised when a method cannot serve a matrix or a budget. The message names one that can."""


class FileError(ValueError):
    """A file that cannot be read as it stands."""


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    """Return `value` as a float, if it is a number above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not value > 0 or (math.isinf(value) and not infinite):
        raise ValueError(f"{name} must be a positive number, got {value!r}")
    return float(value)


def count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number (1e6 is one) from `least` to `most`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or value != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if value > most:
        raise ValueError(f"{name} = {int(value):,} is beyond the limit of {int(most):,}")
    return int(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`; otherwise list them and suggest the nearest."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value), options, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise ValueError(f"unknown {name} {value!r}{hint}; choose from {some_of(options, 20)}")


def some_of(names: list[str], most: int = 8) -> str:
    """List the first few names, since hundreds would only hide a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest or "none"


def ignored(names: Iterable[str], reason: str) -> list[str]:
    """Warn that these options do nothing here, and return the warnings."""
    flags = {name: _FLAGS.get(name, name.replace("_", "-")) for name in names}
    texts = [f"{name} (--{flag}) is ignored: {reason}" for name, flag in flags.items()]
    for text in texts:
        warnings.warn(text, stacklevel=3)
    return texts


def real_array(name: str, value: Any) -> Array:
    """Return a float copy of `value`, if all of it is real and finite."""
    try:
        array = np.asarray(value)
        imaginary = array.dtype.kind == "c" and bool(array.imag.any())
        array = np.array(array.real, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if imaginary:
        raise ValueError(f"{name} must be real, but has complex entries")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; remove them first")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {where}")
    return array


def generator(rng: Seed) -> np.random.Generator:
    """The generator behind an `rng=` argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer seed, a numpy Generator or None, got {rng!r}"
        ) from None


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for a stream of its own, so that work can be spread without changing results."""
    return int(rng.integers(2**63))


def recorded_seed(rng: Seed) -> int:
    """An integer that can be stored with a result and passed as `rng=` to repeat it."""
    source = generator(rng)
    return int(rng) if isinstance(rng, int | np.integer) else draw_seed(source)


def optional(module: str, purpose: str, extra: str) -> Any:
    """Import a library that mcbe does not require, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: install mcbe with its [{extra}] extra, "
            f"as in pip install '.[{extra}]'"
        ) from None


def duration(seconds: float) -> str:
    """A time in the unit that a person would use."""
    for unit, size in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def is_physical(p: Array) -> Array:
    """Which rows of (px, py, pz, E) have E ≥ |p|, within rounding to three digits."""
    return np.asarray(p[:, 3] >= 0.99 * np.sqrt(np.einsum("ik,ik->i", p[:, :3], p[:, :3])))


def has_energy_first(p: Array) -> bool:
    """Whether four columns make sense as (E, px, py, pz), and not as (px, py, pz, E)."""
    return bool(len(p) and not is_physical(p).all() and is_physical(p[:, [1, 2, 3, 0]]).all())


def warn_of_energy_first(p: Array) -> None:
    if len(p) and p[0, 0] > 0.99 * abs(p[0, 3]) and has_energy_first(p):
        warnings.warn(
            "these momenta look like (E, px, py, pz), but the order must be (px, py, pz, E)",
            stacklevel=4,
        )
