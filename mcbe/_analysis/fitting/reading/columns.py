"""Deciding which of a text table's columns are its axes, its values and their errors."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._analysis.fitting.reading.titles import PERCENT, Quantity, Title, words_of
from mcbe._analysis.fitting.reading.variables import (
    SLIVER,
    Axis,
    Error,
    Variable,
    mean_size,
    overlap,
)
from mcbe._support.checks import Array, some_of
from mcbe._text.evidence import assumption, quoted

_ERROR_WORD = re.compile(
    r"\w*err(ors?)?\d*|err\w+|unc(ert\w*)?|stat(s|istic\w*)?\d*|sys(t|tematic\w*)?\d*"
    r"|sigma|std(dev)?|[dδe][xycq]2?[lh]?"
)
_SIDE = re.compile(
    r"\s*[-+]$|^[-+]|[\W_]*(plus|minus|up|down|dn|low|high|lo|hi|upper|lower)$", re.I
)
_CLASS = re.compile(r"[kmp]_?t|n_?ch|mult.*|centrality.*|cent|eta|sqrt.*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` has NaN where a cell is empty or is no number."""

    title: Title
    values: Array
    cells: list[str]
    lines: list[int]

    def numbers(self) -> Array:
        for value, cell, line in zip(self.values, self.cells, self.lines, strict=True):
            if cell and np.isnan(value):
                where = f"line {line}, column '{self.title.text}'"
                raise ValueError(f"{where}: {cell!r} is not a number")
        return self.values

    def as_axis(self) -> Axis:
        pairs = zip(self.values.tolist(), self.cells, strict=True)
        return Axis.of_cells(self.title, [cell if np.isnan(x) else x for x, cell in pairs])

    def as_error(self, value: Array) -> Array:
        """Its size in the unit of `value`, of which it may be a share."""
        text = self.title.text
        percent = [bool(PERCENT.search(text)) or cell.endswith("%") for cell in self.cells]
        relative = any(word.startswith(("rel", "frac")) for word in words_of(text))
        scale = np.where(percent, np.abs(value) / 100, np.abs(value) if relative else 1.0)
        return np.asarray(np.abs(np.nan_to_num(self.numbers())) * scale)

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()


def variables_of(columns: list[Column]) -> Iterator[Variable]:
    """One for each column of values that has errors."""
    errors = _error_columns(columns)
    rest = [column for column in columns if column not in errors]
    if len(rest) < 2:
        raise ValueError(f"it needs columns for Q and for a value, but has {_titles(columns)}")
    axes, of_axis = _axes(columns, rest, errors)
    values = [column for column in rest if column.has_numbers]
    if not values:
        raise ValueError(f"no column holds a measured value, among {_titles(columns)}")
    doubts = []
    if not errors and len(values) == 2:
        errors = [values.pop()]
        rest.remove(errors[0])
        if errors[0].title.quantity is not Quantity.NAMELESS:
            evidence = f"no column is named as an error, among {_titles(columns)}"
            taken = f"'{errors[0].title.text}' is taken for it"
            doubts.append(assumption(evidence, taken, "name it 'error'"))
    elif not errors and all(column.title.quantity is Quantity.NAMELESS for column in columns):
        raise ValueError(
            f"its {len(columns)} columns have no names; name them, or give three (Q, value, error) "
            "or four (lower edge, upper edge, value, error)"
        )
    owner = {error: _owner(error, values, columns) for error in errors if error not in of_axis}
    measured = [column for column in values if column in owner.values()] or values[:1]
    unused = [column for column in rest if column not in measured]
    idle = [column.title.text for column in unused if not column.has_numbers]
    idle += [f"{error.title.text} (empty)" for error in owner if not any(error.cells)]
    doubts += [f"these columns hold no numbers, and were not used: {some_of(idle)}"] if idle else []
    for column in measured:
        value = column.numbers()
        own, single = _paired([e for e in owner if owner[e] is column and any(e.cells)], value)
        evidence = f"the other side of {some_of(single)} is missing"
        lone = [assumption(evidence, "it counts as a whole error", "choose others with --errors")]
        spare = [Error(c.title.text, np.abs(c.values)) for c in unused if c.has_numbers]
        yield Variable(
            column.title.text, axes, value, own, spare=spare, doubts=doubts + lone * bool(single)
        )


