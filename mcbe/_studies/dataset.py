"""From a study's results to its dataset and files."""

import itertools
import json
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcbe._storage.outputs import atomically, write_csv
from mcbe._storage.versions import check_stamp, stamp
from mcbe._studies.design import Place
from mcbe._studies.given import Given
from mcbe._studies.matrices import Catalogue
from mcbe._studies.results import Results
from mcbe._studies.runs import FIELDS
from mcbe._studies.summaries import CELL, RUNS, SUMMARIES, summarise
from mcbe._support.checks import FileError

EVENT = ("family", "n", "event")

_DESCRIPTIONS = SUMMARIES | {
    "method": "the name of the estimator behind each label",
    "refusal": "why the estimator refused, where its values are NaN",
    "proposal": "the proposals that importance or mcmc drew from",
    "sampler": "the samplers of mcmc's chains",
    "log_reference": "ln W, to compare with",
    "reference_error": "relative error of the reference; a proven bound for the series",
    "reference_method": "closed form, exact, series or auto; empty where there is no such event",
    "log_one_loop": "ln W at one loop",
    "gap": "the saddle's gap, 1 − max |μ|, in the block where it is narrowest",
    "one_loop_correction": "reference / one loop",
    "naive_variance": "exact variance × samples of naive, for a real semidefinite matrix",
    "naive_variance_error": "standard error of naive_variance, where it had to be sampled",
    "event_label": "the event's label in its file, or its index in its list",
    "matrix_checksum": "tells whether a matrix is still the one that was studied",
}
# The columns of the first CSV files, which keep their places.
_FIRST_COLUMNS = [*itertools.takewhile("variance_error".__ne__, SUMMARIES), "refusal"]
# Attributes that only `study_matrix` and an extension read.
_BULKY = ("matrices", "refinements")


def build(results: Results, settings: dict[str, Any], catalogue: Catalogue) -> xr.Dataset:
    design = results.design
    data = xr.Dataset(
        {f"run_{name}": (CELL + RUNS, results.runs[..., i]) for i, name in enumerate(FIELDS)},
        results.coords,
    )
    data["method"] = "estimator", [estimator.name for estimator in design.estimators.values()]
    _add_texts(data, results)
    refinements = _add_events(data, results, catalogue)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # Refused cells are all NaN.
        data["one_loop_correction"] = np.exp(data.log_reference - data.log_one_loop)
        summarise(data)
    # Last, since arithmetic in older xarray strips a coordinate of its attributes.
    data["budget"].attrs["kind"] = design.budget_kind
    for name, text in _DESCRIPTIONS.items():
        data[name].attrs["description"] = text
    versions = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "emcee")}
    doubts = [
        f"{label}: {text}"
        for label, family in design.families.items()
        if isinstance(family, Given)
        for text in family.warnings
    ]
    data.attrs = stamp("study") | {
        "settings": json.dumps(settings),
        "versions": json.dumps(versions),
        "seed": str(settings["seed"]),  # Text, since a seed can exceed 64 bits.
        "warnings": json.dumps(doubts),
        "matrices": catalogue.packed,
        "refinements": json.dumps(refinements),
    }
    return data


def _add_texts(data: xr.Dataset, results: Results) -> None:
    texts = {
        "refusal": {cell: said[min(said)] for cell, said in results.refusals.items() if said},
        "proposal": {cell: ", ".join(sorted(names)) for cell, names in results.proposals.items()},
        "sampler": {cell: ", ".join(sorted(names)) for cell, names in results.samplers.items()},
    }
    for name, by_cell in texts.items():
        values = np.full(results.runs.shape[:4], "", object)
        for cell, text in by_cell.items():
            values[cell] = text
        data[name] = CELL, values.astype(str)


def _add_events(data: xr.Dataset, results: Results, catalogue: Catalogue) -> list[Any]:
    """Add the variables over EVENT. Return each refined event, its first reference and target."""
    references, refinements = dict(results.references), []
    for place, target in sorted(results.targets().items()):
        if refined := results.refined.get((place, target)):
            refinements.append([place, references[place], target])
            references[place] = refined

    def add(names: list[str], rows: dict[Place, Any]) -> None:
        for column, name in enumerate(names):
            text = name in ("reference_method", "event_label")
            values = np.full([data.sizes[dim] for dim in EVENT], "" if text else np.nan, object)
            for (family, n, event), row in rows.items():
                index = results.coords["family"].index(family), results.coords["n"].index(n), event
                values[index] = row[column]
            data[name] = EVENT, values.astype(str if text else float)

    add(["log_reference", "reference_error", "reference_method"], references)
    add(["log_one_loop", "gap"], results.saddles)
    add(["naive_variance", "naive_variance_error"], results.naive_variances)
    add(["event_label"], {place: [label] for place, label in catalogue.labels.items()})
    add(["matrix_checksum"], {place: [total] for place, total in catalogue.checksums.items()})
    return refinements


def load(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        raise FileError(f"{path} is not an mcbe study file, so it cannot be extended") from None
    check_stamp(data.attrs, path, "study")
    return data


def save(data: xr.Dataset, path: Path) -> None:
    with atomically(path) as temporary:
        packed = {str(k): {"zlib": True} for k in data.data_vars if str(k).startswith("run_")}
        data.to_netcdf(temporary, engine="h5netcdf", encoding=packed)


def save_csv(data: xr.Dataset, path: Path) -> None:
    """One row for each cell."""
    names = [*_FIRST_COLUMNS, *(name for name in SUMMARIES if name not in _FIRST_COLUMNS)]
    names += ["proposal", "sampler"]
    columns = [
        data[n].broadcast_like(data["rmse"]).transpose(*CELL).values.ravel().tolist() for n in names
    ]
    cells = itertools.product(*(data[name].values.tolist() for name in CELL))
    rows = ([*cell, *values] for cell, *values in zip(cells, *columns, strict=True))
    notes = {key: value for key, value in data.attrs.items() if key not in _BULKY}
    write_csv(path, [*CELL, *names], rows, notes | {"settings": json.loads(notes["settings"])})
