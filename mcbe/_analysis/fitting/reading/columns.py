"""One column of a text table."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from mcbe._analysis.fitting.reading.titles import PERCENT, Title, words_of
from mcbe._analysis.fitting.reading.variables import Axis
from mcbe._support.checks import Array, some_of
from mcbe._text.evidence import quoted


@dataclass(frozen=True, eq=False)
class Column:
    """`values` has NaN where a cell is empty or is no number."""

    title: Title
    values: Array
    cells: list[str]
    lines: list[int]
    place: int  # Counted from the left.

    def numbers(self) -> Array:
        for value, cell, line in zip(self.values, self.cells, self.lines, strict=True):
            if cell and np.isnan(value):
                where = f"line {line}, column '{self.title.text}'"
                raise ValueError(f"{where}: {cell!r} is not a number")
        return self.values

    def as_axis(self) -> Axis:
        pairs = zip(self.values.tolist(), self.cells, strict=True)
        return Axis.of_cells(self.title, [cell if np.isnan(x) else x for x, cell in pairs])

    def as_error(self, value: Array) -> Array:
        """This column as an error, in the unit of `value`. It may be given as a share of that."""
        text = self.title.text
        percent = [bool(PERCENT.search(text)) or cell.endswith("%") for cell in self.cells]
        relative = any(word.startswith(("rel", "frac")) for word in words_of(text))
        scale = np.where(percent, np.abs(value) / 100, np.abs(value) if relative else 1.0)
        return np.asarray(np.abs(np.nan_to_num(self.numbers())) * scale)

    @property
    def has_classes(self) -> bool:
        """Whether it has few distinct cells, as a class of k_T or of centrality has."""
        return 2 * len(set(self.cells)) <= len(self.cells)

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()


def without(columns: Iterable[Column], taken: Collection[Column]) -> list[Column]:
    return [column for column in columns if column not in taken]


def titles_of(columns: Iterable[Column]) -> str:
    return some_of([quoted(column.title.text) for column in columns])
