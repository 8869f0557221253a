"""A measurement as delimited text: HEPData's CSV, mcbe's own, or plain columns."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable, is_q, mean_size
from mcbe._storage.outputs import read_settings
from mcbe._support.checks import Array
from mcbe._text.lines import lines
from mcbe._text.table import Table, cells_of, is_blank, is_comment, numeric_share

# In brackets, or as the last word of a title.
_UNIT = r"\s*[\[(][^\])]*[\])]\s*|(?i:[\s_/]+(in[\s_])?[gm]ev(/c)?$)"
_LOW = re.compile(r"(^|[\W_]|(?<=^[qx]))(low|lo|lower|min|from|left)([\W_]*(edge|bound))?$", re.I)
_HIGH = re.compile(
    r"(^|[\W_]|(?<=^[qx]))(high|hi|upper|up|max|to|right)([\W_]*(edge|bound))?$", re.I
)
_ERROR = re.compile(
    r"err|unc(?!orr)|stat|sys|^tot|sigma|^[dδe]_?[ycxq]$|±|[-+]$|^[-+]|plus|minus", re.I
)
_SIDE = re.compile(r"[-+]$|^[-+]|[\W_]*(plus|minus|up|down|low|high|lo|hi|upper|lower)$", re.I)
_OTHER_AXIS = re.compile(r"\W*([kmp]_?\{?t|n_?\{?ch|mult|cent(?!er|re)|y$|eta|sqrt)", re.I)
_CENTRE = re.compile(r"(x|xval|(bin\W?)?cent(re|er)|mid)$", re.I)
_NO_DATA = re.compile(r"$|unnamed|(i|n|no\.?|bin|index|#)$|mcbe_settings", re.I)
_MISSING = ("", "-", "--", "---", "nan", "n/a")
_BY_PLACE = {3: ("Q", "value", "error"), 4: ("low", "high", "value", "error")}


class _Block(NamedTuple):
    """A header, the remarks above it, and its rows with their line numbers."""

    titles: list[str]
    remarks: list[str]
    rows: list[tuple[int, list[str]]]


def read(path: Path) -> Iterator[Variable]:
    table = Table.sniff(path)
    try:
        settings = read_settings(path, b"", "correlation") or {}
    except ValueError:  # Someone else's file happens to have the name.
        settings = {}
    for block in _blocks(table):
        for variable in _variables(block, table.decimal):
            yield variable._replace(settings=settings)


def _blocks(table: Table) -> list[_Block]:
    """HEPData gives each further variable its own header, below the rows of the one before."""
    blocks, remarks = [_Block(list(table.titles or ()), [], [])], list[str]()
    for number, line in lines(table.path):
        cells = cells_of(line, table.delimiter)
        if is_blank(line):
            continue
        if number < table.first_line:
            blocks[0].remarks.append(line.strip())
        elif is_comment(line) or line.startswith('"#'):
            remarks.append(line.strip())
        elif numeric_share(cells) or len(cells) < 3:
            blocks[-1].rows.append((number, cells))
        elif remarks or cells != blocks[-1].titles:
            blocks, remarks = [*blocks, _Block(cells, remarks, [])], []
    return [block for block in blocks if block.rows]


def _bare(title: str) -> str:
    return re.sub(_UNIT, " ", title).strip()


def _titles(block: _Block) -> list[str]:
    """The header, or where that says nothing of Q, the names that go with each place."""
    width = len(block.titles) or len(block.rows[0][1])
    names = [_bare(title) for title in block.titles]
    if any(is_q(name) or _LOW.search(name) or _CENTRE.match(name) for name in names):
        return block.titles
    if width not in _BY_PLACE:
        raise ValueError(
            f"none of its {width} columns is named Q; name them, or give three (Q, value, error) "
            "or four (lower edge, upper edge, value, error)"
        )
    units = [found[0] if (found := re.search(_UNIT, title)) else "" for title in block.titles]
    return [name + unit for name, unit in zip(_BY_PLACE[width], units or [""] * width, strict=True)]


def _numbers(
    block: _Block, titles: list[str], column: int, decimal: str
) -> tuple[Array, Array] | None:
    """A column's values and which are in percent, or None if it holds only words."""
    cells = ["".join(row[column : column + 1]) for _, row in block.rows]
    values, wrong = np.full(len(cells), np.nan), []
    for i, cell in enumerate(cells):
        word = cell.removesuffix("%").strip().lstrip("±")
        if numeric_share([word]) and ("," if decimal == "." else ".") not in word:
            values[i] = float(word.replace(",", ".").lower().replace("d", "e"))
        elif cell.lower() not in _MISSING:
            wrong.append(i)
    if wrong and np.isnan(values).all() and not _ERROR.search(titles[column]):
        return None
    if wrong:
        where = f"line {block.rows[wrong[0]][0]}, column {titles[column]!r}"
        raise ValueError(f"{where}: {cells[wrong[0]]!r} is not a number")
    in_title = bool(re.search("%|percent", titles[column], re.I))
    return values, np.array([in_title or cell.endswith("%") for cell in cells])


