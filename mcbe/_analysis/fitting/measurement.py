"""A published distribution, from a plain CSV, a HEPData CSV or a YODA file."""

import csv
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._support.checks import Array, FileError, choice, real_array
from mcbe._text.lines import lines
from mcbe._text.table import GEV, Table

# Named columns may stand in any order.
_NAMES = ("low|lo$|min|from", "high|hi$|max|up|^to$", "^val|^c$|^y$|^delta", "err|unc")


class Measurement(NamedTuple):
    """Bins in GeV, with their values and errors."""

    low: Array
    high: Array
    value: Array
    error: Array

    @classmethod
    def of(cls, given: Any, table: str | None) -> "Measurement":
        """From a path, a `CorrelationFunction`, or rows of four numbers."""
        if hasattr(given, "edges"):
            if given.value.ndim != 1:
                raise ValueError("the measurement must have one dimension")
            rows = np.column_stack([given.edges[:-1], given.edges[1:], given.value, given.error])
        elif isinstance(given, str | os.PathLike):
            try:
                rows = _read(Path(given), table)
            except ValueError as error:
                raise FileError(f"{given}: {error}") from None
        else:
            rows = real_array("the measurement", given)
        if rows.ndim != 2 or rows.shape[1] != 4:
            raise ValueError("a measurement has rows of lower edge, upper edge, value and error")
        rows = rows[np.isfinite(rows[:, 2:]).all(axis=1)]
        if not len(rows):
            raise ValueError("the measurement has no bin with a value and an error")
        low, high, value, spread = rows[np.argsort(rows[:, 0])].T
        low, high = np.round(low, 9), np.round(high, 9)
        for bad, cause in (
            ((low < 0) | (high <= low), "does not rise from a lower to an upper edge"),
            (np.append(False, low[1:] < high[:-1] - 1e-6), "overlaps the one before"),
            (spread <= 0, "has no positive error"),
        ):
            if bad.any():
                raise ValueError(
                    f"the measurement's bin from {low[bad][0]:g} to {high[bad][0]:g} {cause}"
                )
        return cls(low, high, value, spread)

    def within(self, low: float, high: float) -> "Measurement":
        inside = (self.low >= low - 1e-9) & (self.high <= high + 1e-9)
        return Measurement(*(column[inside] for column in self))


def _read(path: Path, name: str | None) -> Array:
    text = [line.rstrip() + "\n" for _, line in lines(path)]
    if any(line.lstrip("# ").startswith("BEGIN YODA") for line in text):
        return _yoda("".join(text), name)
    if any(line.startswith("#:") for line in text) or any(" LOW," in line for line in text[:50]):
        return _hepdata(text)
    table = Table.sniff(path)
    if table.width < 4:
        raise ValueError("it needs four columns: lower edge, upper edge, value and error")
    columns = [
        i
        for i in range(table.width)
        if not re.match("$|unnamed:", table.names[i] if table.names else "x")
    ]
    names = [table.names[i] for i in columns] if table.names else []
    named = [[i for i in columns if table.names and re.search(p, table.names[i])] for p in _NAMES]
    if all(len(found) == 1 for found in named) and len({found[0] for found in named}) == 4:
        columns = [found[0] for found in named]
    elif len(columns) != 4 and names[2:4] != ["c", "error"]:
        raise ValueError(
            f"it has {len(columns)} columns, not lower edge, upper edge, value and error"
        )
    else:
        for place, found in enumerate(named):
            free = [i for i in found if i in columns[place:]]
            columns.insert(place, columns.pop(columns.index(free[0]) if free else place))
    rows = [row for row in table.rows() if "nan" not in row[1]]
    return np.column_stack([table.numbers(rows, column) for column in columns[:4]])


def _hepdata(text: list[str]) -> Array:
    """The first dependent variable: x, LOW, HIGH, value, and pairs of errors in quadrature."""
    rows = [
        row for row in csv.reader(line for line in text if not line.startswith("#")) if any(row)
    ]
    header = [name.strip() for name in rows[0]] if rows else []
    high = next((i for i, name in enumerate(header) if name.endswith(" HIGH")), 0)
    if not high or len(header) < high + 3:
        raise ValueError("a HEPData table needs LOW and HIGH edges, a value and its errors")
    unit = re.search(r"[kmgt]ev", header[high].lower())
    found = []
    for row in rows[1:]:
        if [name.strip() for name in row[: high + 1]] == header[: high + 1]:
            break  # the next dependent variable
        if len(row) != len(header):
            raise ValueError(
                f"the row that starts with {row[0]!r} has {len(row)} of {len(header)} values"
            )
        if row[high + 1].strip() not in ("-", ""):
            value, cells = float(row[high + 1]), [c.strip() for c in row[high + 2 :]]
            errors = [
                float(c[:-1]) * value / 100 if c.endswith("%") else float(c.strip("-") or 0)
                for c in cells
            ]
            edges = np.array(row[high - 1 : high + 1], float) * (GEV[unit[0]] if unit else 1.0)
            found.append([*edges, value, np.sqrt(np.sum(np.square(errors)) / 2)])
    return np.array(found)


def _yoda(text: str, name: str | None) -> Array:
    """A Scatter2D of YODA 1, or an Estimate1D of YODA 2. By default the first."""
    pattern = (
        r"(?ms)^(?:# )?BEGIN YODA_(SCATTER2D|ESTIMATE1D)\w* (\S+)\s*$(.*?)(^(?:# )?END YODA|\Z)"
    )
    objects = {found[2]: found for found in re.finditer(pattern, text)}
    if not objects:
        raise ValueError("it has no Scatter2D or Estimate1D")
    wanted = [path for path in objects if name is None or path.endswith(name)]
    kind, path, body, end = objects[
        wanted[0] if wanted else choice("table", name, objects)
    ].groups()
    if not end:
        raise ValueError(f"the file ends inside {path}")
    rows = [line.split() for line in body.split("\n---\n", 1)[-1].splitlines()]
    rows = [row for row in rows if row and re.match(r"[-+.\d]|nan", row[0]) and "=" not in row[0]]
    if len({len(row) for row in rows}) != 1:
        raise ValueError(f"the rows of {path} are missing or differ in length")
    table = np.array([[0.0 if cell == "---" else float(cell) for cell in row] for row in rows])
    if kind == "SCATTER2D":
        x, below, above, y, down, up = table.T
        return np.column_stack([x - below, x + above, y, (abs(down) + abs(up)) / 2])
    edges = re.search(r"Edges\(A1\): \[(.*)\]", body)
    bounds, table = (
        np.array(edges[1].split(",") if edges else [], float),
        table[1:-1],
    )  # without overflows
    if len(bounds) != len(table) + 1:
        raise ValueError(f"the edges of {path} do not fit its rows")
    return np.column_stack(
        [bounds[:-1], bounds[1:], table[:, 0], np.sqrt((table[:, 1:] ** 2).sum(axis=1) / 2)]
    )
