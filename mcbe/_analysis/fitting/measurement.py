"""A published distribution in Q: the one reader behind `fit` and `tune`."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading import delimited, hepdata, histograms, own, yoda
from mcbe._analysis.fitting.reading.axis import Scale, checked_quantity, decide_scale
from mcbe._analysis.fitting.reading.errors import combined, decide_errors
from mcbe._analysis.fitting.reading.titles import UNITS, Quantity, Title
from mcbe._analysis.fitting.reading.variables import SLIVER, Axis, Error, Variable
from mcbe._formats.columnar import root
from mcbe._support.checks import Array, FileError, choice, ignored, real_array, some_of
from mcbe._text.evidence import assumption, quoted
from mcbe._text.lines import lines
from mcbe._text.streams import magic

# Edges in GeV are rounded to this many decimals, so that equal ones compare as equal.
_DECIMALS = 9
_RAW = re.compile(r"\braw\b|uncorr|(not|without|before|no)\W+(\w+\W+)?(corrected|coulomb)", re.I)
_CORRECTED = re.compile(r"(?<![a-z])corr\b|corrected|coulomb\W+corr", re.IGNORECASE)


class Measurement(NamedTuple):
    """Bins in GeV, with their values and errors. A point has equal edges."""

    low: Array
    high: Array
    value: Array
    error: Array

    @property
    def has_points(self) -> bool:
        return bool((self.low == self.high).all())

    def as_bins(self) -> "Measurement":
        """Each point as a bin that reaches half way to its nearer neighbour."""
        if not self.has_points or len(self.low) < 2:
            return self
        gaps = np.diff(self.low)
        half = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2
        low, high = _snapped(np.maximum(self.low - half, 0), self.high + half)
        return self._replace(low=low, high=high)


class Reading(NamedTuple):
    """A measurement, how it was understood, and the doubts that come with it."""

    data: Measurement
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    variable: Variable
    scale: Scale

    @property
    def is_lcms(self) -> bool:
        """Whether it says that its Q is taken in the longitudinally comoving frame."""
        return self.variable.axes[0].title.quantity is Quantity.Q_LCMS

    @property
    def observable(self) -> str | None:
        """The observable that the table says it holds, if it says so."""
        named = re.search(r"delta|Δ", self.variable.name, re.IGNORECASE)
        return self.variable.settings.get("observable", "delta" if named else None)

    def coulomb_doubts(self, coulomb: bool) -> list[str]:
        """A warning if the table's own words contradict this choice."""
        for text in self.variable.name, self.variable.description:
            if (raw := bool(_RAW.search(text))) or _CORRECTED.search(text):
                if raw == coulomb:
                    break
                if raw:
                    return ["the table calls itself uncorrected, so it may need --coulomb"]
                return ["the table calls itself corrected, so --coulomb may count the force twice"]
        return []


def read_measurement(
    given: Any,
    table: str | None = None,
    unit: str | None = None,
    span: tuple[float, float] = (0.0, np.inf),
    *,
    quantity: str | None = None,
    errors: str | Sequence[str] | None = None,
) -> Reading:
    """The part within `span` of a path, a `CorrelationFunction`, or rows of 3 or 4 numbers."""
    unit = None if unit is None else choice("unit", unit, UNITS)
    quantity = None if quantity is None else checked_quantity(quantity)
    notes: list[str] = []
    doubts: list[str] = []
    try:
        variables = [part for variable in _variables(given) for part in variable.along_q()]
        variable = _chosen(_told_apart(variables), table, notes, doubts)
        doubts += variable.doubts
        scale = decide_scale(variable, quantity, unit, doubts)
        counted = decide_errors(variable, errors or None, notes, doubts)
        data = _within(_points(variable, scale, combined(counted), notes), span)
    except ValueError as error:
        if isinstance(given, str | os.PathLike) and str(given) not in str(error):
            raise FileError(f"{given}: {error}") from None
        raise
    title = variable.axes[0].title
    how = scale if unit or title.known_unit() else f"{scale}, assumed"
    summary = (
        f"Q from '{title.text}' ({how}), the value from '{variable.name}', "
        f"the error from {' and '.join(quoted(error.name) for error in counted)}"
    )
    of_its_fit = (variable.settings.get("fit") or {}).get("warnings", ())
    for text in variable.settings.get("warnings", ()):
        source = "the measurement's own earlier fit" if text in of_its_fit else "the measurement"
        doubts.append(f"{source}: {text}")
    return Reading(data, (summary, *notes), tuple(doubts), variable, scale)


