"""A published distribution in Q: the one reader behind `fit` and `tune`."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading import columns, hepdata, own, yoda
from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable, combined
from mcbe._formats.columnar import root
from mcbe._support.checks import Array, FileError, choice, ignored, real_array, some_of
from mcbe._text.lines import lines
from mcbe._text.streams import magic
from mcbe._text.table import GEV

UNITS = {"GeV": 1.0, "MeV": 1e-3}
# In GeV. No correlation function reaches this far, so an axis that does is in MeV.
_FARTHEST = 20.0
# Edges closer than this share of a bin differ only by their rounding.
_SLIVER = 1e-2
_SQUARED = re.compile(r"(q(_\{?\w+\}?)?|[mg]ev\}?\)?)\s*((\*\*|\^)\s*\{?2|²)|\bq2\b", re.IGNORECASE)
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

    @property
    def observable(self) -> str | None:
        """What it says it is, if it does."""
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
) -> Reading:
    """The part within `span` of a path, a `CorrelationFunction`, or rows of 3 or 4 numbers."""
    unit = None if unit is None else choice("unit", unit, UNITS)
    try:
        variables = [part for variable in _variables(given) for part in variable.along_q()]
        return _reading(variables, table, unit, span)
    except ValueError as error:
        if isinstance(given, str | os.PathLike) and str(given) not in str(error):
            raise FileError(f"{given}: {error}") from None
        raise


def _variables(given: Any) -> Iterator[Variable]:
    if hasattr(given, "edges"):
        return own.from_dict(given._as_dict())
    if not isinstance(given, str | os.PathLike):
        rows = real_array("the measurement", given)
        if rows.ndim != 2 or rows.shape[1] not in (3, 4):
            raise ValueError(
                "a measurement has rows of Q, or of its two edges, then value and error"
            )
        axis = Axis("Q", rows[:, 0], rows[:, -3])
        return iter([Variable("value", [axis], rows[:, -2], [Error("error", rows[:, -1])])])
    if magic(path := Path(given)).startswith(root.MAGIC):
        return own.from_root(path)
    text = "".join(line.rstrip() + "\n" for _, line in lines(path))
    if text.lstrip().startswith("{"):
        return own.from_json(path, text)
    if re.search(r"(?m)^[# ]*BEGIN YODA", text):
        return yoda.read(text)
    return (
        hepdata.read(text)
        if re.search(r"(?m)^\W*dependent_variables", text)
        else columns.read(path)
    )


def _reading(
    variables: list[Variable], table: str | None, unit: str | None, span: tuple[float, float]
) -> Reading:
    variable, warnings = _chosen(variables, table)
    (axis,), errors = variable.axes, variable.counted_errors()
    if not errors:
        raise ValueError(f"{variable.name!r} has no errors")
    low, high, scale = _in_gev(axis, unit, warnings)
    notes = [
        f"Q from {axis.name.removeprefix('Q: ')!r} ({scale}), the value from {variable.name!r}, "
        f"the error from {' and '.join(repr(error.name) for error in errors)}"
    ]
    if parts := [e.name for e in variable.errors if all(e is not other for other in errors)]:
        notes.append(f"already in that total: {some_of(parts)}")
    if others := [other.name for other in variables if other is not variable]:
        notes.append(f"--table can also choose: {some_of(others)}")
    if variable.unused:
        warnings.append(f"these columns were not used: {some_of(list(variable.unused))}")
    warnings += [f"the measurement: {text}" for text in variable.settings.get("warnings", ())]
    data = _checked(Measurement(low, high, variable.value, combined(errors)), span, variable)
    return Reading(data, tuple(notes), tuple(warnings), variable)


def _chosen(variables: list[Variable], table: str | None) -> tuple[Variable, list[str]]:
    """The first, or the one with `table` in its name, or else in its description."""
    if not variables:
        raise ValueError("it holds no table of one dimension")
    if table is None:
        return variables[0], []
    word = table.lower()
    for found in (
        [v for v in variables if v.name.lower().endswith(word)],
        [v for v in variables if word in v.name.lower()],
        [v for v in variables if word in v.description.lower()],
    ):
        if found:
            also = f"--table {table} also fits {some_of([v.name for v in found[1:]])}"
            return found[0], [also] if len(found) > 1 else []
    if len(variables) == 1:
        return variables[0], ignored(["table"], f"the only one is {variables[0].name!r}")
    raise ValueError(f"unknown table {table!r}; choose from {some_of([v.name for v in variables])}")


def _in_gev(axis: Axis, unit: str | None, warnings: list[str]) -> tuple[Array, Array, str]:
    """The edges in GeV, and what they were."""
    found, (_, low, high) = re.search("[kmgt]ev", axis.name.lower()), axis
    own, squared = found and found[0][0].upper() + "eV", bool(_SQUARED.search(axis.name))
    if unit and own and own.lower() != unit.lower():
        warnings.append(f"the header says {own}, but --unit {unit} was taken")
    if squared:
        low, high = np.sqrt(np.maximum(low, 0)), np.sqrt(np.maximum(high, 0))
    if not (unit or own) and np.nanmax(high, initial=0) > _FARTHEST:
        raise ValueError(
            f"Q has no unit and reaches {np.nanmax(high):g}, so it looks like MeV; "
            "say which with --unit MeV or --unit GeV"
        )
    name = unit or own or "GeV"
    scale = GEV[name.lower()]
    return scale * low, scale * high, f"the root of Q² in {name}²" if squared else name


def _snapped(low: Array, high: Array) -> tuple[Array, Array]:
    low, high, sliver = low.copy(), high.copy(), _SLIVER * np.abs(high - low)
    low[np.abs(low) < sliver] = 0.0
    touching = np.abs(low[1:] - high[:-1]) < np.minimum(sliver[1:], sliver[:-1])
    low[1:][touching] = high[:-1][touching]
    return np.round(low, 9), np.round(high, 9)


def _checked(data: Measurement, span: tuple[float, float], variable: Variable) -> Measurement:
    if (unplaced := np.isnan(data.low + data.high) & np.isfinite(data.value)).any():
        raise ValueError(f"the row with the value {data.value[unplaced][0]:g} has no Q")
    # mcbe marks an empty bin by NaN, or in a histogram by an error of 0.
    filled = np.isfinite(data.value + data.error) & ((data.error > 0) | (not variable.settings))
    rows = np.array(data)[:, filled]
    if not rows.size:
        raise ValueError("the measurement has no bin with a value and an error")
    low, high, value, error = rows[:, np.argsort(rows[0], kind="stable")]
    low, high = _snapped(low, high)
    slack = _SLIVER * np.abs(high - low) + 1e-9
    inside = (low >= span[0] - slack) & (high <= span[1] + slack)
    for bad, cause in (
        (
            (low < 0) | (high < low) | ((high == low) & (high != low).any()),
            "does not rise from a lower to an upper edge",
        ),
        (
            np.append(False, (low[1:] < high[:-1]) | (low[1:] == low[:-1])),
            "overlaps the one before",
        ),
        (inside & (error <= 0), "has no positive error; leave it out with --fit-range"),
    ):
        if bad.any():
            raise ValueError(
                f"the measurement's bin from {low[bad][0]:g} to {high[bad][0]:g} {cause}"
            )
    return Measurement(low[inside], high[inside], value[inside], error[inside])