def _variables(block: _Block, decimal: str) -> Iterator[Variable]:
    titles = _titles(block)
    for number, row in block.rows:
        if len(row) > len(titles) or len(row) < min(len(titles), 2):
            raise ValueError(f"line {number} has {len(row)} values for {len(titles)} columns")
    wanted = [i for i, title in enumerate(titles) if not _NO_DATA.match(_bare(title))]
    data = {i: found for i in wanted if (found := _numbers(block, titles, i, decimal))}
    axes, rest = _axes(titles, {i: values for i, (values, _) in data.items()})
    values = [i for i in rest if not _ERROR.search(_bare(titles[i]))]
    if not values:
        raise ValueError(f"no column holds a measured value, among {', '.join(titles)}")
    # An error belongs to the value before it, or if there is none, to the first.
    owner = {
        i: max([v for v in values if v < i], default=values[0]) for i in rest if i not in values
    }
    measured = [v for v in values if v in owner.values()]
    unused = tuple(
        titles[i] for i in wanted if i not in data or (i in values and i not in measured)
    )
    if not measured:
        raise ValueError(f"no column holds an error, among {', '.join(titles)}; name one 'error'")
    for i in owner:
        if np.isnan(data[i][0]).all():
            unused += (f"{titles[i]} (empty)",)
    for v in measured:
        sizes = {i: _absolute(titles[i], *data[i], data[v][0]) for i in owner if owner[i] == v}
        errors = _paired([(titles[i], size) for i, size in sizes.items()])
        yield Variable(titles[v], axes, data[v][0], errors, " ".join(block.remarks), unused)


def _absolute(title: str, error: Array, percent: Array, value: Array) -> Array:
    share = np.where(percent, 0.01, 1.0 if re.search(r"(^|[\W_])(rel|frac)", title, re.I) else 0.0)
    return np.asarray(np.nan_to_num(error) * np.where(share, share * np.abs(value), 1.0))


def _paired(columns: list[tuple[str, Array]]) -> list[Error]:
    """Two neighbours whose names differ only in a sign are the sides of one error."""
    errors: list[Error] = []
    waiting = None
    for title, size in columns:
        stem = _SIDE.sub("", _bare(title)).strip()
        if stem == waiting:
            errors[-1], waiting = (
                Error(f"{stem or 'error'} ±", mean_size(errors[-1].size, size)),
                None,
            )
        else:
            errors.append(Error(title, np.abs(size)))
            waiting = stem if stem != _bare(title) else None
    return errors


def _axes(titles: list[str], data: dict[int, Array]) -> tuple[list[Axis], list[int]]:
    """The axes, and the columns that are left."""
    names, axes, left = {i: _bare(titles[i]) for i in data}, [], list(data)
    plain = [i for i in data if not _ERROR.search(names[i])]
    for low in [i for i in plain if _LOW.search(names[i])]:
        stem = _LOW.sub("", names[low])
        high = [i for i in plain if _HIGH.search(names[i]) and _HIGH.sub("", names[i]) == stem]
        if not high:
            raise ValueError(f"the column {titles[low]!r} has no upper edge to go with it")
        alike = [i for i in plain if stem and names[i] == stem]
        nameless = stem.lower() in ("", "x", "bin")
        alike += [i for i in plain if nameless and (_CENTRE.match(names[i]) or is_q(names[i]))]
        name = titles[alike[0]] if alike else f"{titles[low]} to {titles[high[0]]}"
        name = f"Q: {name}" if nameless and not is_q(name) else name
        axes.append(Axis(name, data[low], data[high[0]]))
        left = [i for i in left if i not in (low, high[0], *alike)]
    if not any(is_q(axis.name) for axis in axes):
        centres = [i for i in left if i in plain and (is_q(names[i]) or _CENTRE.match(names[i]))]
        if centres:
            axis, used = _around(centres[0], titles, data, left, plain)
            axes, left = [*axes, axis], [k for k in left if k not in used]
    for i in list(left):
        has_errors = i + 1 in left and i + 1 not in plain
        if i in plain and _OTHER_AXIS.match(names[i]) and not has_errors:
            axes, left = [*axes, Axis(titles[i], data[i], data[i])], [k for k in left if k != i]
    return axes, left


def _around(
    centre: int, titles: list[str], data: dict[int, Array], left: list[int], plain: list[int]
) -> tuple[Axis, list[int]]:
    """Points; or bins, if Q has errors of its own. Return the columns that it took, too."""
    errors = [i for i in left if i not in plain]
    own = [
        i for i in errors if re.match(r"[de]_?[xq]|[xq][\W_]*err|err[\W_]*[xq]", titles[i], re.I)
    ]
    value = min((i for i in left if i in plain and i > centre), default=0)
    if not own and any(i > value for i in errors):
        own = [i for i in errors if centre < i < value]
    below, above = (np.abs(data[own[0]]), np.abs(data[own[-1]])) if own else (0.0, 0.0)
    name = titles[centre] if is_q(titles[centre]) else f"Q: {titles[centre]}"
    name += "".join(f" with {titles[i]}" for i in own)
    return Axis(name, data[centre] - below, data[centre] + above), [centre, *own]
