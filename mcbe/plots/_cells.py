"""What the plots of a study share: picking cells of its dataset, and its axes."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcbe._studies.summaries import SUMMARIES, summarise_cells
from mcbe._support.checks import Array
from mcbe.plots._style import literal, mark_warnings

RUNS = ("event", "replicate")
# A cell counts as reliable if at least this share of its runs is.
TRUSTED = 0.8
# These lose their dimension `event` when one is selected, but the summaries stay those of all.
_OF_EVENTS = (
    "log_reference", "reference_error", "log_one_loop", "gap", "one_loop_correction",
    "naive_variance", "naive_variance_error",
)  # fmt: skip
_LABELS = {
    "n": "particles, $n$",
    "seconds": "time (s)",
    "rmse": "relative RMSE",
    "bias": "relative bias",
    "variance": "relative variance",
    "variance_per_sample": "rel. variance × samples",
    "naive_variance": "naive variance, exact",
    "median_error": "median relative error",
    "rel_error": "reported relative error",
    "variance_time": "rel. variance × time (s)",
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


def describes_events(data: Any, name: str) -> bool:
    return name in _OF_EVENTS or "event" in data[name].dims


def by_event(data: Any, x: str, y: str) -> Any:
    """The study with each event as a cell of its own, along the dimension `point`."""
    own = [name for name in (x, y) if name not in SUMMARIES]
    if y in own and not describes_events(data, y) and data.sizes.get("event", 1) > 1:
        raise ValueError(f"{x} is a number for each event, but {y} is one for all of them")
    needed = ["log_reference", "reference_error", "reference_method", "run_deviation"]
    if lacking := [name for name in needed if name not in data]:
        raise ValueError(f"a plot against {x} needs the whole dataset, and it lacks {lacking[0]}")
    runs = [str(name) for name in data.data_vars if name.startswith("run_")]
    names = [*needed, *runs, *own, *(["naive_variance"] if "naive_variance" in data else [])]
    events = with_dimensions(data[list(dict.fromkeys(names))], RUNS)
    events = events.rename(event="member").expand_dims("event")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # Empty cells.
        summarise_cells(events)
    return events.stack(point=["family", "n", "member"], create_index=False)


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
