"""A Scatter2D of YODA 1, or an Estimate1D of YODA 2."""

import json
import re
from collections.abc import Iterator

import numpy as np

from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable, mean_size

_OBJECT = re.compile(
    r"(?ms)^(?:# )?BEGIN YODA_(SCATTER2D|ESTIMATE1D)\w* (\S+)\s*$(.*?)(^(?:# )?END YODA|\Z)"
)


def read(text: str) -> Iterator[Variable]:
    for kind, path, body, end in _OBJECT.findall(text):
        if not end:
            raise ValueError(f"the file ends inside {path}")
        rows = [line.split() for line in body.split("\n---\n", 1)[-1].splitlines()]
        rows = [
            row for row in rows if row and re.match(r"[-+.\d]|nan", row[0]) and "=" not in row[0]
        ]
        if len({len(row) for row in rows}) != 1:
            raise ValueError(f"the rows of {path} are missing or differ in length")
        table = np.array([[0.0 if cell == "---" else float(cell) for cell in row] for row in rows])
        label, title = (_annotation(body, name) for name in ("XLabel", "Title"))
        axis = f"Q: {label or 'x'}"
        found = (_scatter if kind == "SCATTER2D" else _estimate)(path, axis, body, table)
        own = _annotation(body, "mcbe")
        yield found._replace(description=title, settings=json.loads(json.loads(own)) if own else {})


def _annotation(body: str, name: str) -> str:
    found = re.search(rf"(?m)^{name}[:=] *(.*)", body)
    return found[1].strip(" ~") if found else ""


def _scatter(path: str, axis: str, body: str, table: np.ndarray) -> Variable:
    x, below, above, y, down, up = table.T[:6]
    return Variable(
        path, [Axis(axis, x - below, x + above)], y, [Error("yerr ±", mean_size(down, up))]
    )


def _estimate(path: str, axis: str, body: str, table: np.ndarray) -> Variable:
    listed = re.search(r"Edges\(A1\): \[(.*)\]", body)
    edges, table = np.array(listed[1].split(",") if listed else [], float), table[1:-1]
    if len(edges) != len(table) + 1:  # The rows at both ends were the overflows.
        raise ValueError(f"the edges of {path} do not fit its rows")
    sides = table[:, 1:].T.reshape(-1, 2, len(table))
    names = re.findall(r'"(.*?)"', _annotation(body, "ErrorLabels")) + ["error"] * len(sides)
    errors = [Error(name, mean_size(*pair)) for name, pair in zip(names, sides, strict=False)]
    return Variable(path, [Axis(axis, edges[:-1], edges[1:])], table[:, 0], errors)