def _titles(columns: list[Column]) -> str:
    return some_of([quoted(column.title.text) for column in columns])


def _error_columns(columns: list[Column]) -> list[Column]:
    """Those so named, and pairs such as "tracking +" and "tracking -"."""
    texts = [column.title.text for column in columns]
    stems = [
        text[:-1] for text in texts if re.search(r"(^|\s)\+$", text) and f"{text[:-1]}-" in texts
    ]
    return [
        column
        for column, text in zip(columns, texts, strict=True)
        if (text[-1] in "+-" and text[:-1] in stems)
        or re.fullmatch(r"[-+]|plus|minus|±.*|\+/?-.*|[dδe]_[xycq]", text, re.IGNORECASE)
        or re.fullmatch(r"(c2?_)?tot(al)?[\W_]*(up|down|plus|minus)?", text, re.IGNORECASE)
        or any(_ERROR_WORD.fullmatch(word) for word in words_of(text))
    ]


def _axes(
    columns: list[Column], rest: list[Column], errors: list[Column]
) -> tuple[list[Axis], list[Column]]:
    """The axes, whose columns are removed from `rest`; and the `errors` that are those of Q."""
    axes = _bins(rest)
    has_q = any(axis.title.quantity is not Quantity.OTHER for axis in axes)
    if not axes or (not has_q and any(column.title.is_momentum for column in rest)):
        axis, of_axis = _points(columns, rest, errors)
        axes.append(axis)
    else:
        names = [axis.title.name for axis in axes if axis.title.name]
        of_axis = [error for error in errors if any(_mentions(error, name) for name in names)]
    places = list(zip(*(axis.labels() for axis in axes), strict=True))
    repeats = len(set(places)) < len(places)
    for column in list(rest):
        following = columns[columns.index(column) + 1 :][:1]
        has_errors = column.has_numbers and any(other in errors for other in following)
        # A further axis is named as one, or sorts the rows of a table in which Q repeats.
        sorts = repeats and len(set(column.cells)) > 1 and not has_errors
        is_class = _has_classes(column) and (sorts or _CLASS.fullmatch(column.title.name))
        if len(rest) > 1 and (is_class or column.title.is_momentum):
            axes.append(column.as_axis())
            rest.remove(column)
    return axes, of_axis


def _points(
    columns: list[Column], rest: list[Column], errors: list[Column]
) -> tuple[Axis, list[Column]]:
    """The axis of a table without edges, and its own errors. It is named, or else comes first."""
    centre = (
        [column for column in rest if column.title.is_momentum]
        or [column for column in rest if column.title.name.lower() in ("x", "xval", "")]
        or [column for column in rest if not _has_classes(column)]
        or rest
    )[0]
    rest.remove(centre)
    own = [error for error in errors if _is_error_of(centre, error, columns, rest)]
    if not own:
        return centre.as_axis(), []
    below, above = (error.as_error(centre.values) for error in (own[0], own[-1]))
    return Axis.around(centre.title, centre.numbers(), below, above), own


def _has_classes(column: Column) -> bool:
    """Whether it has few distinct cells, as a class of k_T or of centrality has."""
    return 2 * len(set(column.cells)) <= len(column.cells)


def _bins(rest: list[Column]) -> list[Axis]:
    """The axes that have a column for each edge. Those, and their centres, leave `rest`."""
    pairs = []
    for low in [column for column in rest if column.title.edge == "low"]:
        highs = [c for c in rest if c.title.edge == "high" and c.title.name == low.title.name]
        if not highs:
            raise ValueError(f"the column '{low.title.text}' has no upper edge to go with it")
        pairs.append((low, highs[0]))
    if not pairs and len(rest) > 2 and _are_edges(*rest[:2]):
        pairs.append((rest[0], rest[1]))
    axes = []
    for low, high in pairs:
        if low not in rest or high not in rest:
            raise ValueError(f"it has two columns named '{low.title.text}'")
        rest.remove(low)
        rest.remove(high)
        centres = [column for column in rest if _is_centre(column, low, high)]
        rest[:] = [column for column in rest if column not in centres]
        titles = [column.title for column in (*centres, low, high)]
        title = next((title for title in titles if title.is_momentum), titles[0])
        if not centres:
            title = title._replace(text=f"{low.title.text} to {high.title.text}")
        unit = next((other.unit for other in titles[::-1] if other.known_unit()), title.unit)
        if len({other.known_unit() for other in titles[-2:]} - {None}) > 1:
            raise ValueError(f"the edges {_titles([low, high])} have different units")
        axes.append(
            low.as_axis()._replace(title=title._replace(unit=unit), high=high.as_axis().high)
        )
    return axes


