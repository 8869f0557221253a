"""A measurement as delimited text, cut into columns: HEPData's CSV, mcbe's own, or plain text."""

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
from mcbe._text.cells import (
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
    table = Table.sniff(path)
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
    """HEPData gives each further variable its own header, below the rows of the one before."""
    blocks, remarks = [_Block(list(table.titles or ()), [], [])], list[str]()
    for number, line in whole_rows(lines(table.path)):
        cells = cells_of(line, table.delimiter)
        if is_blank(line) or is_totals(cells):
            continue
        if number < table.first_line:
            blocks[0].remarks.append(line.strip())
        elif is_comment(line) or line.startswith('"#'):
            remarks.append(line.strip())
        elif numeric_share(cells) or len(cells) < 2 or cells[-1].lower() in _MISSING:
            blocks[-1].rows.append((number, cells))
        elif remarks or cells != blocks[-1].titles:
            blocks, remarks = [*blocks, _Block(cells, remarks, [])], []
    return [block for block in blocks if block.rows]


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
        values = [as_float(cell.removesuffix("%").lstrip("±").strip(), decimal) for cell in cells]
        name = Title.of(title or f"column {place + 1}")
        column = Column(name, np.array(values, float), cells, numbers, len(columns))
        counts = block.titles and _COUNTER.fullmatch(title) and (np.diff(column.values) == 1).all()
        if not (counts or title.startswith("mcbe_settings") or not (title or any(cells))):
            columns.append(column)
    return columns
