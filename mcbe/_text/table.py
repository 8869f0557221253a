"""Tables of numbers: finding the delimiter, the decimal mark, the header and the first row."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._support.checks import Array, FileError
from mcbe._text.lines import Truncated, lines
from mcbe._text.streams import Input

_SAMPLE = 300
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)
_UNIT = re.compile(r"[\s_]*[\[(/]?\s*(?<![a-z])([kmgt]ev)(/c\^?[2²]?)?\s*[\])]?$")
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_DAMAGED = re.compile(r"[-+.\d#?]\S*|n/?a|null|none", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[\[(]?([kmgt]ev(/c\^?[2²]?)?|fm|none|units?|e|1|-?)[\])]?")
GEV = {"kev": 1e-6, "mev": 1e-3, "gev": 1.0, "tev": 1e3}
_MOMENTA, _ENERGIES = ("px", "py", "pz", "pt"), ("e", "energy", "p0", "m", "mass")
_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_UNBOUNDED = ("ancestorwidth", "distancefm")


def plain_name(name: str) -> str:
    """A column's name in lower case, without separators or a unit."""
    return re.sub(r"[\s_{}$]", "", _UNIT.sub("", name.lower()))


def cells_of(line: str, delimiter: str | None) -> list[str]:
    line = line.translate(_LOOKALIKES) if not line.isascii() else line
    if delimiter is None:
        # A unit after a blank, as in "px [GeV]", belongs to the name before it.
        return [cell.strip("\"'") for cell in re.sub(r"\s+(?=[\[(])", "", line).split()]
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_blank(line: str) -> bool:
    return not line.strip(' \t\n,;|"\xa0')


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _SHEET_ERROR.match(line.lstrip())


def numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) / max(len(filled), 1)


