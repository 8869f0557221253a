"""Which of the lines above a table's rows is its header."""

import re
from collections.abc import Collection
from typing import NamedTuple

from mcbe._support.checks import FileError
from mcbe._text.cells import cells_of, is_comment, numeric_share
from mcbe._text.evidence import assumption

GEV = {"kev": 1e-6, "mev": 1e-3, "gev": 1.0, "tev": 1e3}
UNIT = re.compile(r"[\s_]*[\[(/]?\s*(?<![a-z])([kmgt]ev)(/c\^?[2²]?)?\s*[\])]?$")
_SCALE_CELL = r"\(?[kmgt]ev(\^?[2²])?(/c\)?\^?[2²]?)?|1/fm|fm\^?-1|%"
_UNIT_CELL = re.compile(rf"[\[(]?(?:({_SCALE_CELL})|fm|none|units?|e|1|-?)[\])]?")
# The names of columns that any of the readers knows, as `plain_name` gives them.
_KNOWN = re.compile(
    r"[pk]?[xyzt]|p0?|e|energy|momentum|m|mass|eta|phi|pdg(id|code)?|pid|status|charge|weight"
    r"|event(id|number)?|evt|id|index|[qx]?(low?|hi(gh)?|min|max)|q(inv|out|side|long|lcms)?(\^?2)?"
    r"|k(\*|star)|mt|cf?2?|[xy]?val(ue)?|[de][xyqc]|.*(err(or)?|stat|syst?)[-+.]?"
)
# A name that would change the meaning of its column, if it were in the header.
_RESCALES = re.compile(r"k\*|kstar|q(\^|\*\*)2|[kmt]ev|fm", re.IGNORECASE)
# A comment with this many known names is a header, however many others it has.
_ENOUGH_NAMES = 3


class Header(NamedTuple):
    """The columns' names and units as they are written, and the assumptions behind them."""

    titles: list[str] | None
    doubts: list[str]


def plain_name(name: str) -> str:
    """A column's name in lower case, without separators or a unit."""
    return re.sub(r"[\s_{}$]", "", UNIT.sub("", name.lower()))


def find_header(
    above: list[tuple[int, str]], delimiter: str | None, width: int, named: Collection[str]
) -> Header:
    """Find the header among the numbered lines `above` the rows. The user has `named` some columns.

    The first choice is a line with a name that we know. The second is a comment made of such
    names, and the third is any line that is no comment and has a cell for each column.
    """
    units: list[str] = []
    found: list[tuple[int, list[str], int | None]] = []  # rank, titles, a stray line below
    stray, doubts = None, []
    for number, line in reversed(above):
        comment = is_comment(line)
        cells = cells_of(line.lstrip().lstrip("#%/").lstrip(" ") if comment else line, delimiter)
        if not (units or found) and (units := _units(cells)):
            continue
        known = sum(_is_known(cell, named) for cell in cells)
        titles = [" ".join(pair).strip() for pair in zip(cells, units + [""] * len(cells))]  # noqa: B905
        if not comment:
            if len(cells) == width or (len(cells) > width and delimiter):
                # Above another such line, it is only a title.
                is_first = not any(rank != 2 for rank, _, _ in found)
                found += [(1 if known else 3, titles, stray)] if is_first else []
            else:
                stray = number
        elif len(cells) == width and known and "=" not in line and not numeric_share(cells):
            if known >= min(width / 2, _ENOUGH_NAMES):
                found.append((2, titles, stray))
            else:
                doubts.append(
                    assumption(
                        f"the comment {line.strip()!r} has few names that mcbe knows",
                        "it is not taken for the header",
                        "if it is one, remove its comment mark",
                    )
                )
        elif (
            cells and _is_known(cells[0], named) and _RESCALES.search(cells[0]) and "=" not in line
        ):
            evidence = f"the comment {line.strip()!r} has {len(cells)} names for {width} columns"
            remedy = "if it is one, write each name without blanks"
            doubts.append(assumption(evidence, "it is not taken for the header", remedy))
    if not found:
        return Header(None, doubts)
    _, titles, stray = min(found, key=lambda candidate: candidate[0])
    if stray is not None:
        raise FileError(f"line {stray}, below the header, is not a row of numbers")
    return Header(titles, [])


def _is_known(cell: str, named: Collection[str]) -> bool:
    name = plain_name(re.sub(r"(?<=.)[\[(].*", "", cell))
    has_unit = bool(name and UNIT.search(cell.lower()))
    return has_unit or name in named or bool(_KNOWN.fullmatch(name))


def _units(cells: list[str]) -> list[str]:
    """Read a row of units. Only those that scale their column are kept."""
    found = [_UNIT_CELL.fullmatch(cell.lower()) for cell in cells]
    if not all(found) or cells in (["e"], ["E"]):
        return []
    return [cell if unit and unit[1] else "" for cell, unit in zip(cells, found, strict=True)]
