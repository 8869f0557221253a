"""HEPData's YAML. The only module that touches PyYAML."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable


def read(text: str) -> Iterator[Variable]:
    """One table, or a whole submission in one file."""
    import yaml

    try:
        for table in yaml.safe_load_all(text):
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
        points = entry["values"]
        if any(len(axis.low) != len(points) for axis in axes):
            raise ValueError(f"{_name(entry)!r} has {len(points)} values, unlike its axes")
        value = np.array([_number(point["value"]) for point in points])
        sizes: dict[str, Any] = {}
        for i, point in enumerate(points):
            for place, error in enumerate(point.get("errors") or ()):
                name = str(error.get("label") or f"error {place + 1}")
                sides = [error["symerror"]] if "symerror" in error else error["asymerror"].values()
                size = np.mean([_size(side, value[i]) for side in sides])
                own = sizes.setdefault(name, np.zeros(len(points)))
                own[i] = np.hypot(own[i], size)
        remarks = [f"{q['name']}: {q['value']}" for q in entry.get("qualifiers") or ()]
        name = " ".join(filter(None, [str(table.get("name", "")), _name(entry)]))
        errors = [Error(*pair) for pair in sizes.items()]
        description = "; ".join([str(table.get("description", "")), *remarks]).strip("; ")
        yield Variable(name, axes, value, errors, description)


def _name(entry: dict[str, Any]) -> str:
    header = entry["header"]
    return f"{header['name']} [{header['units']}]" if header.get("units") else str(header["name"])


def _axis(entry: dict[str, Any]) -> Axis:
    """An axis of words, such as centrality classes, is numbered in their order."""
    edges = [
        (point.get("low", point.get("value")), point.get("high", point.get("value")))
        for point in entry["values"]
    ]
    try:
        return Axis(
            _name(entry), *np.array([[_number(x) for x in pair] for pair in edges]).reshape(-1, 2).T
        )
    except ValueError:
        words = list(dict.fromkeys(edges))
        places = np.array([words.index(pair) + 1.0 for pair in edges])
        return Axis(f"class of {_name(entry)}", places, places)


def _number(cell: Any) -> float:
    try:
        return np.nan if cell in ("-", "", None) else float(cell)
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None


def _size(cell: Any, value: float) -> float:
    if isinstance(cell, str) and cell.strip().endswith("%"):
        return abs(_number(cell.strip()[:-1]) * value / 100)
    return abs(float(np.nan_to_num(_number(cell))))
