"""From a study's runs to the summaries of each cell: one estimator, family, n and budget.

The replicates of one event are alike, so the events are the independent units. Each standard error
is the larger of two: that of the jackknife over events, and that of the runs and references with
the events held fixed. The second is all that one event has, and it guards against a few events
that agree by luck.
"""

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
    "bias_error": "standard error of the bias, from events, replicates and the reference",
    "variance": "variance of estimate/reference between replicates, averaged over events",
    "rmse": "root mean square of estimate/reference − 1, less the reference's own variance",
    "median_error": "median of |estimate/reference − 1|",
    "rel_error": "root mean square of the reported relative error",
    "coverage": "share of the 95% intervals that hold the reference",
    "reliable": "share of the runs marked reliable",
    "ess": "median effective sample size",
    "pareto_k": "median Pareto k",
    "samples": "mean number of samples used, in all blocks together",
    "seconds": "mean time of a run",
    "variance_time": "variance × seconds",
    "rate": "fitted exponent r in rmse ∝ samples^r, without reference-limited cells",
    "rmse_error": "standard error of the rmse, from events, replicates and the reference",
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
    summarise_cells(data)


def summarise_cells(data: xr.Dataset) -> None:
    """Add the SUMMARIES, from the runs with their deviations and levels."""
    deviation = data.run_deviation
    shared = (data.reference_error**2).mean("event")
    # The variance of the references' mean.
    common = shared / data.log_reference.count("event")
    data["bias"] = deviation.mean(RUNS)
    data["bias_error"] = np.fmax(
        np.sqrt(_within_events(deviation) + common), jackknife(without_each_event(deviation))
    )
    data["variance"], data["variance_error"] = _variance(deviation, common)
    square = (deviation**2).mean(RUNS)
    # The mean square cannot be below the variance, whatever the reference's luck.
    floor = np.minimum(data["variance"].fillna(0), square)
    data["rmse"] = np.sqrt(np.maximum(square - shared, floor))
    doubt = _within_events(deviation**2) + (2 * shared + 4 * data["bias"] ** 2) * common
    fixed_error = np.sqrt(data["rmse"] ** 2 + np.sqrt(doubt)) - data["rmse"]
    # The factor by which the rmse changes as each event is left out.
    change = np.sqrt(without_each_event(deviation**2).clip(min=0) / square)
    data["rmse_error"] = np.fmax(fixed_error, data["rmse"] * jackknife(change))
    unreliable = data.reference_method.astype(str).str.contains("unreliable").any("event")
    limited = unreliable | ((shared > 0) & (4 * shared >= data["rmse"] ** 2))
    data["reference_limited"] = limited.transpose(*CELL, ...).astype("int8")
    data["median_error"] = abs(deviation).median(RUNS)
    data["rel_error"] = np.sqrt((data.run_rel_error**2).mean(RUNS))
    data["coverage"] = (data.run_level <= 0.95).where(data.run_level.notnull()).mean(RUNS)
    for name in "reliable", "samples", "seconds", "error_is_bound":
        if f"run_{name}" in data:  # Early studies know of no bounds.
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
    # All budgets have the same events, so much of their scatter cancels in the rate.
    shifts = (x * np.log(change)).sum("budget", min_count=1) / lever
    data["rate_error"] = np.fmax(
        np.sqrt(((x * fixed_error / data["rmse"]) ** 2).sum("budget", min_count=1)) / lever,
        jackknife(shifts),
    )


def without_each_event(values: Any) -> Any:
    """For each event that has runs, the mean over the runs of all the others."""
    sums, counts = values.sum("replicate"), values.count("replicate")
    others = counts.sum("event") - counts
    return (sums.sum("event") - sums) / others.where((counts > 0) & (others > 0))


def jackknife(left_out: Any) -> Any:
    """The standard error √[(E − 1) Var θ₋ₑ], from a summary's values without each of E events."""
    events = left_out.count("event")
    return np.sqrt((events.where(events > 1) - 1) * left_out.var("event"))


def _within_events(values: Any) -> Any:
    """The variance of the mean of all runs, if the same events were run again."""
    counts = values.count("replicate")
    spread = (counts * values.var("replicate", ddof=1)).sum("event", min_count=1)
    return spread / counts.sum("event") ** 2


def _variance(deviation: Any, common: Any) -> tuple[Any, Any]:
    """The variance s² between replicates, averaged over events, and its standard error.

    For R runs with the fourth central moment m₄, Var(s²) = [m₄ − s⁴ (R − 3)/(R − 1)] / R. With one
    replicate, the events take the place of the replicates. A reference that is off by δ scales
    s² by 1 − 2δ, and `common` is the variance of δ.
    """
    over = "replicate" if deviation.sizes["replicate"] > 1 else "event"
    deviation = deviation - deviation.min(over)  # So that equal runs give exactly zero.
    runs, variance = deviation.count(over), deviation.var(over, ddof=1)
    fourth = ((deviation - deviation.mean(over)) ** 4).mean(over)
    square_error = (fourth - variance**2 * (runs - 3) / (runs - 1)) / runs
    if over == "event":
        mean, square_error = (v.isel(replicate=0, drop=True) for v in (variance, square_error))
        return mean, np.sqrt(square_error + 4 * mean**2 * common)
    mean, events = variance.mean("event"), variance.count("event")
    fixed = square_error.mean("event") / events + 4 * mean**2 * common
    return mean, np.sqrt(np.fmax(fixed, variance.var("event", ddof=1) / events))
