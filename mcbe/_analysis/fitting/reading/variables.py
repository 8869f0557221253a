"""What every format of a measurement is read into, and how a variable's errors add up."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array

_Q = re.compile(
    r"^\W*q(?![a-z])|^\W*q_?\{?(inv|lcms|low|lo|high|hi|min|max|cent|mid)", re.IGNORECASE
)
_TOTAL, _SYSTEMATIC = re.compile(r"tot|combined|overall", re.I), re.compile(r"sys", re.I)
# An error is the total of the others if it is their sum in quadrature, as far as they were rounded.
_ROUNDING = 0.03


class Axis(NamedTuple):
    """A point has equal edges."""

    name: str
    low: Array
    high: Array


class Error(NamedTuple):
    """One source of error: the mean size of its two sides, in the value's unit."""

    name: str
    size: Array


class Variable(NamedTuple):
    """`unused` names columns that have no role, and `settings` are those of mcbe's own results."""

    name: str
    axes: list[Axis]
    value: Array
    errors: list[Error]
    description: str = ""
    unused: tuple[str, ...] = ()
    settings: dict = {}  # noqa: RUF012  (never changed)

    def along_q(self) -> Iterator["Variable"]:
        """With Q as the only axis: one for each value of the further axes."""
        found = [axis for axis in self.axes if is_q(axis.name)] or self.axes
        if len(found) != 1:
            names = ", ".join(repr(axis.name) for axis in self.axes) or "none"
            raise ValueError(f"one axis must be named Q; {self.name!r} has {names}")
        others = [axis for axis in self.axes if axis is not found[0]]
        cells = [np.zeros(len(self.value)), *itertools.chain(*(axis[1:] for axis in others))]
        keys = [tuple(row) for row in np.nan_to_num(np.transpose(cells)).tolist()]
        for key in dict.fromkeys(keys):
            rows = np.array([other == key for other in keys])
            labels = [
                f"{axis.name} = {low:g}" + (f" to {high:g}" if high != low else "")
                for axis, low, high in zip(others, key[1::2], key[2::2], strict=True)
            ]
            yield self._replace(
                name=", ".join([self.name, *labels]),
                axes=[Axis(found[0].name, found[0].low[rows], found[0].high[rows])],
                value=self.value[rows],
                errors=[Error(error.name, error.size[rows]) for error in self.errors],
            )

    def counted_errors(self) -> list[Error]:
        """Those that add in quadrature. A total stands in place of its parts."""
        errors = self.errors
        for error in errors:
            if _TOTAL.search(error.name) and not _SYSTEMATIC.search(error.name):
                return [error]
        if total := next((e for e in errors if _TOTAL.search(e.name)), None):
            errors = [e for e in errors if e is total or not _SYSTEMATIC.search(e.name)]
        for error in errors:
            parts = [other for other in errors if other is not error]
            if len(parts) > 1 and np.allclose(error.size, combined(parts), _ROUNDING, 0, True):
                return [error]
        return errors


def is_q(name: str) -> bool:
    return bool(_Q.search(name))


def combined(errors: list[Error]) -> Array:
    return np.asarray(np.sqrt(np.sum([error.size**2 for error in errors], axis=0)))


def mean_size(*sides: Array) -> Array:
    return np.asarray(np.abs(sides).mean(axis=0))
