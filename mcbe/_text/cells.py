"""One line of a table: its cells, and whether it is a blank, a comment or a row of totals."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
NUMBER = re.compile(rf"[-+]?(?:{_UNSIGNED}|nan|inf)", re.IGNORECASE)
COMPLEX = re.compile(rf"\(?[-+]?(?:{_UNSIGNED} ?[-+] ?)?{_UNSIGNED}[ij]\)?", re.IGNORECASE)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|somme|mean|average|Σ):?", re.I)
# A unit after a blank, as in "px [GeV]", belongs to the name before it.
_BEFORE_UNIT = re.compile(rf"\s+(?=[\[(])(?!{COMPLEX.pattern})", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"([^"]|"")*$')
# A quote that is still open after this many lines is a stray one, and no cell with line breaks.
_LONGEST_CELL = 50


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """A delimiter of None stands for any run of blanks."""
    line = line.translate(_LOOKALIKES) if not line.isascii() else line
    if delimiter is None:
        line = _BEFORE_UNIT.sub("", line) if "(" in line or "[" in line else line
        if '"' not in line:
            return [cell.strip("'") for cell in line.split()]
        return [cell.strip("\"'") for cell in re.findall(r'"(?:[^"]|"")*"(?!\S)|\S+', line)]
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def whole_rows(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Numbered lines, of which those that a quoted cell spans are joined by blanks."""
    source = iter(lines)
    for number, line in source:
        if line.count('"') % 2 == 0 or is_comment(line) or not _OPEN_QUOTE.search(line):
            yield number, line
            continue
        held, quotes = [(number, line)], 1
        for entry in itertools.islice(source, _LONGEST_CELL):
            held.append(entry)
            if (quotes := quotes + entry[1].count('"')) % 2 == 0:
                held = [(number, " ".join(text.rstrip("\n") for _, text in held) + "\n")]
                break
        yield from held


def is_blank(line: str) -> bool:
    """So is a spreadsheet's empty row, and the fence around a table copied from Markdown."""
    return not line.strip(' \t\n,;|"\xa0') or line.startswith("```")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _SHEET_ERROR.match(line.lstrip())


def is_totals(cells: list[str]) -> bool:
    """Whether its first cell calls it a spreadsheet's summary of the rows above."""
    return bool(_TOTALS.fullmatch(next(filter(None, cells), "")))


def numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell)) for cell in filled)
    return numbers / max(len(filled), 1)


def as_float(cell: str, decimal: str) -> float | None:
    """The cell's number, if it is one with this decimal mark."""
    if NUMBER.fullmatch(cell) and ("," if decimal == "." else ".") not in cell:
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    return None
