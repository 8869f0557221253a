"""A compiled reader for the rows of a table that hold nothing but plain numbers."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._text.decimals import BLANK, NEWLINE, ZERO, Parsed, at, is_digit, read_float

_TAB, _QUOTE, _I, _N, _F = b'\t"inf'
# A double holds every whole number of this many digits.
_LONGEST_LABEL = 15


class Kind(IntEnum):
    """What a column is read as. A label is a whole number that is its own text: no leading 0."""

    SKIPPED, FINITE, UNBOUNDED, LABEL = range(4)


class Numbers(NamedTuple):
    """The values by (column, row), and where each row starts in the text."""

    values: Array
    starts: Array


def plain_rows(text: bytes, delimiter: str | None, kinds: Array) -> Numbers | None:
    """The rows of whole lines, or None if any is in the least irregular."""
    data = np.frombuffer(text, np.uint8)
    rows = int(np.count_nonzero(data == NEWLINE))
    found = Numbers(np.zeros((len(kinds), rows)), np.zeros(rows, np.int64))
    return (
        found if text.endswith(b"\n") and _read(data, ord(delimiter or " "), kinds, found) else None
    )


@inline
def _cell(text: Array, start: int, delimiter: int, kind: int) -> tuple[float, int, bool]:
    """Read one cell. Return its value, where it ends, and whether it is of the wanted kind."""
    place = start
    if kind == Kind.SKIPPED:
        while (
            at(text, place) != delimiter and at(text, place) >= BLANK and at(text, place) != _QUOTE
        ):
            place += 1
        return 0.0, place, place > start and is_digit(at(text, place - 1))
    if kind == Kind.UNBOUNDED and at(text, start) == _I:
        found = at(text, start + 1) == _N and at(text, start + 2) == _F
        return np.inf, start + 3 * found, found
    value, end, reading = read_float(text, start)
    if kind == Kind.LABEL:
        while is_digit(at(text, place)):
            place += 1
        padded = at(text, start) == ZERO and end > start + 1
        return value, end, start < place == end <= start + _LONGEST_LABEL and not padded
    return value, end, reading == Parsed.EXACT


@inline
def _after_blanks(text: Array, place: int, delimiter: int) -> int:
    while at(text, place) == BLANK or (delimiter == BLANK and at(text, place) == _TAB):
        place += 1
    return place


@inner_kernel
def _read(text: Array, delimiter: int, kinds: Array, found: Numbers) -> bool:
    place = 0
    for row in range(len(found.starts)):
        found.starts[row] = place
        for column in range(len(kinds)):
            start = _after_blanks(text, place, delimiter)
            found.values[column, row], end, good = _cell(text, start, delimiter, kinds[column])
            place = _after_blanks(text, end, delimiter)
            if column == len(kinds) - 1:
                good &= at(text, place) == NEWLINE
            elif delimiter == BLANK:
                good &= place > end
                place -= 1
            else:
                good &= at(text, place) == delimiter
            if not good:
                return False
            place += 1
    return True
