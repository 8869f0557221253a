"""HEPData's YAML. The only module that touches PyYAML."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcbe._analysis.fitting.reading.titles import PERCENT, Title
from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable
from mcbe._text.evidence import assumption


def read(text: str) -> Iterator[Variable]:
    """One table, or a whole submission in one file."""
    import yaml

    try:
        for table in yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if isinstance(table, dict) and "dependent_variables" in table:
                yield from _variables(table)
    except yaml.YAMLError as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    except (KeyError, TypeError, AttributeError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else "an entry is malformed"
        raise ValueError(
            f"it is not laid out as a HEPData table is: {fault}. Each variable needs a 'header' "
            "and 'values', and each key a colon and a plain space after it"
        ) from None


def _variables(table: dict[str, Any]) -> Iterator[Variable]:
    axes = [_axis(entry) for entry in table["independent_variables"]]
    for entry in table["dependent_variables"]:
        name = " ".join(filter(None, [str(table.get("name", "")), _title(entry)]))
        remarks = [f"{q['name']}: {q['value']}" for q in entry.get("qualifiers") or ()]
        description = "; ".join([str(table.get("description", "")), *remarks]).strip("; ")
        found = Variable(name, axes, description=description, is_published=True)
        try:
            yield _with_points(found, entry["values"])
        except ValueError as error:
            yield found._replace(fault=str(error))


def _with_points(variable: Variable, points: list[dict[str, Any]]) -> Variable:
    if any(len(axis.low) != len(points) for axis in variable.axes):
        raise ValueError(f"it has {len(points)} values, unlike its axes")
    value = np.array([_number(point["value"]) for point in points])
    sizes: dict[str, Any] = {}
    doubts = {}
    for i, point in enumerate(points):
        for place, error in enumerate(point.get("errors") or ()):
            name = str(error.get("label") or f"error {place + 1}")
            sides = [error["symerror"]] if "symerror" in error else error["asymerror"].values()
            own = sizes.setdefault(name, np.zeros(len(points)))
            own[i] = np.hypot(own[i], np.mean([_size(side, value[i]) for side in sides]))
            if PERCENT.search(name) and own[i] > 0 and "%" not in str(list(sides)):
                doubts[name] = assumption(
                    f"the error '{name}' has a % in its label, but not after its numbers",
                    "they are taken as absolute, as HEPData takes them",
                    "write the % after each, or choose others with --errors",
                )
    errors = [Error(*pair) for pair in sizes.items()]
    return variable._replace(value=value, errors=errors, doubts=list(doubts.values()))


def _title(entry: dict[str, Any]) -> str:
    header = entry["header"]
    return f"{header['name']} [{header['units']}]" if header.get("units") else str(header["name"])


def _axis(entry: dict[str, Any]) -> Axis:
    title, points = Title.of(_title(entry)), entry["values"]
    low, high = (
        Axis.of_cells(title, [point.get(edge, point.get("value")) for point in points])
        for edge in ("low", "high")
    )
    return low._replace(high=high.high)


def _number(cell: Any) -> float:
    try:
        return np.nan if cell in ("-", "", None) else float(cell)
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None


def _size(cell: Any, value: float) -> float:
    if isinstance(cell, str) and cell.strip().endswith("%"):
        return abs(_number(cell.strip()[:-1]) * value / 100)
    return abs(float(np.nan_to_num(_number(cell))))
