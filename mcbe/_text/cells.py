"""One line of a table: its cells, and whether it is a blank, a comment or a row of totals."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_POINTED = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
NUMBER = re.compile(rf"[-+]?(?:{_UNSIGNED}|nan|inf)", re.IGNORECASE)
_IMAGINARY = rf"{_UNSIGNED}\*?(?:im|[ij])"
# As Python, MATLAB, Julia and Mathematica write it; or as C++ and Fortran do, which is (re,im).
COMPLEX = re.compile(
    rf"\(?[-+]?(?:{_UNSIGNED} ?[-+] ?)?{_IMAGINARY}\)?|\((?P<re>{_POINTED}),(?P<im>{_POINTED})\)",
    re.IGNORECASE,
)
_BEFORE_IMAGINARY = re.compile(rf"(?<=[\d.]) ([-+]) +(?={_IMAGINARY}\b)", re.IGNORECASE)
PLUS_MINUS = re.compile(r"\s*(?:±|\+/?-|\\pm)\s*")
_BEFORE_ERROR = re.compile(rf"(?<=[\d%]){PLUS_MINUS.pattern}(?=[\d.])")
# A value with its errors: 1.23 ± 0.04 ± 0.05, or 1.23(4)(5) in units of the last digit.
WITH_ERRORS = re.compile(
    rf"[-+]?{_UNSIGNED}(?:{PLUS_MINUS.pattern}{_UNSIGNED}%?)+|[-+]?\d+[.,]\d+(?:\(\d+\))+", re.I
)
_RULE = re.compile(
    r"[-=+|:\s]*(---|===)[-=+|:\s]*|\s*(\\(hline|(top|mid|bottom)rule|centering)\s*)+"
    r"|\s*\\(begin|end|label)\{.*"
)
_END_OF_LATEX_ROW = re.compile(r"\\\\(\s*\\(hline|\w+rule))*\s*$")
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
    if delimiter == "&":
        line = _END_OF_LATEX_ROW.sub("", line).replace("$", "")
    if delimiter is None:
        line = _BEFORE_IMAGINARY.sub(r"\1", line) if " + " in line or " - " in line else line
        line = _BEFORE_ERROR.sub("±", line) if "±" in line or "+" in line else line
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
    """Whether a line is blank, a spreadsheet's empty row, or a rule or fence of some markup."""
    if _RULE.fullmatch(line.rstrip()):
        return True
    return not line.strip(' \t\n,;|"\xa0') or line.startswith("```")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _SHEET_ERROR.match(line.lstrip())


def is_totals(cells: list[str]) -> bool:
    """Whether its first cell calls it a spreadsheet's summary of the rows above."""
    return bool(_TOTALS.fullmatch(next(filter(None, cells), "")))


def numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    numbers = sum(
        bool(NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell) or WITH_ERRORS.fullmatch(cell))
        for cell in filled
    )
    return numbers / max(len(filled), 1)


def as_float(cell: str, decimal: str) -> float | None:
    """The cell's number, if it is one with this decimal mark."""
    if NUMBER.fullmatch(cell) and ("," if decimal == "." else ".") not in cell:
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    return None
