"""YODA's text: a Scatter2D, or an estimate along one axis of bins or of points."""

import json
import re
from collections.abc import Iterator

import numpy as np

from mcbe._analysis.fitting.reading.titles import Title
from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable, mean_size
from mcbe._support.checks import Array

_OBJECT = re.compile(r"(?ms)^(?:# )?BEGIN YODA_(\S+?)(?:_V\d+)? +(\S+)(.*?)(^(?:# )?END YODA|\Z)")
_OF_BINS = ("ESTIMATE1D", "BINNEDESTIMATE<D>")
_OF_POINTS = ("BINNEDESTIMATE<S>", "BINNEDESTIMATE<I>")


def read(text: str) -> Iterator[Variable]:
    for kind, path, body, end in _OBJECT.findall(text):
        if not end:
            raise ValueError(f"the file ends inside {path}")
        own = _annotation(body, "mcbe")
        settings = json.loads(json.loads(own)) if own else {}
        description = f"{_annotation(body, 'Title')} {_annotation(body, 'YLabel')}".strip()
        found = Variable(path, description=description, settings=settings)
        title = Title.of("Q [GeV]" if own else _annotation(body, "XLabel").strip("'\"") or "xval")
        try:
            if kind == "SCATTER2D":
                yield _scatter(found._replace(is_published=True), title, _rows(body))
            elif kind in (*_OF_BINS, *_OF_POINTS):
                yield _estimate(found._replace(is_published=True), title, body, kind in _OF_BINS)
            else:
                raise ValueError(f"it is a {kind}, and no scatter or estimate along one axis")
        except ValueError as error:
            yield found._replace(fault=str(error))


def _annotation(body: str, name: str) -> str:
    found = re.search(rf"(?m)^{re.escape(name)}[:=] *(.*)", body)
    return found[1].strip(" ~") if found else ""


def _rows(body: str) -> Array:
    rows = [line.split() for line in body.split("\n---\n", 1)[-1].splitlines()]
    rows = [
        row for row in rows if row and re.match(r"[-+.\d]|nan|inf", row[0]) and "=" not in row[0]
    ]
    if len({len(row) for row in rows}) != 1:
        raise ValueError("its rows are missing or differ in length")
    return np.array([[0.0 if cell == "---" else float(cell) for cell in row] for row in rows])


def _scatter(variable: Variable, title: Title, rows: Array) -> Variable:
    if rows.shape[1] < 6:
        raise ValueError(f"its rows have {rows.shape[1]} numbers, where a scatter has 6")
    x, below, above, y, down, up = rows.T[:6]
    axis = Axis.around(title, x, below, above)
    return variable._replace(axes=[axis], value=y, errors=[Error("yerr", mean_size(down, up))])


def _estimate(variable: Variable, title: Title, body: str, has_bins: bool) -> Variable:
    """The first row is for what lies outside the axis. With bins, so is the last."""
    listed, rows = _annotation(body, "Edges(A1)").strip("[]"), _rows(body)
    cells = re.findall(r'"(.*?)"', listed) or listed.split(",")
    axis, rows = Axis.of_cells(title, cells), rows[1:-1] if has_bins else rows[1:]
    if has_bins:
        axis = Axis(title, axis.low[:-1], axis.low[1:])
    if len(axis.low) != len(rows) or not len(rows) or rows.shape[1] % 2 == 0:
        raise ValueError("its edges do not fit its rows")
    sides = rows[:, 1:].T.reshape(-1, 2, len(rows))
    names = re.findall(r'"(.*?)"', _annotation(body, "ErrorLabels")) + ["error"] * len(sides)
    # To YODA, the error without a name is the total.
    errors = [
        Error(name or "total", mean_size(*pair), is_total=not name)
        for name, pair in zip(names, sides, strict=False)
    ]
    return variable._replace(axes=[axis], value=rows[:, 0], errors=errors)
