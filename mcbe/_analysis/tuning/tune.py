"""Finding the parameters with which `symmetrise` best describes a measurement."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.counts import Binning
from mcbe._analysis.fitting.coulomb import Coulomb
from mcbe._analysis.fitting.curve import shape
from mcbe._analysis.fitting.fit import checked_range, within_bins
from mcbe._analysis.fitting.measurement import Measurement, Reading, read_measurement
from mcbe._analysis.tuning.conclusion import concluded
from mcbe._analysis.tuning.runs import Runs
from mcbe._analysis.tuning.search import NAMES, Limits, search
from mcbe._analysis.tuning.simulator import Simulator, correlation_at
from mcbe._analysis.tuning.tuned import Tuned
from mcbe._events.batch import batches
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._inclusion.run import Run, inherited_warnings
from mcbe._inclusion.symmetrising.models import Calibrated, first_sample, warn_if_sorted
from mcbe._inclusion.symmetrising.running import checked_request
from mcbe._inclusion.symmetrising.task import MAX_STRENGTH, STEPS
from mcbe._matrix.correlation import HBAR_C, METRICS
from mcbe._particles import particles
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import claim, write_json
from mcbe._support.checks import Array, Seed, choice, ignored, positive, real_array
from mcbe._support.spool import Spool
from mcbe._support.threads import limited_threads
from mcbe._support.workers import check_workers

# The range of a free α: from the widest tail that a kick can follow, to the Gaussian.
_ALPHAS = 0.5, 2
# The range of a free power of n in σ. A source of constant density has −1/3.
_POWERS = -1, 0.5
# The range of a free norm. A table that is far from 1 probably holds something else.
_NORMS = 0.2, 5
# The version of the search, which a resumed tune must share. Raise it with each change of the runs
# that the search asks for.
_SEARCH = 4


def tune(
    events: Any,
    measurement: Any,
    *,
    observable: str = "correlation",
    table: str | None = None,
    unit: str | None = None,
    quantity: str | None = None,
    errors: str | Sequence[str] | None = None,
    fit_range: Sequence[float] | None = None,
    sigma_range: Sequence[float] = (0.02, 0.6),
    strength: float | str = "free",
    alpha: float | str = 2.0,
    sigma_power: float | str = 0.0,
    norm: float | str = 1.0,
    coulomb: bool = False,
    species: Species = PIONS,
    metric: str = "invariant",
    direct: bool | str = False,
    max_distance: float = 20.0,
    min_width: float = MIN_WIDTH,
    decayed: bool = False,
    model: str = "global",
    axis: str = "beam",
    steps: int = STEPS,
    pairs: str | None = None,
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

    The events are symmetrised at several values of the parameters, and each time compared with the
    measurement. That takes about 12 runs of `symmetrise` for σ and λ, and 18 with α too.

    Parameters
    ----------
    events
        Unsymmetrised events, as in `weigh`.
    measurement, table, unit, quantity, errors
        The measured table and how to read it, as in `fit`. A point is taken as a bin that reaches
        half way to its nearer neighbour.
    observable
        What the table holds. "correlation" is the like-sign pairs over those of the unsymmetrised
        events, and "delta" is the Δ(Q) of `correlate`.
    fit_range
        The (low, high) of Q to compare, in GeV.
    sigma_range
        The (low, high) within which to search for σ, in GeV.
    strength
        λ, as a number or "free". A free one goes up to 1, or to 2 in the local model.
    alpha
        α, as a number or "free".
    sigma_power
        A number or "free". In an event with n selected bosons, σ is multiplied by (n/20) to this
        power.
    norm
        A number or "free". The simulated curve is multiplied by it, but the events are not changed.
    coulomb
        Multiply the simulated C(Q) by the effect of the Coulomb force on a source of radius ħc/σ.
    species, metric, direct, max_distance, min_width, decayed, model, axis, steps
        Which bosons move, and how, as in `symmetrise`.
    pairs
        Which bosons are paired for the comparison. "all" takes the `species` whatever their origin,
        as a detector does. "direct" takes only those that `direct` selects. So does the default,
        but with a warning.
    charged, pt_min, pt_max, eta_max, min_particles
        The experiment's cuts, as in `correlate`.
    output
        A .json file for the result. `resume` needs one.
    resume, overwrite, jobs, executor, rng
        As in `weigh`.

    Returns
    -------
    Tuned
        Its errors include both those of the measurement and those of the simulation.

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
    choice("metric", metric, ("euclidean", "invariant", "lcms"))
    check_workers(jobs, executor)
    reading = read_measurement(
        measurement, table, unit, checked_range(fit_range), quantity=quantity, errors=errors
    )
    strongest = MAX_STRENGTH[choice("model", model, MAX_STRENGTH)]
    limits = _limits(sigma_range, strongest, strength, alpha, sigma_power, norm)
    data = reading.data.as_bins()
    if len(data.low) <= limits.free.sum():
        raise ValueError(f"{len(data.low)} bins are too few to tune; widen fit_range")
    source = Source(events, origins=True)
    selection = Selection.checked(species, direct, max_distance, min_width, source, decayed)
    request = checked_request(
        correlation_at(limits.high[:4], metric), selection, model, axis, steps
    )
    paired, doubts = _paired(selection, pairs, charged)
    acceptance = Acceptance(paired, charged, pt_min, pt_max, eta_max, min_particles)
    binning = _binning(data, acceptance, observable, metric)
    correction, of_coulomb = _coulomb(data, acceptance, observable, metric, coulomb)
    doubts += of_coulomb + _reading_doubts(reading, observable, coulomb, metric)
    inherited_warnings(source)  # A pipe's settings can be read only now.
    if output is not None and isinstance(measurement, str | os.PathLike):
        claim([Path(output)], True, [Path(measurement)], beside=Journal(Path(output)).paths)
    path, earlier, seed, identity = Run.claimed(source, output, resume, overwrite, rng, _json_file)
    settings = asdict(selection) | acceptance.options() | identity
    settings["pairs"] = "direct" if paired.direct and not charged else "all"
    settings |= {"observable": observable, "metric": metric, "model": model, "axis": axis}
    settings |= {"steps": request.steps, "seed": seed, "coulomb": bool(coulomb), "search": _SEARCH}
    settings |= {"limits": np.array(limits).tolist(), "measurement": np.transpose(data).tolist()}
    sample = first_sample(source.peek(), selection, model)
    warn_if_sorted(sample)
    calibrated_at = Calibrated.for_each(sample, request, seed)

    def calibrate(point: Array) -> Calibrated:
        with limited_threads(jobs):
            return calibrated_at(correlation_at(point, metric))

    with ExitStack() as stack:
        journal = None
        if path is not None:
            # Another search would ask for other runs than those kept, so it starts afresh.
            earlier = earlier if earlier and earlier.get("search") == _SEARCH else None
            journal = stack.enter_context(Journal(path).open(settings, ["bytes", "sums"], earlier))
        simulator = Simulator(acceptance, binning, seed)
        runs = Runs(simulator, calibrate, data, _tasks(source), journal, jobs, executor, correction)
        found = search(runs, data, limits)
        last = runs.last or calibrate(found.point[:4])
        doubts += [*inherited_warnings(source), *last.sample_doubts()]
        reading = reading._replace(data=data)
        result = concluded(found, reading, limits, doubts, source, settings, last, runs.sums)
        if path is not None:
            write_json(path, result._as_dict())
    return result


def _paired(selection: Selection, pairs: str | None, charged: bool) -> tuple[Selection, list[str]]:
    """The bosons whose pairs are compared with the measurement, and any doubt about that."""
    if pairs is not None and choice("pairs", pairs, ("all", "direct")) == "direct":
        if not selection.direct:
            raise ValueError("pairs='direct' needs direct (--direct) to say which those are")
        reason = "--charged pairs all charged particles"
        return selection, ignored(["pairs"] if charged else [], reason)
    if pairs == "all":
        return replace(selection, direct=None), []
    if charged or not selection.direct:
        return selection, []
    doubt = (
        "only direct bosons were paired, which no detector can select, so all bosons together "
        "will show a much lower λ than the table; give --pairs all for a measurement, or "
        "--pairs direct if the table really is of direct ones"
    )
    warnings.warn(doubt, stacklevel=3)
    return selection, [doubt]


def _binning(data: Measurement, acceptance: Acceptance, observable: str, metric: str) -> Binning:
    opposites = acceptance.required_opposites() if observable == "delta" else None
    edges = np.union1d(data.low, data.high)
    binning = Binning(METRICS.index(metric), edges, len(acceptance.opposites()), opposites)
    binning.shapes()
    return binning


def _tasks(source: Source) -> Spool[tuple[int, bytes]]:
    tasks, done = Spool[tuple[int, bytes]](together=1), 0
    for batch in batches(source.events()):
        tasks.extend([(done, batch.packed())])
        done += len(batch)
    return tasks


def _reading_doubts(reading: Reading, observable: str, coulomb: bool, metric: str) -> list[str]:
    doubts = [*reading.warnings, *reading.coulomb_doubts(coulomb)]
    if reading.is_lcms and metric != "lcms":
        doubts.append(
            f"the measurement is binned in q_LCMS, but the metric is {metric}; give --metric lcms"
        )
        warnings.warn(doubts[-1], stacklevel=3)
    if reading.observable not in (None, observable):
        doubts.append(
            f"the measurement says that it holds {reading.observable}, but observable "
            f"(--observable) is {observable}"
        )
        warnings.warn(doubts[-1], stacklevel=3)
    return doubts


def _coulomb(
    data: Measurement, acceptance: Acceptance, observable: str, metric: str, wanted: bool
) -> tuple[Callable[[Array], Array | float], list[str]]:
    """The factor by which the force changes each bin of 1 + λ exp(−(Q/σ)^α) at a point."""
    if not wanted or observable == "delta":
        return lambda _: 1.0, ignored(["coulomb"] if wanted else [], "it is known only for C(Q)")
    codes = (211,) if acceptance.charged else acceptance.selection.species
    q, weights = within_bins(data)
    force = Coulomb(q, max(codes, key=lambda code: abs(particles.charge(code))))

    def factor(point: Array) -> Array:
        values = np.array([1, 0, point[1], point[2], HBAR_C / math.exp(point[0])])
        with_force, without = (
            shape(q[..., None], values, f) * q**2 @ weights for f in (force, None)
        )
        return np.asarray(with_force / without)

    doubts = (
        [] if metric == "invariant" else [f"the Coulomb force needs the invariant Q, not {metric}"]
    )
    if len(set(map(abs, codes))) > 1:
        doubts.append("all pairs get the Coulomb force of one species; give --species pi+,pi-")
    return factor, doubts


def _json_file(path: Any) -> list[Any]:
    if path.suffix.lower() != ".json":
        raise ValueError(f"the output must be named .json, got {path.name}")
    return [path]


def _limits(sigma_range: Any, strongest: float, *given: float | str) -> Limits:
    sigmas = real_array("sigma_range", sigma_range)
    if sigmas.shape != (2,) or not 0 < sigmas[0] < sigmas[1]:
        raise ValueError(f"sigma_range must be (low, high) in GeV, got {sigma_range!r}")
    rows = [np.log(sigmas)]
    spans = (0, strongest), _ALPHAS, _POWERS, _NORMS
    for name, value, span in zip(NAMES[1:], given, spans, strict=True):
        free = isinstance(value, str) and choice(name, value, ["free"])
        rows.append(np.array(span, float) if free else np.repeat(real_array(name, value), 2))
    limits = Limits(*np.array(rows).T)
    correlation_at(limits.low[:4], "invariant"), positive("norm", float(limits.low[-1]))
    return limits
