"""A measurement as delimited text, cut into columns: HEPData's CSV, mcbe's own, or plain text."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading.columns import Column
from mcbe._analysis.fitting.reading.roles import variables_of
from mcbe._analysis.fitting.reading.titles import Title
from mcbe._analysis.fitting.reading.variables import Variable
from mcbe._storage.outputs import read_settings
from mcbe._support.checks import Array
from mcbe._text.cells import (
    PLUS_MINUS,
    WITH_ERRORS,
    as_float,
    cells_of,
    is_blank,
    is_comment,
    is_totals,
    numeric_share,
    whole_rows,
)
from mcbe._text.lines import lines
from mcbe._text.table import Row, Table

_COUNTER = re.compile(r"|unnamed.*|i|n|no\.?|bin|index|#", re.IGNORECASE)
_MISSING = ("", "-", "--", "---", "nan", "n/a")


class _Block(NamedTuple):
    """A header, the remarks above it, and its rows with their line numbers."""

    titles: list[str]
    remarks: list[str]
    rows: list[Row]


def read(path: Path) -> Iterator[Variable]:
    table = Table.sniff(path, of_momenta=False)
    try:
        settings = read_settings(path, b"", "correlation") or {}
    except ValueError:  # Someone else's file happens to have the name.
        settings = {}
    blocks = _blocks(table)
    is_published = any(re.match('"?#:', remark) for block in blocks for remark in block.remarks)
    for block in blocks:
        try:
            found = list(variables_of(_columns(block, table.decimal)))
        except ValueError as error:
            found = [Variable(f"the table at line {block.rows[0][0]}", fault=str(error))]
        for variable in found:
            yield variable._replace(
                description=" ".join(block.remarks),
                doubts=[*table.doubts, *variable.doubts],
                is_published=is_published,
                settings=settings,
            )


def _blocks(table: Table) -> list[_Block]:
    """HEPData gives each further variable its own header, below the rows of the one before.

    In gnuplot's way there is no new header: after a blank line or a comment, the axis starts anew.
    """
    blocks, remarks = [_Block(list(table.titles or ()), [], [])], list[str]()
    for number, line in whole_rows(lines(table.path)):
        cells = cells_of(line, table.delimiter)
        if is_blank(line):
            continue
        if number < table.first_line:
            blocks[0].remarks.append(line.strip())
        elif is_comment(line) or line.startswith('"#'):
            remarks.append(line.strip())
        elif is_totals(cells):
            table.leave_out_summary(cells)
        elif numeric_share(cells) or len(cells) < 2 or cells[-1].lower() in _MISSING:
            if _starts_anew(blocks[-1].rows, (number, cells)):
                blocks, remarks = [*blocks, _Block(blocks[-1].titles, remarks, [])], []
            blocks[-1].rows.append((number, cells))
        elif remarks or cells != blocks[-1].titles:
            blocks, remarks = [*blocks, _Block(cells, remarks, [])], []
    blocks = [block for block in blocks if block.rows]
    for block in blocks[-1:]:
        block.remarks.extend(remarks)  # Footnotes.
    return blocks


def _starts_anew(rows: list[Row], row: Row) -> bool:
    """Whether lines without a row come before it, and its first cell is that of the first only."""
    if len(rows) < 2 or row[0] == rows[-1][0] + 1:
        return False
    return [cells[:1] for _, cells in rows].count(row[1][:1]) == 1 and row[1][:1] == rows[0][1][:1]


def _columns(block: _Block, decimal: str) -> list[Column]:
    """All but those that only count the rows."""
    titles = block.titles or [""] * len(block.rows[0][1])
    for number, row in block.rows:
        if len(row) > len(titles) or len(row) < min(len(titles), 2):
            raise ValueError(f"line {number} has {len(row)} values for {len(titles)} columns")
    numbers, columns = [number for number, _ in block.rows], list[Column]()
    for place, title in enumerate(titles):
        cells = ["".join(row[place : place + 1]) for _, row in block.rows]
        cells = ["" if cell.lower() in _MISSING else cell for cell in cells]
        values = _values(cells, decimal)
        counts = block.titles and _COUNTER.fullmatch(title) and (np.diff(values) == 1).all()
        if counts or title.startswith("mcbe_settings") or not (title or any(cells)):
            continue
        for name, part in _split(Title.of(title or f"column {place + 1}"), cells, decimal):
            columns.append(Column(name, _values(part, decimal), part, numbers, len(columns)))
    return columns


def _values(cells: list[str], decimal: str) -> Array:
    bare = [cell.removesuffix("%").lstrip("±").strip() for cell in cells]
    return np.array([as_float(cell, decimal) for cell in bare], float)


def _split(title: Title, cells: list[str], decimal: str) -> Iterator[tuple[Title, list[str]]]:
    """A column of cells such as 1.23 ± 0.04 or 1.23(4), as one of values and one for each error."""
    value, *errors = itertools.zip_longest(*(_parts(cell, decimal) for cell in cells), fillvalue="")
    yield title, list(value)
    for number, error in enumerate(errors, 1):
        suffix = f" #{number}" if len(errors) > 1 else ""
        yield Title.of(f"{title.name} error{suffix}"), list(error)


def _parts(cell: str, decimal: str) -> list[str]:
    if not WITH_ERRORS.fullmatch(cell):
        return [cell]
    if "(" not in cell:
        return PLUS_MINUS.split(cell)
    value, *digits = re.findall(r"[^()]+", cell)
    return [value, *(f"{error}e-{len(value.partition(decimal)[2])}" for error in digits)]
