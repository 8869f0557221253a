"""From a study's runs to its dataset and files. The only module that touches xarray."""

import itertools
import json
import warnings
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from mcbe._storage.outputs import atomically, write_csv
from mcbe._storage.versions import stamp
from mcbe._studies.design import Design, Task
from mcbe._studies.runs import FIELDS

CELL = ("estimator", "family", "n", "budget")
EVENT = ("family", "n", "event")
RUNS = ("event", "replicate")

SUMMARIES = {
    "bias": "mean of estimate/reference − 1",
    "bias_error": "standard error of the bias, with that of the reference",
    "variance": "variance of estimate/reference between replicates, averaged over events",
    "rmse": "root mean square of estimate/reference − 1, less the reference's own variance",
    "median_error": "median of |estimate/reference − 1|",
    "rel_error": "root mean square of the reported relative error",
    "coverage": "share of the 95% intervals that hold the reference",
    "reliable": "share of the runs marked reliable",
    "ess": "median effective sample size",
    "pareto_k": "median Pareto k",
    "samples": "mean number of samples used",
    "seconds": "mean time of a run",
    "variance_time": "variance × seconds",
    "rate": "fitted exponent r in rmse ∝ samples^r, without reference-limited cells",
    "rmse_error": "standard error of the rmse, with that of the reference",
    "rate_error": "standard error of the rate",
    "reference_limited": "1 where the reference is unreliable, or its error is half the rmse",
}


def build(
    design: Design, settings: dict[str, Any], results: Iterable[tuple[Task, list[Any]]]
) -> xr.Dataset:
    coords: dict[str, Any] = {"estimator": list(design.estimators), "family": list(design.families)}
    coords |= {"n": list(design.n), "budget": list(design.budgets)}
    coords |= {"event": np.arange(design.events), "replicate": np.arange(design.replicates)}
    shape = [len(values) for values in coords.values()]
    runs = np.full((*shape, len(FIELDS)), np.nan)
    refusal = np.full(shape[:4], "", object)
    reference = np.empty((*shape[1:3], design.events, 3), object)
    for task, result in results:
        family, n = coords["family"].index(task.family), design.n.index(task.n)
        if task.estimator is None:
            # A refinement that failed, or is doubtful, leaves the first reference in place.
            if task.budget is None or (result and "unreliable" not in result[2]):
                reference[family, n, task.event] = result
            continue
        cell = (
            coords["estimator"].index(task.estimator),
            family,
            n,
            design.budgets.index(task.budget),
        )
        for replicate, row in zip(task.replicates, result[0], strict=False):
            runs[(*cell, task.event, replicate)] = row
        refusal[cell] = refusal[cell] or result[1]

    data = xr.Dataset(
        {f"run_{name}": (CELL + RUNS, runs[..., i]) for i, name in enumerate(FIELDS)}, coords
    )
    data["refusal"] = CELL, refusal.astype(str)
    data["log_reference"] = EVENT, reference[..., 0].astype(float)
    data["reference_error"] = EVENT, reference[..., 1].astype(float)
    data["reference_method"] = EVENT, reference[..., 2].astype(str)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # Refused cells are all NaN.
        _summarise(data)
    # Last, since arithmetic in older xarray strips a coordinate of its attributes.
    data["budget"].attrs["kind"] = design.budget_kind
    for name, text in SUMMARIES.items():
        data[name].attrs["description"] = text
    versions = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "emcee")}
    data.attrs = stamp("study") | {
        "settings": json.dumps(settings),
        "versions": json.dumps(versions),
    }
    data.attrs["seed"] = str(settings["seed"])  # Text, since a seed can exceed 64 bits.
    return data.drop_vars("run_dof")


def _summarise(data: xr.Dataset) -> None:
    log_ratio = data.run_log_value - data.log_reference
    deviation = xr.where(data.run_sign > 0, np.expm1(log_ratio), -np.exp(log_ratio) - 1)
    data["run_deviation"] = deviation
    # The nominal level of the narrowest interval that holds the reference.
    pull = abs(log_ratio) / np.hypot(data.run_rel_error, data.reference_error)
    level = 2 * xr.apply_ufunc(special.stdtr, data.run_dof.clip(max=1e9), pull) - 1
    data["run_level"] = level.where(data.run_rel_error > 0)
    data["bias"] = deviation.mean(RUNS)
    runs, shared = deviation.count(RUNS), (data.reference_error**2).mean("event")
    data["bias_error"] = np.sqrt(deviation.var(RUNS, ddof=1) / runs + shared / data.sizes["event"])
    if data.sizes["replicate"] > 1:
        data["variance"] = deviation.var("replicate", ddof=1).mean("event")
    else:
        data["variance"] = deviation.var(RUNS, ddof=1)
    square = (deviation**2).mean(RUNS)
    # The mean square cannot be below the variance, whatever the reference's luck.
    floor = np.minimum(data["variance"].fillna(0), square)
    data["rmse"] = np.sqrt(np.maximum(square - shared, floor))
    doubt = (deviation**2).var(RUNS) / runs + (
        2 * shared + 4 * data["bias"] ** 2
    ) * shared / data.sizes["event"]
    data["rmse_error"] = np.sqrt(data["rmse"] ** 2 + np.sqrt(doubt)) - data["rmse"]
    unreliable = data.reference_method.str.contains("unreliable").any("event")
    limited = unreliable | ((shared > 0) & (4 * shared >= data["rmse"] ** 2))
    data["reference_limited"] = limited.transpose(*CELL).astype("int8")
    data["median_error"] = abs(deviation).median(RUNS)
    data["rel_error"] = np.sqrt((data.run_rel_error**2).mean(RUNS))
    data["coverage"] = (level <= 0.95).where(data.run_level.notnull()).mean(RUNS)
    for name in "reliable", "samples", "seconds":
        data[name] = data[f"run_{name}"].mean(RUNS)
    for name in "ess", "pareto_k":
        data[name] = data[f"run_{name}"].median(RUNS)
    data["variance_time"] = data["variance"] * data["seconds"]
    fitted = (data["samples"] > 0) & (data["rmse"] > 0) & ~limited
    x, y = (xr.apply_ufunc(np.log, data[name].where(fitted)) for name in ("samples", "rmse"))
    x = x - x.mean("budget")
    lever = (x**2).sum("budget").where(lambda spread: spread > 1e-6)
    data["rate"] = (x * y).sum("budget") / lever
    data["rate_error"] = (
        np.sqrt(((x * data["rmse_error"] / data["rmse"]) ** 2).sum("budget")) / lever
    )


def save(data: xr.Dataset, path: Path) -> None:
    with atomically(path) as temporary:
        packed = {str(k): {"zlib": True} for k in data.data_vars if str(k).startswith("run_")}
        data.to_netcdf(temporary, engine="h5netcdf", encoding=packed)


def save_csv(data: xr.Dataset, path: Path) -> None:
    """One row for each cell."""
    names = [*SUMMARIES, "refusal"]
    columns = [
        data[n].broadcast_like(data["rmse"]).transpose(*CELL).values.ravel().tolist() for n in names
    ]
    cells = itertools.product(*(data[name].values.tolist() for name in CELL))
    rows = ([*cell, *values] for cell, *values in zip(cells, *columns, strict=True))
    write_csv(
        path, [*CELL, *names], rows, data.attrs | {"settings": json.loads(data.attrs["settings"])}
    )
