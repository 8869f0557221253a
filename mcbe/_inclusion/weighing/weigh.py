"""Weighing a stream of events."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._estimate.driver import MAX_SAMPLES
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._events.writing import kind_of
from mcbe._inclusion.run import Run, inherited_warnings
from mcbe._inclusion.weighing import weights_file
from mcbe._inclusion.weighing.event_weight import Row, Weigher
from mcbe._inclusion.weighing.normalisation import NORMALISATIONS, Normalisation
from mcbe._inclusion.weighing.sample_statistics import Summary, class_sums
from mcbe._matrix.multiplicity import EventCorrelation
from mcbe._sampling.protocol import Estimator
from mcbe._storage.journal import Journal
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, Seed, choice, count, positive
from mcbe._support.clock import Clock
from mcbe._support.display import Shown
from mcbe._support.spool import Spool
from mcbe._support.threads import limited_threads
from mcbe._support.workers import check_workers, spread
from mcbe.estimators._table import resolve


class DefaultRtol(float):
    """An `rtol` that the user did not give, and that therefore yields to `samples`."""


_RTOL = DefaultRtol(0.01)


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Shown):
    """The Bose-Einstein weights of a sample.

    The arrays have one entry for each event, in input order.

    Attributes
    ----------
    event
        Each event's label.
    n
        Its number of selected bosons, of all species together.
    log_weight, log_raw_weight
        ln W after and before normalisation.
    generator_weight
        The weight that the generator gave the event. It is not included in those two.
    rel_error, reliable
        As in `Estimate`. The error is NaN for an approximation without samples.
    ess
        The effective size of the whole sample: the number of unweighted events that would be as
        precise. The generator's weights are counted in it.
    pareto_k
        How heavy the tail of the events' weights is. Above 0.5, errors computed from the sample are
        too small.
    warnings
        The reasons to doubt the sample.
    settings
        Everything that decided the weights, the seed included.
    """

    _shown = ("ess", "pareto_k")
    settings: dict[str, Any]
    _summary: Summary
    _normalisation: Normalisation
    _rows: Spool[Row]

    @cached_property
    def _columns(self) -> dict[str, Array]:
        columns = list(zip(*self._rows, strict=True)) or [()] * len(Row._fields)
        return {name: np.array(values) for name, values in zip(Row._fields, columns, strict=True)}

    @property
    def event(self) -> Array:
        return self._columns["event"]

    @property
    def n(self) -> Array:
        return self._columns["n"]

    @property
    def log_raw_weight(self) -> Array:
        return self._columns["log_raw_weight"]

    @cached_property
    def log_weight(self) -> Array:
        offsets = self._normalisation.offsets
        return self.log_raw_weight - np.array([offsets.get(n, 0.0) for n in self.n.tolist()])

    @property
    def rel_error(self) -> Array:
        return self._columns["rel_error"]

    @property
    def reliable(self) -> Array:
        return self._columns["reliable"].astype(bool)

    @property
    def generator_weight(self) -> Array:
        return self._columns["generator_weight"]

    @property
    def ess(self) -> float:
        return self._summary.ess

    @property
    def pareto_k(self) -> float | None:
        return self._summary.pareto_k

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._summary.warnings

    def __len__(self) -> int:
        return self._summary.events

    def __repr__(self) -> str:
        return str(self._summary)


def weigh(
    events: Any,
    sigma: ArrayLike | Callable[[int], ArrayLike],
    *,
    species: Species = PIONS,
    metric: str = "invariant",
    alpha: float = 2.0,
    strength: float = 1.0,
    direct: bool | str = False,
    max_distance: float = 20.0,
    min_width: float = MIN_WIDTH,
    decayed: bool = False,
    method: str | Estimator = "auto",
    samples: int | None = None,
    rtol: float = _RTOL,
    max_seconds: float | None = None,
    normalise: str | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Weights:
    """Give each event its Bose-Einstein weight, which is the product of those of its species.

    Parameters
    ----------
    events
        Files or a pipe, as in `read_events`. Events in memory can be a DataFrame, a dict of columns
        or an Awkward array; or an iterable of those, of `Event`, or of pyhepmc or Pythia events.
    sigma
        The width σ in GeV. It may be a function of the event's number of selected bosons.
    species
        The bosons, as names such as "pi+" or as PDG codes.
    metric, alpha, strength
        As in `correlation_matrix`, but the metric is the invariant one by default.
    direct
        Select only bosons that were made close enough to the collision to interfere.

        - "ancestry" takes those that are no decay products.
        - "resonances" also takes the daughters of broad resonances, such as the ρ. This is Pythia's
          rule.
        - "vertex" takes those whose production vertex is near the collision.
        - True stands for "ancestry" if the input has it, and otherwise for "vertex".
    max_distance
        For "vertex", the largest distance from the collision, in fm.
    min_width
        For "resonances", the width in GeV that all of a boson's decayed ancestors must exceed.
    decayed
        Take a π⁰, η or K⁰_S of the `species` as a boson even if the generator has decayed it.
    method, rtol, max_seconds
        As in `estimate`, for each event.
    samples
        The number of samples for each block of each species, which sets the noise of a weight
        directly. If you also give `rtol`, or leave the method at "auto", it is only an upper limit.
    normalise
        Divide the weights by a function of the multiplicity n, since raw weights favour busy
        events.

        - "multiplicity" divides by the mean weight at each n, which keeps the distribution of n.
        - "fit" divides by c·Vⁿ, with c and V chosen to keep the total weight and the mean of n.
        - "smooth" divides by the exponential of a cubic in n, which keeps the variance and the
          skewness of n too.
    output
        A .csv file for the weights, or a .hepmc3, .root or .parquet file for the weighted events.
        Until it is whole, the work collects in OUTPUT.partial.
    resume
        Continue from OUTPUT.partial, after a run was stopped.
    overwrite
        Replace an existing output or an unfinished run.
    jobs
        The number of local workers.
    executor
        In place of `jobs`, any `concurrent.futures` executor or a Dask client.
    rng
        A seed or a numpy Generator. It fixes the weights however the work is spread, unless
        `max_seconds` cuts an event short.

    Returns
    -------
    Weights
        Read its `warnings` and `ess`. Even if every weight is right, a few events can outweigh all
        the others.

    Raises
    ------
    ValueError
        For a bad option, or a malformed event, which it names.
    FileExistsError
        If the output or an unfinished run is in the way.

    References
    ----------
    The weights are those of Białas and Krzywicki, as given by Wosiek, hep-ph/9701379, Eq. (1).

    Examples
    --------
    >>> pair = mcbe.Event([211, 211], [[0.1, 0, 0, 0.1717], [0.1, 0, 0, 0.1717]])
    >>> mcbe.weigh([pair], 0.2).log_weight.round(3)
    array([0.693])
    """
    correlation = EventCorrelation.checked(sigma, metric, alpha, strength)
    estimator, target = resolve(method), None
    samples = None if samples is None else count("samples", samples, 2, MAX_SAMPLES)
    if samples is None or not isinstance(rtol, DefaultRtol) or hasattr(estimator, "default_rtol"):
        target = positive("rtol", rtol)
    if max_seconds is not None:
        max_seconds = positive("max_seconds", max_seconds, infinite=True)
    if normalise is not None:
        choice("normalise", normalise, NORMALISATIONS)
    check_workers(jobs, executor)
    rewritten = output is not None and kind_of(Path(output)) != ".csv"
    source = events if isinstance(events, Source) else Source(events, origins=True, twice=rewritten)
    if output is not None:
        source.hash_ahead(jobs)
    selection = Selection.checked(species, direct, max_distance, min_width, source, decayed)
    source.origins = selection.needs_origins
    inherited_warnings(source)  # A pipe's settings can be read only now.
    path, earlier, seed, identity = Run.claimed(source, output, resume, overwrite, rng)
    weigher = Weigher(correlation, selection, estimator, target, max_seconds, seed, samples)
    settings = weigher.settings() | {"normalise": normalise} | identity

    rows = Spool[Row](together=256)
    with ExitStack() as stack:
        journal = None
        if path is not None:
            if earlier:  # It may predate these options.
                earlier = {"min_width": selection.min_width, "decayed": False} | earlier
            journal = stack.enter_context(Journal(path).open(settings, Row._fields, earlier))
            rows.extend(map(weights_file.from_journal, journal.rows()))
        _add_rows(rows, weigher, source, journal, jobs, executor)
        normalisation = (
            Normalisation.of(class_sums(rows), normalise) if normalise else Normalisation({})
        )
        summary = Summary.of(rows, normalisation, target, inherited_warnings(source), samples)
        settings = stamp("weights") | settings | {"fit": normalisation.fit, "input": source.name}
        settings |= {"events": summary.events, "ess": summary.ess, "warnings": summary.warnings}
        settings["pareto_k"] = None if summary.pareto_k is None else min(summary.pareto_k, 1e9)
        if path is not None:
            weights_file.write(path, rows, normalisation, source, settings)
    return Weights(settings, summary, normalisation, rows)


def _add_rows(
    rows: Spool[Row],
    weigher: Weigher,
    source: Source,
    journal: Journal | None,
    jobs: int | None,
    executor: Any,
) -> None:
    """Weigh the events that have no row yet. Where reading is most of the work, threads do it."""
    scanned = source.is_scanned and source.suits_threads(jobs)
    threads = scanned and executor is None and all(map(weigher.is_light, source.probe()))
    chunks, processes = source.chunks(len(rows)), None if threads else jobs
    with (
        Clock("events") as clock,
        limited_threads(jobs),
        spread(weigher, chunks, processes, executor, threads=threads) as results,
    ):
        for finished, error in results:
            rows.extend(finished)
            if journal is not None:
                journal.append(finished)
            if error is not None:
                raise error
            clock.tick(len(rows), None)
