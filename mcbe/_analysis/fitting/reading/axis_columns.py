"""Which columns of a text table are its axes: Q, as bins or points, and classes such as k_T."""

import re
from typing import NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading.columns import Column, titles_of, without
from mcbe._analysis.fitting.reading.error_columns import mentions
from mcbe._analysis.fitting.reading.titles import Quantity
from mcbe._analysis.fitting.reading.variables import SLIVER, Axis, overlap

_CLASS = re.compile(r"[kmp]_?t|n_?ch|mult.*|centrality.*|cent|eta|sqrt.*", re.IGNORECASE)


class Axes(NamedTuple):
    """Axes, and the columns that they take up, their own errors among them."""

    axes: list[Axis]
    columns: list[Column]

    def joined(self, other: "Axes") -> "Axes":
        return Axes(self.axes + other.axes, self.columns + other.columns)


def find_axes(plain: list[Column], errors: list[Column]) -> Axes:
    """Find the axes among the `plain` columns, which are those that are no `errors`."""
    found = _bins(plain)
    rest = without(plain, found.columns)
    has_q = any(axis.title.quantity is not Quantity.OTHER for axis in found.axes)
    if not found.axes or (not has_q and any(column.title.is_momentum for column in rest)):
        found = found.joined(_points(rest, errors, len(plain) + len(errors)))
    else:
        names = [axis.title.name for axis in found.axes if axis.title.name]
        own = [error for error in errors if any(mentions(error, name) for name in names)]
        found = found.joined(Axes([], own))
    return found.joined(_classes(found.axes, without(plain, found.columns), errors))


def _bins(plain: list[Column]) -> Axes:
    """The axes that have a column for each edge, and perhaps one for the centre."""
    found = Axes([], [])
    for low, high in _edges(plain):
        if low in found.columns or high in found.columns:
            raise ValueError(f"it has two columns named '{low.title.text}'")
        rest = without(plain, [*found.columns, low, high])
        centres = [column for column in rest if _is_centre(column, low, high)]
        found = found.joined(Axes([_between(low, high, centres)], [low, high, *centres]))
    return found


def _edges(plain: list[Column]) -> list[tuple[Column, Column]]:
    """Each lower edge with its upper one: by their titles, or else the first two by the numbers."""
    pairs = []
    for low in [column for column in plain if column.title.edge == "low"]:
        highs = [c for c in plain if c.title.edge == "high" and c.title.name == low.title.name]
        if not highs:
            raise ValueError(f"the column '{low.title.text}' has no upper edge to go with it")
        pairs.append((low, highs[0]))
    if not pairs and len(plain) > 2 and _are_edges(*plain[:2]):
        return [(plain[0], plain[1])]
    return pairs


def _are_edges(low: Column, high: Column) -> bool:
    """Whether two columns behave as edges: most bins end where the next starts, or if unnamed,
    before.
    """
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


def _between(low: Column, high: Column, centres: list[Column]) -> Axis:
    """The bins, named by the first title that names a momentum, and in the edges' unit."""
    if len({low.title.known_unit(), high.title.known_unit()} - {None}) > 1:
        raise ValueError(f"the edges {titles_of([low, high])} have different units")
    titles = [column.title for column in (*centres, low, high)]
    title = next((title for title in titles if title.is_momentum), titles[0])
    unit = next((other.unit for other in reversed(titles) if other.known_unit()), title.unit)
    text = title.text if centres else f"{low.title.text} to {high.title.text}"
    title = title._replace(text=text, unit=unit)
    return low.as_axis()._replace(title=title, high=high.as_axis().high)


def _points(rest: list[Column], errors: list[Column], width: int) -> Axes:
    """The axis of a table without edges. It is named, or else comes first."""
    centre = (
        [column for column in rest if column.title.is_momentum]
        or [column for column in rest if column.title.name.lower() in ("x", "xval", "")]
        or [column for column in rest if not column.has_classes]
        or rest
    )[0]
    own = [error for error in errors if _is_error_of(centre, error, without(rest, [centre]), width)]
    if not own:
        return Axes([centre.as_axis()], [centre])
    below, above = (error.as_error(centre.values) for error in (own[0], own[-1]))
    return Axes([Axis.around(centre.title, centre.numbers(), below, above)], [centre, *own])


def _is_error_of(centre: Column, error: Column, values: list[Column], width: int) -> bool:
    """Whether it is named for Q; or stands between Q and the value, which has errors after it."""
    if any(mentions(error, column.title.name) for column in values if column.title.name):
        return False
    if any(mentions(error, name) for name in (centre.title.name or "x", "q", "x")):
        return True
    later = [column.place for column in values if column.place > centre.place]
    return bool(later) and centre.place < error.place < later[0] < width - len(later)


def _classes(axes: list[Axis], rest: list[Column], errors: list[Column]) -> Axes:
    """A further axis is named as one, or sorts the rows of a table in which Q repeats."""
    places = list(zip(*(axis.labels() for axis in axes), strict=True))
    repeats = len(set(places)) < len(places)

    def is_axis(column: Column) -> bool:
        has_errors = column.has_numbers and any(e.place == column.place + 1 for e in errors)
        sorts = repeats and len(set(column.cells)) > 1 and not has_errors
        is_named = bool(_CLASS.fullmatch(column.title.name))
        return column.title.is_momentum or (column.has_classes and (sorts or is_named))

    columns = list(filter(is_axis, rest))[: len(rest) - 1]  # One must be left for the value.
    return Axes([column.as_axis() for column in columns], columns)
