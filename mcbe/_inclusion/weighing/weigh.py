"""Weighing a stream of events."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._events.selection import PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._events.writing import files_of, is_hepmc
from mcbe._formats.text import fingerprint
from mcbe._inclusion.weighing import weights_file
from mcbe._inclusion.weighing.event_weight import Row, Weigher
from mcbe._inclusion.weighing.sample_statistics import NORMALISATIONS, Normalisation, Summary
from mcbe._matrix.correlation import Correlation
from mcbe._sampling.protocol import Estimator
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import claim
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, Seed, choice, positive, recorded_seed
from mcbe._support.clock import Clock
from mcbe._support.spool import Spool
from mcbe._support.workers import check_workers, spread
from mcbe.estimators._table import resolve


@dataclass(frozen=True, eq=False, repr=False)
class Weights:
    """The Bose-Einstein weights of a sample, one entry per event in input order.

    Attributes
    ----------
    event, n
        Each event's label, and its number of selected bosons.
    log_weight, log_raw_weight
        ln W after and before normalisation. Neither includes `generator_weight`.
    rel_error, reliable
        As in `Estimate`. The error is NaN for an analytic approximation.
    ess, pareto_k, warnings
        The sample's effective size and tail index, with the generator's weights counted.
    settings
        Everything that decided the weights, the seed included.
    """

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
    sigma: ArrayLike,
    *,
    species: Species = PIONS,
    metric: str = "invariant",
    alpha: float = 2.0,
    strength: float = 1.0,
    direct: bool | str = False,
    max_distance: float = 20.0,
    method: str | Estimator = "auto",
    rtol: float = 0.01,
    max_seconds: float | None = None,
    normalise: str | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Weights:
    """Give each event the product of the weights of its species.

    Parameters
    ----------
    events
        A path; an Awkward array with jagged fields pdg, px, py, pz and E or mass; or an iterable
        of `Event`s, dicts of such columns, Awkward batches, pyhepmc or Pythia events.
    sigma, metric, alpha, strength
        As in `correlation_matrix`, with sigma in GeV.
    species
        Names or PDG codes of the bosons.
    direct, max_distance
        Keep only particles that are no decay products ("ancestry"), or that were made within
        `max_distance` fm of the collision ("vertex"). True takes the first that the input has.
    method, rtol, max_seconds
        As in `estimate`, for each event.
    normalise
        "multiplicity" divides by the mean weight at each n, which keeps the distribution of n.
        "fit" divides by c·Vⁿ, which keeps its total and its mean.
    output, resume, overwrite
        A .csv or .hepmc3 to write. Until it is whole, rows collect in OUTPUT.partial, from which
        `resume` continues.
    jobs, executor
        Local processes, or any `concurrent.futures` executor or Dask client.
    rng
        Fixes the weights however the work is spread, unless `max_seconds` cuts an event short.
    """
    correlation = Correlation.checked(sigma, metric, alpha, strength)
    correlation.arguments(3)
    estimator, rtol = resolve(method), positive("rtol", rtol)
    if max_seconds is not None:
        max_seconds = positive("max_seconds", max_seconds, infinite=True)
    if normalise is not None:
        choice("normalise", normalise, NORMALISATIONS)
    check_workers(jobs, executor)
    source = Source(events, origins=bool(direct))
    selection = Selection.checked(species, direct, max_distance, source)
    path = None if output is None else Path(output)
    earlier = _check_output(path, source, resume, overwrite)
    seed = earlier["seed"] if earlier and rng is None else recorded_seed(rng)
    weigher = Weigher(correlation, selection, estimator, rtol, max_seconds, seed)
    settings = weigher.settings() | {"normalise": normalise}
    if path is not None and source.path is not None:
        settings["input_sha256"] = fingerprint(source.path)

    rows = Spool[Row]()
    with ExitStack() as stack:
        journal = None
        if path is not None:
            journal = stack.enter_context(Journal(path).open(settings, Row._fields, earlier))
            rows.extend(map(weights_file.from_journal, journal.rows()))
        chunks = source.chunks(len(rows))
        with Clock("events") as clock, spread(weigher, chunks, jobs, executor) as results:
            for finished, error in results:
                rows.extend(finished)
                if journal is not None:
                    journal.append(finished)
                if error is not None:
                    raise error
                clock.tick(len(rows), None)
        normalisation = Normalisation.of(rows, normalise)
        summary = Summary.of(rows, normalisation)
        settings = stamp("weights") | settings | {"fit": normalisation.fit}
        settings["input"] = source.path.name if source.path else None
        settings |= {"events": summary.events, "ess": summary.ess, "warnings": summary.warnings}
        settings["pareto_k"] = None if summary.pareto_k is None else min(summary.pareto_k, 1e9)
        if path is not None:
            weights_file.write(path, rows, normalisation, source, settings)
    return Weights(settings, summary, normalisation, rows)


def _check_output(
    path: Path | None, source: Source, resume: bool, overwrite: bool
) -> dict[str, Any] | None:
    """The settings of the run to resume, if any."""
    if resume and (path is None or source.path is None):
        raise ValueError("resume needs an output, and a file as input so that it can be checked")
    if path is None:
        return None
    if is_hepmc(path) and source.path is None:
        raise ValueError("a .hepmc3 output needs a file as input, since events are read twice")
    earlier = Journal(path).earlier(resume, overwrite)
    claim(files_of(path), overwrite, [source.path])
    return earlier