def _variables(given: Any) -> Iterator[Variable]:
    if hasattr(given, "edges"):
        return own.from_dict(given._as_dict())
    if not isinstance(given, str | os.PathLike):
        rows = real_array("the measurement", given)
        if rows.ndim != 2 or rows.shape[1] not in (3, 4):
            raise ValueError(
                "a measurement has rows of Q, or of its two edges, then value and error"
            )
        axis = Axis(Title.of("Q"), rows[:, 0], rows[:, -3])
        return iter([Variable("value", [axis], rows[:, -2], [Error("error", rows[:, -1])])])
    if magic(path := Path(given)).startswith(root.MAGIC):
        return histograms.read(path)
    text = "".join(line.rstrip() + "\n" for _, line in lines(path))
    if text.lstrip().startswith("{"):
        return own.from_json(path, text)
    if re.search(r"(?m)^[# ]*BEGIN YODA", text):
        return yoda.read(text)
    if re.search(r"(?m)^\W*dependent_variables", text):
        return hepdata.read(text)
    if listed := re.findall(r"(?m)^data_file: *(.+)", text):
        raise ValueError(f"it only lists a submission's tables; give one of {some_of(listed)}")
    return delimited.read(path)


def _told_apart(variables: list[Variable]) -> list[Variable]:
    """The variables, with a number added to those that share a name, so that `table` can choose
    each.
    """
    counts, seen = Counter(variable.name for variable in variables), Counter[str]()
    found = []
    for variable in variables:
        seen[name := variable.name] += 1
        found.append(variable._replace(name=f"{name} #{seen[name]}" if counts[name] > 1 else name))
    return found


def _chosen(
    variables: list[Variable], table: str | None, notes: list[str], doubts: list[str]
) -> Variable:
    """The first variable that can be read, among those that match `table`. Notes name the rest."""
    if not variables:
        raise ValueError("it holds no table of one dimension")
    matches = variables if table is None else _matching(variables, table, doubts)
    chosen = next((variable for variable in matches if not variable.fault), None)
    others = [other for other in variables if other is not chosen]
    readable = [other.name for other in others if not other.fault]
    if chosen is None:
        advice = f"; --table can choose {some_of(readable)}" if readable else ""
        raise ValueError(f"{matches[0].name}: {matches[0].fault}{advice}")
    if chosen is not matches[0]:
        evidence = f"{matches[0].name} cannot be read ({matches[0].fault})"
        doubts.append(assumption(evidence, f"{chosen.name} is taken", "choose one with --table"))
    elif table is not None and len(matches) > 1:
        doubts.append(f"--table {table} also fits {some_of([v.name for v in matches[1:]])}")
    if readable:
        notes.append(f"--table can also choose: {some_of(readable)}")
    if faulty := [other.name for other in others if other.fault]:
        notes.append(f"these cannot be read, and --table says why: {some_of(faulty)}")
    return chosen


def _matching(variables: list[Variable], table: str, doubts: list[str]) -> list[Variable]:
    """The variables with `table` in their name, or else in their description."""
    word = table.lower()
    for found in (
        [v for v in variables if v.name.lower() == word],
        [v for v in variables if v.name.lower().endswith(word)],
        [v for v in variables if word in v.name.lower()],
        [v for v in variables if word in v.description.lower()],
    ):
        if found:
            return found
    if len(variables) > 1:
        names = some_of([v.name for v in variables])
        raise ValueError(f"unknown table {table!r}; choose from {names}")
    doubts += ignored(["table"], f"the only one is '{variables[0].name}'")
    return variables


