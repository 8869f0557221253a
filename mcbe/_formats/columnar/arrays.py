"""Columns from Awkward arrays and back. The only module that touches Awkward."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcbe._formats.columnar.columns import Column
from mcbe._support.checks import optional

# The `vector` package stores momenta under these geometric names.
_VECTOR = {"x": "px", "y": "py", "z": "pz", "t": "E", "rho": "pt", "tau": "mass"}


def _awkward() -> Any:
    return optional("awkward", "an Awkward array", "awkward")


def is_awkward(thing: Any) -> bool:
    return any(kind.__module__ == "awkward.highlevel" for kind in type(thing).__mro__)


def from_arrow(table: Any) -> Any:
    return _awkward().from_arrow(table)


def leaves(array: Any, prefix: str = "") -> dict[str, Any]:
    """The numeric fields, with those of nested records named as in GenPart.pt."""
    layout = array.layout.array if hasattr(array.layout, "at") else array.layout
    record = layout.purelist_parameter("__record__") or ""
    names = _VECTOR if record.startswith(("Momentum", "Vector")) else {}
    found: dict[str, Any] = {}
    for field in array.fields:
        inner, name = array[field], prefix + names.get(field, field)
        found |= leaves(inner, name + ".") if getattr(inner, "fields", None) else {name: inner}
    if names and prefix + "theta" in found:
        found[prefix + "eta"] = -np.log(np.tan(found[prefix + "theta"] / 2))
    if prefix + "px" in found and prefix + "eta" in found and names:
        found[prefix + "pz"] = array.z
    elif prefix + "pt" in found and prefix + "pz" in found and names:
        found |= {prefix + "px": array.x, prefix + "py": array.y}
    return found


def column(values: Any, role: str) -> Column:
    """Make a column of an Awkward array, a flat sequence, or a sequence of sequences."""
    if is_awkward(values):
        ak = _awkward()
        parts = [values] if values.ndim == 1 else [ak.flatten(values), ak.num(values)]
        masked = [ak.to_numpy(part) for part in parts]
        if any(map(np.ma.is_masked, masked)):
            raise ValueError(f"the field for {role} has missing values; drop them first")
        flat, *counts = map(np.asarray, masked)
        return Column(flat.ravel() if counts else flat, *counts)
    if np.ndim(values[:1] if isinstance(values, list | tuple) else values) == 0:
        return Column(np.atleast_1d(values))
    if len(values) and np.ndim(values[0]):
        return Column(np.concatenate(list(values)), np.array([len(row) for row in values]))
    return Column(np.asarray(values))


def table(columns: Mapping[str, Column]) -> dict[str, Any]:
    """Awkward arrays, jagged where the columns are."""
    ak = _awkward()
    return {
        name: ak.Array(values) if counts is None else ak.unflatten(values, counts)
        for name, (values, counts) in columns.items()
    }


def zipped(fields: Mapping[str, Any]) -> Any:
    return _awkward().zip(dict(fields))
