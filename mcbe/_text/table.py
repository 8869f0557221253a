"""Tables of numbers: finding the delimiter, the decimal mark, the header and the first row."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mcbe._support.checks import Array, FileError
from mcbe._text.cells import (
    NUMBER,
    WITH_ERRORS,
    as_float,
    cells_of,
    is_blank,
    is_comment,
    is_totals,
    numeric_share,
    whole_rows,
)
from mcbe._text.evidence import assumption
from mcbe._text.header import GEV, UNIT, find_header, plain_name
from mcbe._text.lines import Truncated, lines
from mcbe._text.streams import Input

# The layout is judged from this many rows.
_SAMPLE = 300
# A sum of this many rows or more is not another row by chance.
_FEWEST_SUMMED = 3
# A spreadsheet's sum agrees with ours to this share of the sum of the sizes, for all its rounding.
_SUM_ROUNDING = 1e-3
_DAMAGED = re.compile(r"[-+.\d#?]\S*|n/?a|null|none", re.IGNORECASE)
_MOMENTA = ("px", "py", "pz", "pt")
_ENERGIES = ("e", "energy", "p0", "m", "mass")
_AZIMUTH = re.compile(r"phi[\[(/]?(rad(ians?)?|deg(rees?)?|°)[\])]?")
_LABELS = (
    "event",
    "evt",
    "eventid",
    "eventnumber",
    "eventlabel",
    "label",
    "name",
    "particle",
    "id",
)
_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_UNBOUNDED = ("ancestorwidth", "distancefm", "decayedwidth")

Row = tuple[int, list[str]]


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
    numbered: bool = True  # Whether the first column holds numbers, as far as the sample shows.
    # What had to be assumed. Reading the rows can add to it.
    doubts: list[str] = field(default_factory=list, compare=False)

    @classmethod
    def sniff(
        cls,
        path: Input,
        decimal: str | None = None,
        named: Collection[str] = (),
        *,
        of_momenta: bool = True,
    ) -> "Table":
        """Find the layout from the first rows. The user has `named` some of the columns.

        The reader of a table that is not `of_momenta` judges remarks on the unit by itself.
        """
        sample = _sample(path)
        body = [(number, line) for number, line in sample if not is_comment(line)]
        if not body:
            raise FileError(f"{path} has no rows")
        delimiter = _delimiter([line for _, line in body], decimal)
        body = [entry for entry in body if not is_totals(cells_of(entry[1], delimiter))] or body
        rows = [(number, cells_of(line, delimiter)) for number, line in body]
        first = _first_row(rows)
        start = rows[first][0] if first < len(rows) else rows[-1][0] + 1
        data = [cells for _, cells in rows[first:]]
        width = len(data[0]) if data else len(rows[-1][1])
        above_rows = rows[first - 1][0] if first else 0
        # A row of totals can stand right below the header, and must not be taken for it.
        between = [(n, cells_of(line, delimiter)) for n, line in sample if above_rows < n < start]
        totals = [n for n, c in between if is_totals(c) and numeric_share(c) and len(c) == width]
        start = min(totals, default=start)
        top = [entry for entry in sample if entry[0] < start]
        try:
            header, doubts = find_header(top, delimiter, width, named)
        except FileError as error:
            raise FileError(f"{path}: {error}") from None
        if not data and header is None:
            raise FileError(f"{path} has no rows of numbers")
        if header is None and decimal is None:
            _refuse_ambiguous(path, [line for _, line in body[first:]], data)
        # Rows whose label starts with # look like comments, so they are not among the data yet.
        hashed = [(n, cells_of(line, delimiter)) for n, line in top if line.startswith("#")]
        hashed = [row for row in hashed if _may_be_row(row[1], width) and first]
        if hashed := [row for row in hashed if row[0] > above_rows]:
            start = hashed[0][0]
        filled = [cell for cells in data or [row[1] for row in hashed] for cell in cells]
        numbers = [c for c in filled if NUMBER.fullmatch(c) or WITH_ERRORS.fullmatch(c)]
        if decimal is None:
            commas, points = (sum(mark in cell for cell in numbers) for mark in ",.")
            decimal = "," if commas > points else "."
        above = body[first - 1][1].strip() if first else None
        titles = None if header is None else tuple(header)
        names, units = _names_and_units(header, doubts) if header else (None, (1.0,) * width)
        has_unit = any(UNIT.search(title.lower()) or "[" in title for title in titles or ())
        if of_momenta and not has_unit:
            doubts += _stated_unit(top)
        numbered = bool(data) and all(numeric_share(cells[:1]) for cells in data)
        layout = delimiter, decimal, start, len(units)
        return cls(path, *layout, names, units, above, titles, numbered, doubts)

    def rows(self, given: Iterable[tuple[int, str]] | None = None) -> Iterator[Row]:
        """Each row's line number and cells, of all lines or those `given`.

        The header's repeats in joined files are skipped, and so is a row of totals.
        """
        for number, line in whole_rows(lines(self.path) if given is None else given):
            if number < self.first_line or is_blank(line) or line.strip() == self.header:
                continue
            cells = cells_of(line, self.delimiter)
            if is_comment(line) and not self._is_labelled(cells):
                continue
            if is_totals(cells):
                self.leave_out_summary(cells)
            else:
                yield number, cells

    def leave_out_summary(self, cells: list[str]) -> None:
        self._doubt(
            f"a row starts with {next(filter(None, cells))!r}",
            "it is left out as a spreadsheet's summary",
            "if it is data, give it another label",
        )

    def without_sum(self, rows: list[Row], columns: list[int]) -> list[Row]:
        """These rows, but for a last one that in these columns is the sum of the others."""
        if len(rows) <= _FEWEST_SUMMED or len(columns) < 2:
            return rows
        values = np.transpose([self.numbers(rows, column) for column in columns])
        last, slack = values[-1], _SUM_ROUNDING * np.abs(values[:-1]).sum(axis=0)
        if (np.abs(last - values[:-1].sum(axis=0)) > slack).any() or (abs(last) > slack).sum() < 2:
            return rows
        self._doubt(
            f"line {rows[-1][0]} is the sum of the rows above it",
            "it is left out as a spreadsheet's total",
            "if it is a particle, move it up",
        )
        return rows[:-1]

    def _is_labelled(self, cells: list[str]) -> bool:
        """Whether a line that looks like a comment is a row whose label starts with #."""
        if not (self.names and self.names[0] in _LABELS and _may_be_row(cells, self.width)):
            return False
        if self.numbered:
            self._doubt(
                "a row starts with # where the other labels are numbers",
                "it is left out as a comment",
                "if the # is a part of its label, put the label in quotes",
            )
        else:
            self._doubt(
                "a row starts with # where the labels are text",
                "the # is taken as a part of its label",
                "put the label in quotes, or for a comment put a blank after the #",
            )
        return not self.numbered

    def _doubt(self, evidence: str, taken: str, remedy: str) -> None:
        if (text := assumption(evidence, taken, remedy)) not in self.doubts:
            self.doubts.append(text)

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
        if (value := as_float(text, self.decimal)) is not None and math.isfinite(value):
            return value
        name = repr(self.titles[column]) if self.titles else column + 1
        other_mark = NUMBER.fullmatch(text) and re.search("[.,]", text)
        mark = f" with {self.decimal!r} as the decimal mark" if other_mark else ""
        raise FileError(f"line {line}, column {name}: {text!r} is not a finite number{mark}")

    def numbers(self, rows: list[Row], column: int) -> Array:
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
        for number, line in whole_rows(lines(path)):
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
        # A title such as "Run 5" is half numbers too, so the rows count from the first usual one.
        widths = [len(cells) for cells in rows]
        usual = Counter(reversed(widths)).most_common(1)[0][0]
        shares = [numeric_share(cells) for cells in rows[widths.index(usual) :]]
        # A header that splits as the last row does is a vote for the delimiter.
        agree = sum(len(cells) == len(rows[-1]) for cells in rows)
        return sum(share >= 0.5 for share in shares) + sum(shares), agree + len(rows[-1]) / 1e6

    candidates = [";", "\t", "|", None] + ([] if decimal == "," else [","])
    candidates += ["&"] if any("&" in line for line in body) else []
    if all("," in line for line in body[-3:]) and decimal == ".":
        candidates = [",", ";", "\t"]
    return max(candidates, key=merit)


