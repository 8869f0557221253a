"""Finding the parameters with which `symmetrise` best describes a measurement."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import special

from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.correlate import checked_range
from mcbe._analysis.correlating.counts import Binning, jackknife_error
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.fitting.peak_fit import POOR
from mcbe._analysis.tuning.response import Simulator, correlation_at
from mcbe._analysis.tuning.search import NAMES, Runs, search
from mcbe._analysis.tuning.tuned import Tuned
from mcbe._events.batch import batches
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._inclusion.run import Run, inherited_warnings
from mcbe._inclusion.symmetrising.models import MODELS, Fitted, first_sample
from mcbe._inclusion.symmetrising.task import AXES, MAX_STEPS, STEPS, Request
from mcbe._matrix.correlation import METRICS
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import atomically, strict_json
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, Seed, choice, count, real_array
from mcbe._support.spool import Spool
from mcbe._support.workers import check_workers


def tune(
    events: Any,
    measurement: Any,
    *,
    observable: str = "correlation",
    table: str | None = None,
    fit_range: Sequence[float] | None = None,
    sigma_range: Sequence[float] = (0.02, 0.6),
    strength: float | str = "free",
    alpha: float | str = 2.0,
    sigma_power: float | str = 0.0,
    species: Species = PIONS,
    metric: str = "invariant",
    direct: bool | str = False,
    max_distance: float = 20.0,
    min_width: float = MIN_WIDTH,
    model: str = "global",
    axis: str = "beam",
    steps: int = STEPS,
    charged: bool = False,
    pt_min: float | None = None,
    pt_max: float | None = None,
    eta_max: float | None = None,
    min_particles: int = 0,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Tuned:
    """Find the σ and λ with which `symmetrise` best describes a measurement.

    A scan in σ finds the region. Runs around the best point then fix a quadratic for each bin,
    and the box moves until the minimum is well inside. That takes about 25 runs for σ and λ.

    Parameters
    ----------
    events
        Unsymmetrised events, as in `weigh`.
    measurement, table
        A CSV of lower edge, upper edge, value and error; a HEPData CSV; a YODA file, in which
        `table` ends the object's path; such rows in an array; or a `CorrelationFunction`.
    observable
        "correlation", for like-sign pairs over those of the unsymmetrised events, or "delta".
    fit_range, sigma_range
        The (low, high) in GeV of the bins to use, and of the search for σ.
    strength, alpha, sigma_power
        Each is a number, or "free". σ is multiplied by (n/20) to the last.
    species, metric, direct, max_distance, min_width, model, axis, steps
        As in `symmetrise`.
    charged, pt_min, pt_max, eta_max, min_particles
        As in `correlate`. Without `charged`, the symmetrised particles are the ones paired.
    output, resume, overwrite, jobs, executor, rng
        A .json for the result; the others are as in `symmetrise`.

    Returns
    -------
    Tuned
        Errors count the measurement's and the simulation's own.

    Raises
    ------
    ValueError
        For a bad option, an unreadable measurement, or bins without simulated pairs.

    References
    ----------
    Buckley, Hoeth, Lacker, Schulz and von Seggern, Eur. Phys. J. C 65, 331 (2010).

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.3, (3, 40_000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211, 2212] * 20_000)
    >>> table["event"] = np.arange(40_000) // 20
    >>> data = mcbe.correlate(mcbe.symmetrise(table, 0.15, rng=1), reference=table, bins=10)
    >>> result = mcbe.tune(table, data, strength=1, rng=2)
    >>> abs(result.sigma - 0.15) < 4 * result.sigma_error
    True
    """
    choice("observable", observable, ("correlation", "delta"))
    (
        choice("model", model, MODELS),
        choice("axis", axis, AXES),
        choice("metric", metric, METRICS[:2]),
    )
    check_workers(jobs, executor)
    data = Measurement.of(measurement, table).within(*checked_range(fit_range))
    low, high = _limits(sigma_range, strength, alpha, sigma_power)
    if len(data.low) <= (high > low).sum():
        raise ValueError(f"{len(data.low)} bins are too few to tune; widen fit_range")
    source = Source(events, origins=True)
    selection = Selection.checked(species, direct, max_distance, min_width, source)
    acceptance = Acceptance(selection, charged, pt_min, pt_max, eta_max, min_particles)
    opposites, edges = acceptance.opposites(), np.union1d(data.low, data.high)
    if observable == "delta" and (opposites < 0).all():
        raise ValueError("unlike-sign pairs need both charges of a species, such as pi+,pi-")
    binning = Binning(
        METRICS.index(metric), edges, len(opposites), opposites if observable == "delta" else None
    )
    binning.shapes()
    inherited_warnings(source)  # A pipe's settings can be read only now.
    path, earlier, seed, identity = Run.claimed(source, output, resume, overwrite, rng, _json_file)
    steps = count("steps", steps, 4, MAX_STEPS)
    sample = first_sample(source.peek(), selection, model)

    def calibrate(point: Array) -> Fitted:
        request = Request(correlation_at(point, metric), selection, model, axis, steps)
        return Fitted.of(sample, request, seed)

    settings = asdict(selection) | acceptance.options() | identity
    settings |= {
        "observable": observable,
        "metric": metric,
        "model": model,
        "axis": axis,
        "steps": steps,
        "seed": seed,
    }
    settings |= {
        "limits": [low.tolist(), high.tolist()],
        "measurement": np.transpose(data).tolist(),
    }

    tasks, done = Spool[tuple[int, bytes]](together=1), 0
    for batch in batches(source.events()):
        tasks.extend([(done, batch.packed())])
        done += len(batch)
    with ExitStack() as stack:
        journal = None
        if path is not None:
            earlier = earlier and {"model": "global"} | earlier
            journal = stack.enter_context(Journal(path).open(settings, ["bytes", "sums"], earlier))
        simulator = Simulator(acceptance, binning, seed)
        runs = Runs(simulator, calibrate, data, tasks, journal, jobs, executor)
        point, covariance, doubts = search(runs, data, low, high)
        curve = runs(point[None])[0]
        model_error, ndf = jackknife_error(curve), len(data.low) - int((high > low).sum())
        chi2 = float(((curve[0] - data.value) ** 2 / (data.error**2 + model_error**2)).sum())
        if special.chdtrc(ndf, chi2) < POOR / 10:
            doubts.append(
                f"the model does not describe the data (χ² = {chi2:.0f} for {ndf} degrees of "
                "freedom), so the errors do not say how well its parameters are known"
            )
        doubts += [
            *getattr(measurement, "warnings", ()),
            *inherited_warnings(source),
        ]
        values, errors = point.copy(), np.sqrt(covariance.diagonal())
        values[0] = math.exp(point[0])
        scale = np.array([values[0], 1, 1, 1])
        found: dict[str, Any] = dict(zip(NAMES, values.tolist(), strict=True))
        found |= {f"{n}_error": e for n, e in zip(NAMES, (scale * errors).tolist(), strict=True)}
        result = Tuned(
            **found, covariance=covariance * np.outer(scale, scale), chi2=chi2, ndf=ndf,
            measurement=data, model=curve[0], model_error=model_error,
            warnings=(*doubts, *calibrate(point).doubts(runs.sums)),
            command=_command(source, found, settings), settings=stamp("tuned") | settings,
        )  # fmt: skip
        if path is not None:
            with atomically(path) as temporary:
                temporary.write_text(strict_json(result._as_dict()) + "\n", encoding="utf-8")
    return result


def _json_file(path: Any) -> list[Any]:
    if path.suffix.lower() != ".json":
        raise ValueError(f"the output must be named .json, got {path.name}")
    return [path]


def _limits(sigma_range: Any, strength: Any, alpha: Any, power: Any) -> tuple[Array, Array]:
    sigmas = real_array("sigma_range", sigma_range)
    if sigmas.shape != (2,) or not 0 < sigmas[0] < sigmas[1]:
        raise ValueError(f"sigma_range must be (low, high) in GeV, got {sigma_range!r}")
    rows = [np.log(sigmas)]
    for name, value, span in zip(
        NAMES[1:], (strength, alpha, power), ((0, 1), (0.5, 2), (-1, 0.5)), strict=True
    ):
        free = isinstance(value, str) and choice(name, value, ["free"])
        rows.append(np.array(span, float) if free else np.repeat(real_array(name, value), 2))
    low, high = np.array(rows).T
    correlation_at(low, "invariant")
    return low, high


def _command(source: Source, found: dict[str, float], settings: dict[str, Any]) -> str:
    options = {name: f"{found[name]:.6g}" for name in NAMES if found[name] or name == "strength"}
    options["species"] = ",".join(map(str, settings["species"]))
    names = ["metric", "direct", "model", "axis", "steps", "seed", "tree", "collection"]
    names += {"vertex": ["max_distance"], "resonances": ["min_width"]}.get(settings["direct"], [])
    options |= {name: settings[name] for name in names if settings.get(name) is not None}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    words += [f"--column={role}={name}" for role, name in settings.get("columns", {}).items()]
    files = [str(path) for path in source.paths] or ["EVENTS"]
    return shlex.join(["mcbe", "symmetrise", *files, *words, "-o", "symmetrised.hepmc3"])