def _points(variable: Variable, scale: Scale, error: Array, notes: list[str]) -> Measurement:
    """The rows that hold a value, in rising order of Q in GeV."""
    (axis,), value = variable.axes, variable.value
    # mcbe marks an empty bin by NaN, or in a histogram by an error of 0.
    filled = np.isfinite(value + error) & ((error > 0) | (not variable.settings))
    for row in np.flatnonzero(filled & ~((axis.low < np.inf) & (axis.high > -np.inf))):
        word = axis.words[int(row)] if axis.words else ""
        cause = f": {word!r} in '{axis.title.text}' is not a number" if word else ""
        raise ValueError(f"the row with the value {value[row]:g} has no Q{cause}")
    is_open = filled & (np.isinf(axis.low) | np.isinf(axis.high))
    if is_open.any():
        labels = np.array(axis.labels())[is_open].tolist()
        notes.append(f"left out, since a bin without an end has no mean: {some_of(labels)}")
    rows = np.array([scale.in_gev(axis.low), scale.in_gev(axis.high), value, error])
    rows = rows[:, filled & ~is_open]
    if not rows.size:
        raise ValueError("the measurement has no bin with a value and an error")
    low, high, value, error = rows[:, np.argsort(rows[0], kind="stable")]
    data = Measurement(*_snapped(low, high), value, error)
    if data.low[0] < 0 and (data.high >= data.low).all():
        _require_order(data)
        notes.append(f"'{axis.title.text}' has both signs, so bins at −Q are joined to those at Q")
        data = _folded(data)
    _require_order(data)
    return data


def _folded(data: Measurement) -> Measurement:
    """The table as a function of |Q|. Mirrored bins are averaged, unless one is a copy of the
    other.
    """
    low = np.where(data.low * data.high < 0, 0.0, np.minimum(abs(data.low), abs(data.high)))
    edges = np.round([low, np.maximum(abs(data.low), abs(data.high))], _DECIMALS - 2)
    edges, bin_of = np.unique(edges, axis=1, return_inverse=True)
    rows = []
    for index in range(edges.shape[1]):
        value, error = np.unique(np.array(data[2:])[:, bin_of.ravel() == index], axis=1)
        if (error > 0).all():
            rows.append((np.average(value, weights=error**-2), (error**-2).sum() ** -0.5))
        else:
            rows.append((value.mean(), 0.0))
    return Measurement(*edges, *np.transpose(rows))


def _snapped(low: Array, high: Array) -> tuple[Array, Array]:
    low, high, sliver = low.copy(), high.copy(), SLIVER * np.abs(high - low)
    low[np.abs(low) < sliver] = 0.0
    touching = np.abs(low[1:] - high[:-1]) < np.minimum(sliver[1:], sliver[:-1])
    low[1:][touching] = high[:-1][touching]
    return np.round(low, _DECIMALS), np.round(high, _DECIMALS)


def _refuse(data: Measurement, bad: Array, cause: str) -> None:
    if bad.any():
        edges = f"from {data.low[bad][0]:g} to {data.high[bad][0]:g}"
        raise ValueError(f"the measurement's bin {edges} {cause}")


def _require_order(data: Measurement) -> None:
    low, high = data.low, data.high
    is_point_among_bins = (high == low) & (high != low).any()
    _refuse(data, (high < low) | is_point_among_bins, "does not rise from a lower to an upper edge")
    overlaps = np.append(False, (low[1:] < high[:-1]) | (low[1:] == low[:-1]))
    _refuse(data, overlaps, "overlaps the one before")


def _within(data: Measurement, span: tuple[float, float]) -> Measurement:
    slack = SLIVER * (data.high - data.low) + 10.0**-_DECIMALS
    inside = (data.low >= span[0] - slack) & (data.high <= span[1] + slack)
    _refuse(
        data, inside & (data.error <= 0), "has no positive error; leave it out with --fit-range"
    )
    return Measurement(*(column[inside] for column in data))
