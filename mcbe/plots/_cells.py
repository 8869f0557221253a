"""What the plots of a study share: picking cells of its dataset, and its axes."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcbe._support.checks import Array
from mcbe.plots._style import literal, mark_warnings

RUNS = ("event", "replicate")
# A cell counts as reliable if at least this share of its runs is.
TRUSTED = 0.8
_LABELS = {
    "n": "particles, $n$",
    "seconds": "time (s)",
    "rmse": "relative RMSE",
    "bias": "relative bias",
    "variance": "relative variance",
    "variance_per_sample": "relative variance × samples",
    "naive_variance": "exact variance of one naive sample",
    "median_error": "median relative error",
    "rel_error": "reported relative error",
    "variance_time": "relative variance × time (s)",
    "ess": "effective sample size",
    "pareto_k": "Pareto $k$",
    "gap": "gap of the saddle",
    "one_loop_correction": r"$W\,/\,W_\mathrm{one\ loop}$",
}


def axis_label(data: Any, name: str) -> str:
    """xarray's `long_name` attribute, where a user has set one, comes first."""
    if "long_name" in data[name].attrs:
        return literal(data[name].attrs["long_name"])
    if name == "budget":
        return str(data[name].attrs.get("kind", name))
    return _LABELS.get(name, literal(name.replace("_", " ")))


def with_dimensions(data: Any, names: Iterable[str]) -> Any:
    """Give back the dimensions that selecting one value took away."""
    lost = [name for name in names if name in data.coords and name not in data.dims]
    return data.expand_dims(lost) if lost else data


def methods(data: Any) -> dict[str, str]:
    """The name of the method behind each estimator's label. Early studies have only the label."""
    labels = names = data["estimator"].values.tolist()
    if "method" in data:  # Joining studies repeats it along their other dimensions.
        rows = data["method"].transpose("estimator", ...).values.reshape(len(labels), -1)
        names = [next((x for x in row if isinstance(x, str)), "") for row in rows.tolist()]
        names = [name or label for name, label in zip(names, labels, strict=True)]
    return {str(label): str(name) for label, name in zip(labels, names, strict=True)}


def filled(data: Any, variable: str, dimension: str) -> Array:
    """The indices along a dimension at which the variable has any value."""
    present = data[variable].notnull()
    if dimension not in present.dims:
        return np.arange(data.sizes[dimension] if present.any() else 0)
    return np.flatnonzero(present.any([name for name in present.dims if name != dimension]))


def only(data: Any, variable: str, keep: Iterable[str]) -> Any:
    """The dataset without the variable's other dimensions, each of which may have one value.

    Values at which the variable is empty do not count, such as another estimator's budgets.
    """
    for name in [name for name in data[variable].dims if name not in {*keep, *RUNS}]:
        indices = filled(data, variable, name)
        if len(indices) > 1 and not (name == "budget" and _ignores_budget(data)):
            example = data[name].values.tolist()[indices[0]]
            raise ValueError(f"the study has several {name} values: pass .sel({name}={example!r})")
        data = data.isel({name: indices[0] if len(indices) else 0})
    return data


def _ignores_budget(data: Any) -> bool:
    """Whether these runs took no samples, and gave the same at every budget."""
    if not {"samples", "rmse"} <= set(data) or "budget" not in data["rmse"].dims:
        return False
    rmse = data["rmse"].fillna(0)
    return not (data["samples"] > 0).any() and bool((rmse == rmse.isel(budget=0)).all())


def numbers(data: Any, name: str) -> Any:
    """A coordinate or variable as numbers. Labels such as "0.5" are read as numbers."""
    try:
        return data[name].copy(data=data[name].values.astype(float))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} cannot be an axis, since its values are not all numbers; label the families "
            "by numbers, as in {1: Uniform(1), 2: Uniform(2)}"
        ) from None


def limited(data: Any) -> Any:
    """Where the reference's error dominates. Studies stored before the mark existed have none."""
    return data["reference_limited"].values > 0 if "reference_limited" in data else np.False_


def mark_doubts(ax: Axes, data: Any) -> None:
    """Doubts about the events of a file travel with the study."""
    mark_warnings(ax, tuple(json.loads(data.attrs.get("warnings", "[]"))))