def _are_edges(low: Column, high: Column) -> bool:
    """Whether the numbers show it: most bins end where the next starts, or unnamed ones before."""
    widths, gaps = high.values - low.values, low.values[1:] - high.values[:-1]
    if not (widths > 0).all():
        return False
    if low.title.quantity is Quantity.NAMELESS and not overlap(low.values, high.values):
        return True
    return bool(len(gaps) and (np.abs(gaps) <= SLIVER * widths[1:]).mean() > 0.5)


def _is_centre(column: Column, low: Column, high: Column) -> bool:
    """Whether it has the name of these edges, or no name of its own and lies between them."""
    title = column.title
    if title.name and title.name == low.title.name:
        return True
    between = ((low.values <= column.values) & (column.values <= high.values)).all()
    is_unnamed = title.quantity is Quantity.NAMELESS and not title.name.startswith("column")
    return bool(between) and (title.is_momentum or is_unnamed)


def _mentions(error: Column, name: str) -> bool:
    """Whether an error's title holds this name, as qinv_err, dQ or C2_stat do."""
    words, key = (
        words_of(re.sub(r"(?<=\w)\(.*?\)(?=.)", "", error.title.text)),
        "".join(words_of(name)),
    )
    runs = {"".join(words[a:b]) for b in range(len(words) + 1) for a in range(b)}
    return any(re.fullmatch(rf"([dδe]|err)?{re.escape(key)}(err(or)?|[lh])?", run) for run in runs)


def _is_error_of(centre: Column, error: Column, columns: list[Column], rest: list[Column]) -> bool:
    """Whether it is named for Q; or stands between Q and the value, which has errors after it."""
    if any(_mentions(error, column.title.name) for column in rest if column.title.name):
        return False
    if any(_mentions(error, name) for name in (centre.title.name or "x", "q", "x")):
        return True
    place, start = columns.index(error), columns.index(centre)
    value = min((i for i in map(columns.index, rest) if i > start), default=0)
    return start < place < value and any(column not in rest for column in columns[value:])


def _owner(error: Column, values: list[Column], columns: list[Column]) -> Column:
    """The value that an error names; or else the one before it, or the first."""
    named = [value for value in values if _mentions(error, value.title.name)]
    longest = max((len(value.title.name) for value in named), default=0)
    named = [value for value in named if len(value.title.name) == longest] or values
    before = [value for value in named if columns.index(value) < columns.index(error)]
    return before[-1] if before else named[0]


def _paired(columns: list[Column], value: Array) -> tuple[list[Error], list[str]]:
    """Two columns whose titles differ only in a sign are the sides of one error.

    Also the names of those that look like one side, but have no other.
    """
    errors: list[Error] = []
    waiting: dict[str, int] = {}
    for column in columns:
        text, size = column.title.text, column.as_error(value)
        bare = re.sub(r"\s*\[.*\]$|\s*\(%\)$", "", text)
        stem = re.sub(r"(?i)^(e[yc])[lh]$", r"\1", _SIDE.sub("", bare)).strip()
        if stem != bare and stem.lower() in waiting:
            first = waiting.pop(stem.lower())
            errors[first] = Error(
                stem or f"{errors[first].name} {text}", mean_size(errors[first].size, size)
            )
        else:
            waiting |= {stem.lower(): len(errors)} if stem != bare else {}
            errors.append(Error(text, size))
    return errors, [quoted(errors[place].name) for place in waiting.values()]
