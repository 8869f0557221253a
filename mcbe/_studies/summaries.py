"""From a study's runs to the summaries of each cell: one estimator, family, n and budget."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

CELL = ("estimator", "family", "n", "budget")
RUNS = ("event", "replicate")

# Student's t with this many degrees of freedom is the normal law.
_NORMAL_DOF = 1e9
# A rate needs budgets whose ln(samples) spread by more than rounding.
_LEAST_LEVER = 1e-6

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
    "variance_error": "standard error of the variance; too small if the runs missed a heavy tail",
    "variance_per_sample": "variance × samples",
    "error_is_bound": "share of the runs whose rel_error is a proven bound; those have no coverage",
}


def summarise(data: xr.Dataset) -> None:
    """Add each run's deviation and level, and the SUMMARIES of each cell."""
    log_ratio = data.run_log_value - data.log_reference
    deviation = xr.where(data.run_sign > 0, np.expm1(log_ratio), -np.exp(log_ratio) - 1)
    data["run_deviation"] = deviation
    # The nominal level of the narrowest interval that holds the reference.
    pull = abs(log_ratio) / np.hypot(data.run_rel_error, data.reference_error)
    level = 2 * xr.apply_ufunc(special.stdtr, data.run_dof.clip(max=_NORMAL_DOF), pull) - 1
    data["run_level"] = level.where((data.run_rel_error > 0) & (data.run_error_is_bound == 0))
    data["bias"] = deviation.mean(RUNS)
    runs, shared = deviation.count(RUNS), (data.reference_error**2).mean("event")
    events = data.log_reference.count("event")
    data["bias_error"] = np.sqrt(deviation.var(RUNS, ddof=1) / runs + shared / events)
    data["variance"], data["variance_error"] = _variance(deviation)
    # A reference that is off by δ scales the variance by 1 − 2δ.
    data["variance_error"] = np.hypot(
        data["variance_error"], 2 * data["variance"] * np.sqrt(shared / events)
    )
    square = (deviation**2).mean(RUNS)
    # The mean square cannot be below the variance, whatever the reference's luck.
    floor = np.minimum(data["variance"].fillna(0), square)
    data["rmse"] = np.sqrt(np.maximum(square - shared, floor))
    doubt = (deviation**2).var(RUNS) / runs + (2 * shared + 4 * data["bias"] ** 2) * shared / events
    data["rmse_error"] = np.sqrt(data["rmse"] ** 2 + np.sqrt(doubt)) - data["rmse"]
    unreliable = data.reference_method.str.contains("unreliable").any("event")
    limited = unreliable | ((shared > 0) & (4 * shared >= data["rmse"] ** 2))
    data["reference_limited"] = limited.transpose(*CELL).astype("int8")
    data["median_error"] = abs(deviation).median(RUNS)
    data["rel_error"] = np.sqrt((data.run_rel_error**2).mean(RUNS))
    data["coverage"] = (level <= 0.95).where(data.run_level.notnull()).mean(RUNS)
    for name in "reliable", "samples", "seconds", "error_is_bound":
        data[name] = data[f"run_{name}"].mean(RUNS)
    for name in "ess", "pareto_k":
        data[name] = data[f"run_{name}"].median(RUNS)
    data["variance_time"] = data["variance"] * data["seconds"]
    data["variance_per_sample"] = data["variance"] * data["samples"].where(data["samples"] > 0)
    fitted = (data["samples"] > 0) & (data["rmse"] > 0) & ~limited
    x, y = (xr.apply_ufunc(np.log, data[name].where(fitted)) for name in ("samples", "rmse"))
    x = x - x.mean("budget")
    lever = (x**2).sum("budget").where(lambda spread: spread > _LEAST_LEVER)
    data["rate"] = (x * y).sum("budget") / lever
    data["rate_error"] = (
        np.sqrt(((x * data["rmse_error"] / data["rmse"]) ** 2).sum("budget")) / lever
    )


def _variance(deviation: Any) -> tuple[Any, Any]:
    """The variance s² between replicates, averaged over events, and its standard error.

    For R runs with the fourth central moment m₄, Var(s²) = [m₄ − s⁴ (R − 3)/(R − 1)] / R. With one
    replicate, the events take the place of the replicates.
    """
    over = "replicate" if deviation.sizes["replicate"] > 1 else "event"
    deviation = deviation - deviation.min(over)  # So that equal runs give exactly zero.
    runs, variance = deviation.count(over), deviation.var(over, ddof=1)
    fourth = ((deviation - deviation.mean(over)) ** 4).mean(over)
    square_error = (fourth - variance**2 * (runs - 3) / (runs - 1)) / runs
    if over == "event":
        return variance.isel(replicate=0, drop=True), np.sqrt(
            square_error.isel(replicate=0, drop=True)
        )
    return variance.mean("event"), np.sqrt(square_error.mean("event") / variance.count("event"))
