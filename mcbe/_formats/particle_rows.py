"""Rows of numbers as transport and hydrodynamic codes write them, often from Fortran."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from mcbe._formats.record import Format, Record
from mcbe._support.checks import Array, FileError
from mcbe._text.lines import lines
from mcbe._text.streams import Input

Lines = Iterator[tuple[int, str]]

# Fortran writes 1.0D+00, and drops the letter from a three-digit exponent.
_FORTRAN = re.compile(r"(?<=\d)[dD]?(?=[-+]\d{2,3}\b)")


def filled(path: Input) -> Lines:
    return ((number, line) for number, line in lines(path) if line.strip())


def numbers(rows: list[tuple[int, str]], columns: int) -> Array:
    """The first `columns` numbers of each row. A row must be as long as the others."""
    values = np.empty((len(rows), columns))
    for i, (number, line) in enumerate(rows):
        fields = line.split()[:columns]
        try:
            try:
                values[i] = list(map(float, fields)) if len(fields) == columns else ()
            except ValueError:
                fields = [_FORTRAN.sub("e", field) for field in fields]
                values[i] = list(map(float, fields)) if len(fields) == columns else ()
        except ValueError:
            raise ValueError(
                f"line {number} is not {columns} numbers: {line.strip()[:80]}"
            ) from None
    return values


def take(source: Lines, count: int) -> list[tuple[int, str]]:
    rows = list(itertools.islice(source, count))
    if len(rows) < count:
        raise FileError(f"the file ends after {len(rows)} of {count} particles")
    check_last_line(rows)
    return rows


def check_last_line(rows: list[tuple[int, str]]) -> None:
    unended = len(rows) > 1 and not rows[-1][1].endswith("\n")
    if unended and len(rows[-1][1].split()) < len(rows[0][1].split()):
        raise FileError(f"the file ends in the middle of line {rows[-1][0]}")


def record(format_: Format, label: str, rows: list[tuple[int, str]]) -> Record:
    return Record(format_, label, rows, 150 * len(rows))