@dataclass(frozen=True)
class Table:
    """How a table is laid out. `names` are in lower case, and `units` convert them to GeV."""

    path: Input
    delimiter: str | None
    decimal: str
    first_line: int
    width: int
    names: tuple[str, ...] | None
    units: tuple[float, ...]
    header: str | None = None  # The last line above the rows, as it stands.
    titles: tuple[str, ...] | None = None  # The columns' names and units, as they are written.

    @classmethod
    def sniff(cls, path: Input, decimal: str | None = None) -> "Table":
        sample = _sample(path)
        body = [(number, line) for number, line in sample if not is_comment(line)]
        if not body:
            raise FileError(f"{path} has no rows")
        delimiter = _delimiter([line for _, line in body], decimal)
        rows = [(number, cells_of(line, delimiter)) for number, line in body]
        first = _first_row(rows)
        start = rows[first][0] if first < len(rows) else rows[-1][0] + 1
        data = [cells for _, cells in rows[first:]]
        width = len(data[0]) if data else len(rows[-1][1])
        header = _header(path, sample, start, delimiter, width)
        if not data and header is None:
            raise FileError(f"{path} has no rows of numbers")
        if header is None and decimal is None:
            _refuse_ambiguous(path, [line for _, line in body[first:]], data)
        numbers = [cell for cells in data for cell in cells if _NUMBER.fullmatch(cell)]
        if decimal is None:
            commas, points = (sum(mark in cell for cell in numbers) for mark in ",.")
            decimal = "," if commas > points else "."
        above = body[first - 1][1].strip() if first else None
        if header is None:
            return cls(path, delimiter, decimal, start, width, None, (1.0,) * width, above)
        units = [_UNIT.search(name.lower()) for name in header]
        names = tuple(map(plain_name, header))
        # Momenta, energy and mass share their unit, unless they have their own.
        given = {GEV[u[1]] for u, name in zip(units, names, strict=True) if u and name in _MOMENTA}
        shared = given.pop() if len(given) == 1 else 1.0
        scales = tuple(
            GEV[unit[1]] if unit else shared if name in (*_MOMENTA, *_ENERGIES) else 1.0
            for unit, name in zip(units, names, strict=True)
        )
        return cls(path, delimiter, decimal, start, len(names), names, scales, above, tuple(header))

    def rows(
        self, given: Iterable[tuple[int, str]] | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, of all lines or those `given`.

        The header's repeats in joined files are skipped.
        """
        for number, line in lines(self.path) if given is None else given:
            skipped = number < self.first_line or is_blank(line) or is_comment(line)
            if not skipped and line.strip() != self.header:
                yield number, cells_of(line, self.delimiter)

    def number(self, line: int, cells: list[str], column: int) -> float:
        """One cell as a finite number, or an error that says where it is."""
        if len(cells) > self.width or len(cells) <= column:
            raise FileError(
                f"line {line} has {len(cells)} values, but the table has {self.width} columns"
            )
        text, role = cells[column], self.names[column] if self.names else ""
        if role == "direct" and text.lower() in _TRUTH:
            return _TRUTH[text.lower()]
        if role in _UNBOUNDED and text.lower() == "inf":
            return math.inf
        if _NUMBER.fullmatch(text) and ("," if self.decimal == "." else ".") not in text:
            value = float(text.replace(",", ".").lower().replace("d", "e"))
            if math.isfinite(value):
                return value
        name = repr(self.names[column]) if self.names else column + 1
        other_mark = _NUMBER.fullmatch(text) and re.search("[.,]", text)
        mark = f" with {self.decimal!r} as the decimal mark" if other_mark else ""
        raise FileError(f"line {line}, column {name}: {text!r} is not a finite number{mark}")

    def numbers(self, rows: list[tuple[int, list[str]]], column: int) -> Array:
        """One column of these rows, in GeV if it has a unit."""
        try:  # Nearly always, float() agrees with `number`, and is ten times quicker.
            texts = [cells[column] if len(cells) <= self.width else "" for _, cells in rows]
            values = np.array(list(map(float, texts)))
            plain = self.decimal == "." and "_" not in "".join(texts) and np.isfinite(values).all()
        except (ValueError, IndexError):
            plain = False
        if not plain:
            values = np.array([self.number(line, cells, column) for line, cells in rows])
        return np.asarray(values * self.units[column])

    def column(self, *aliases: str) -> int | None:
        """Where the first of these names stands in the header."""
        for alias in aliases:
            if self.names and alias in self.names:
                if self.names.count(alias) > 1:
                    raise FileError(f"{self.path} has two columns named {alias!r}")
                return self.names.index(alias)
        return None


def _sample(path: Input) -> list[tuple[int, str]]:
    sample: list[tuple[int, str]] = []
    rows = 0
    try:
        for number, line in lines(path):
            if rows == _SAMPLE:
                break
            if not is_blank(line):
                sample.append((number, line.rstrip("\n")))
                rows += not is_comment(line)
    except Truncated:
        pass  # Reading the rows will meet it again, and knows the event.
    return sample


def _delimiter(body: list[str], decimal: str | None) -> str | None:
    """The delimiter that makes most of the text numbers; on a tie, the one with most columns."""

    def merit(delimiter: str | None) -> tuple[float, float]:
        rows = [cells_of(line, delimiter) for line in body]
        shares = [numeric_share(cells) for cells in rows]
        # A header that splits as the last row does is a vote for the delimiter.
        agree = sum(len(cells) == len(rows[-1]) for cells in rows)
        return sum(share >= 0.5 for share in shares) + sum(shares), agree + len(rows[-1]) / 1e6

    candidates = [";", "\t", "|", None] + ([] if decimal == "," else [","])
    if all("," in line for line in body[-3:]) and decimal == ".":
        candidates = [",", ";", "\t"]
    return max(candidates, key=merit)


def _first_row(rows: list[tuple[int, list[str]]]) -> int:
    """The first row of data: titles and the header come before it."""
    width = len(rows[-1][1])
    for index, (_, cells) in enumerate(rows):
        numeric = numeric_share(cells)
        following = rows[index + 1][1] if index + 1 < len(rows) else cells
        if len(cells) != len(following) and (numeric <= 0.5 or not numeric_share(following)):
            continue  # A title, which may have a number in it.
        if cells[:1] == [""] and cells[1:] == [str(i) for i in range(width - 1)]:
            continue  # pandas' header for unnamed columns
        # A damaged first row must be an error later, not a header now.
        if numeric > 0 or (len(cells) == 1 == width and _DAMAGED.fullmatch(cells[0])):
            return index
    return len(rows)


def _header(
    path: Input, sample: list[tuple[int, str]], start: int, delimiter: str | None, width: int
) -> list[str] | None:
    """The nearest line above the data, comment or not, that names every column, with its units."""
    units: list[str] = []
    stray = None
    for number, line in reversed([entry for entry in sample if entry[0] < start]):
        text = line.lstrip().lstrip("#%/").lstrip(" ") if is_comment(line) else line
        written = cells_of(text, delimiter)
        cells = [cell.lower() for cell in written]
        if not units and cells != ["e"] and all(map(_UNIT_CELL.fullmatch, cells)):
            units = [cell if _UNIT.search(cell) else "" for cell in cells]
        elif len(cells) == width or (len(cells) > width and delimiter and not is_comment(line)):
            if stray is not None:
                raise FileError(f"{path}: line {stray}, below the header, is not a row of numbers")
            return [
                f"{name} {unit}".strip()
                for name, unit in zip(written, units + [""] * len(cells), strict=False)
            ]
        elif not is_comment(line):
            stray = number
    return None


def _refuse_ambiguous(path: Input, body: list[str], data: list[list[str]]) -> None:
    if all(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", line) for line in body):
        raise FileError(
            f"{path}: {body[0].strip()!r} could be one number with a decimal comma or two whole "
            "numbers; add a header, or give --decimal , or --decimal ."
        )
    counted = len(data) > 1 and len(data[0]) > 2 and data[0] == list(map(str, range(len(data[0]))))
    if counted and not all(cell.lstrip("-").isdecimal() for cell in data[1]):
        raise FileError(
            f"{path}: the first row, {body[0].strip()!r}, could be a header or a particle; "
            "name the columns, or write it with decimal points"
        )
