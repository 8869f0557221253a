"""What every format of a measurement is read into."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading.titles import Quantity, Title
from mcbe._support.checks import Array
from mcbe._text.cells import NUMBER
from mcbe._text.evidence import quoted

# Edges closer than this share of a bin differ only by their rounding.
SLIVER = 1e-2
_NUMBER = f"({NUMBER.pattern})"
_RANGE = re.compile(rf"[\[(]?{_NUMBER}\s*(?:-+|–|to|,\s|;)\s*{_NUMBER}[\])]?", re.IGNORECASE)
_OPEN = re.compile(rf"([<>≤≥])=?\s*{_NUMBER}", re.IGNORECASE)


class Axis(NamedTuple):
    """A point has equal edges. A cell that is no number has NaN for both, and is among `words`."""

    title: Title
    low: Array
    high: Array
    words: Sequence[str] = ()

    @classmethod
    def of_cells(cls, title: Title, cells: Sequence[Any]) -> "Axis":
        """Read an axis from cells such as 0.1, "0.1 - 0.2", "> 0.4" or "central"."""
        texts = ["" if cell is None else str(cell).strip() for cell in cells]
        low, high = np.array([_edges(text) for text in texts]).reshape(-1, 2).T
        return cls(title, low, high, texts)

    @classmethod
    def around(cls, title: Title, centre: Array, below: Array, above: Array) -> "Axis":
        """Error bars along the axis are the bins, unless they overlap, as no bins do."""
        low, high = centre - np.abs(below), centre + np.abs(above)
        return cls(title, centre, centre) if overlap(low, high) else cls(title, low, high)

    def labels(self) -> list[str]:
        """Each row's place on the axis, in words."""
        words = self.words or [""] * len(self.low)
        return [
            word if np.isnan(low) else f"{low:g}" if low == high else f"{low:g} to {high:g}"
            for low, high, word in zip(self.low, self.high, words, strict=True)
        ]

    def part(self, rows: Array) -> "Axis":
        words = [self.words[row] for row in rows] if self.words else ()
        return Axis(self.title, self.low[rows], self.high[rows], words)


class Error(NamedTuple):
    """One source of error: the mean size of its two sides, in the value's unit."""

    name: str
    size: Array
    is_total: bool = False  # The format itself says that it holds all others.


class Variable(NamedTuple):
    """One measured quantity along its axes."""

    name: str
    axes: Sequence[Axis] = ()
    value: Array = np.zeros(0)
    errors: Sequence[Error] = ()
    description: str = ""
    spare: Sequence[Error] = ()  # columns without a role, which the user may name as errors
    doubts: Sequence[str] = ()  # what the format's reader had to assume
    is_published: bool = False  # Its titles follow an experiment's conventions, not the user's.
    settings: dict[str, Any] = {}  # noqa: RUF012  (those of mcbe's own results; never changed)
    fault: str = ""  # why it cannot be fitted; the file's other variables still can

    def along_q(self) -> Iterator["Variable"]:
        """Split the variable by the values of its further axes, so that each part has only Q."""
        momenta = [axis for axis in self.axes if axis.title.is_momentum]
        if self.fault or len(momenta) > 1 or not self.axes or not len(self.value):
            names = ", ".join(quoted(axis.title.text) for axis in self.axes) or "none"
            fault = f"it must have one dimension, and rows along it; its axes are {names}"
            yield self._replace(fault=self.fault or fault)
            return
        nameless = [axis for axis in self.axes if axis.title.quantity is Quantity.NAMELESS]
        main = max(momenta or nameless or self.axes, key=lambda axis: len(set(axis.labels())))
        others = [
            [f"{axis.title.text} = {label}" for label in axis.labels()]
            for axis in self.axes
            if axis is not main
        ]
        groups: dict[str, list[int]] = {}
        for row in range(len(self.value)):
            groups.setdefault(", ".join([self.name, *(x[row] for x in others)]), []).append(row)
        for name, rows in groups.items():
            yield self._replace(
                name=name,
                axes=[main.part(np.array(rows))],
                value=self.value[rows],
                errors=[error._replace(size=error.size[rows]) for error in self.errors],
                spare=[error._replace(size=error.size[rows]) for error in self.spare],
            )


def overlap(low: Array, high: Array) -> bool:
    """Whether any two different bins do, by more than their rounding."""
    starts, ends = np.unique(np.array([low, high])[:, np.isfinite(low + high)], axis=1)
    return bool((ends[:-1] - starts[1:] > SLIVER * (ends - starts)[1:]).any())


def mean_size(*sides: Array) -> Array:
    return np.asarray(np.abs(sides).mean(axis=0))


def _edges(text: str) -> tuple[float, float]:
    text = text.replace("\u2212", "-")
    try:
        if found := _OPEN.fullmatch(text):
            return (float(found[2]), np.inf) if found[1] in ">≥" else (-np.inf, float(found[2]))
        if not NUMBER.fullmatch(text) and (found := _RANGE.fullmatch(text)):
            return float(found[1]), float(found[2])
        return float(text), float(text)
    except ValueError:
        return np.nan, np.nan