def _first_row(rows: list[Row]) -> int:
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


def _may_be_row(cells: list[str], width: int) -> bool:
    """Whether it is a label such as #5, and then mostly numbers, one for each column."""
    return (
        len(cells) == width and numeric_share(cells[1:]) > 0.5 and bool(re.match(r"#\S", cells[0]))
    )


def _names_and_units(
    titles: list[str], doubts: list[str]
) -> tuple[tuple[str, ...], tuple[float, ...]]:
    """Each column's plain name, and the factor that makes it GeV or radians."""
    names = list(map(plain_name, titles))
    for i, name in enumerate(names):
        if (found := re.fullmatch(r"(\w+)[\[(].*", name)) and found[1] in (*_MOMENTA, *_ENERGIES):
            names[i] = found[1]
            doubts.append(
                assumption(
                    f"the unit of {titles[i]!r} is unknown",
                    "its numbers are taken as they stand, in GeV",
                    "write [GeV] or [MeV] in the header",
                )
            )
    units = [UNIT.search(title.lower()) for title in titles]
    # Momenta, energy and mass share their unit, unless they have their own.
    given = {GEV[u[1]] for u, name in zip(units, names, strict=True) if u and name in _MOMENTA}
    shared = given.pop() if len(given) == 1 else 1.0
    factors = [
        GEV[unit[1]] if unit else shared if name in (*_MOMENTA, *_ENERGIES) else 1.0
        for unit, name in zip(units, names, strict=True)
    ]
    for i, name in enumerate(names):
        if angle := _AZIMUTH.fullmatch(name):
            names[i], factors[i] = "phi", 1.0 if angle[1].startswith("rad") else math.pi / 180
    return tuple(names), tuple(factors)


def _stated_unit(above: list[tuple[int, str]]) -> list[str]:
    """A doubt if a remark, such as "momenta in MeV", gives a unit that the header lacks."""
    for _, line in above:
        if re.search(r"(\bin|\bunits?\W*|^\W*)\s*\W?\bMeV\b", line, re.IGNORECASE):
            evidence = f"only the remark {line.strip()[:80]!r} gives a unit, and no column does"
            return [assumption(evidence, "that unit is not applied", "write [MeV] in the header")]
    return []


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
