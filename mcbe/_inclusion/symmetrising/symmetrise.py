"""Symmetrising a stream of events, and judging what that did to them."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._events.batch import Batch, batches
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._events.writing import hepmc_output, kind_of, write_events
from mcbe._inclusion.run import Run, first_events, inherited_warnings
from mcbe._inclusion.symmetrising import report
from mcbe._inclusion.symmetrising.models import MODELS, Fitted, first_sample
from mcbe._inclusion.symmetrising.mover import Mover
from mcbe._inclusion.symmetrising.report import Change, Factor, Peak, SpectrumChange, Sums
from mcbe._inclusion.symmetrising.task import AXES, Request
from mcbe._matrix.correlation import EventCorrelation
from mcbe._particles.event import Event
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import plain
from mcbe._storage.versions import stamp
from mcbe._support.checks import Seed, choice, count, recorded_seed
from mcbe._support.clock import Clock
from mcbe._support.display import Shown
from mcbe._support.spool import Spool
from mcbe._support.workers import check_workers, spread

STEPS, MAX_STEPS = 48, 100_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Symmetrised(Shown):
    """A symmetrised sample. Iterating gives its events in input order, as often as you like.

    Attributes
    ----------
    moved
        The share of the selected bosons that were given a new momentum.
    peak
        C(Q < σ) in ranges of the pair's mean momentum k: their `edges`, the value `asked` by
        1 + λA², the one `reached`, its `error`, and the original `pairs`. k is transverse where
        there is a beam.
    spectrum, spectrum_change
        The bosons `before` and `after` in bins of k, with `edges` and the difference's `error`;
        and the relative change of their mean k, or in the global model of their p_T about the axis.
    flow_change
        The relative change of their v₂, as (value, error); None without a beam or without flow.
    factor
        What the model was calibrated to: z against k, or the crowding against the multiplicity.
        `plots.symmetrisation` draws it with the three above.
    recoil
        The root mean square of the relative change that other particles' momenta needed.
    held
        How many bosons stayed, so that an ancestor narrower than 1 MeV keeps its mass.
    undone, unchanged, redrawn, condensed
        How many cycles (local) or events (global) were left as they were because no recoil would
        do, how many events needed another draw for it, and how many are near condensation.
    warnings, settings
        Reasons for doubt, and everything that decided the result. `correlate` reads both.
    """

    _shown = ("moved", "spectrum_change", "recoil", "unchanged", "condensed")
    moved: float
    spectrum_change: float
    peak: Peak
    spectrum: SpectrumChange
    flow_change: Change | None
    factor: Factor
    recoil: float
    held: int
    undone: int
    unchanged: int
    redrawn: int
    condensed: int
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    _events: Path | Spool[bytes] = field(repr=False)

    def __len__(self) -> int:
        return int(self.settings["events"])

    def __iter__(self) -> Iterator[Event]:
        if isinstance(self._events, Path):
            yield from Source(self._events, origins=True).events() if len(self) else ()
        else:
            for data in self._events:
                yield from Batch.unpacked(data).events()

    def __repr__(self) -> str:
        mean = (
            "|p|"
            if (self.settings["model"], self.settings["axis"]) == ("local", "thrust")
            else "p_T"
        )
        head = (
            f"events: {len(self):,}, bosons moved: {self.moved:.1%}, their mean {mean}: "
            f"{self.spectrum_change:+.1%}, recoil: {self.recoil:.1%}"
        )
        return "\n  - ".join(["\n".join([head, *report.peak_table(self.peak)]), *self.warnings])

    def _repr_html_(self) -> str:
        table = escape("\n".join(report.peak_table(self.peak)))
        return f"{super()._repr_html_()}<pre>{table}</pre>"


def symmetrise(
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
    model: str = "global",
    axis: str = "beam",
    steps: int = STEPS,
    draws: int | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Symmetrised:
    """Move bosons so that all n! permutations count, and leave every event its weight.

    Each event keeps its four-momentum, and each particle its mass and place. Other hadrons take
    the recoil; leptons and photons move only with a hadron that they come from.

    Parameters
    ----------
    events, draws
        As in `unweight`.
    sigma, species, metric, alpha, strength, direct, max_distance, min_width
        As in `weigh`.
    model
        "local" gives C = 1 + λA² at every momentum, and keeps spectra, jets and flow: a boson moves
        by about σ. "global" imitates the weights normalised at each multiplicity: a boson may
        forget its p_T and azimuth about the axis, and about 0.8 units of rapidity.
    axis
        "beam" for hadron collisions, or "thrust" for e⁺e⁻ in its rest frame. To the local model
        that says only that there is no beam.
    steps
        Of each event's Markov chain. A warning says when they are too few.
    output, resume, overwrite
        A .hepmc3, .csv, .root or .parquet of events. HepMC input keeps its whole record in the
        first. Until it is whole, work collects in OUTPUT.partial and OUTPUT.partial.data.
    jobs, executor, rng
        As in `weigh`. A seed fixes the result however the work is spread.

    Returns
    -------
    Symmetrised
        Its events are read back from `output`, or else from a temporary file.

    Raises
    ------
    ValueError
        For a bad option, or a malformed event, which it names.
    FileExistsError
        If the output or an unfinished run is in the way.

    References
    ----------
    The chain on permutations follows Ceperley, Rev. Mod. Phys. 67, 279 (1995).

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.3, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211, 2212] * 1000)
    >>> table["event"] = np.arange(2000) // 40
    >>> sample = mcbe.symmetrise(table, 0.1, rng=1)
    >>> len(list(sample)), 0.05 < sample.moved < 0.5
    (50, True)
    """
    correlation = EventCorrelation.checked(sigma, metric, alpha, strength)
    choice("model", model, MODELS)
    choice("axis", axis, AXES)
    steps = count("steps", steps, 4, MAX_STEPS)
    check_workers(jobs, executor)
    if callable(events) or draws is not None:
        rng = recorded_seed(rng)
        events = first_events(events, draws, np.random.default_rng([rng, 1]))
    source = Source(events, origins=True)
    selection = Selection.checked(species, direct, max_distance, min_width, source)
    inherited_warnings(source)  # A pipe's settings can be read only now.
    path, earlier, seed, identity = Run.claimed(source, output, resume, overwrite, rng)
    request = Request(correlation, selection, model, axis, steps)
    fitted = Fitted.of(first_sample(source.peek(), selection, model), request, seed)
    mover = Mover(fitted, seed, as_hepmc=path is not None and kind_of(path) == ".hepmc3")
    settings = request.settings() | {"seed": seed} | identity
    sums, kept = Sums(), Spool[bytes](together=1)

    with ExitStack() as stack:
        journal = None
        if path is not None:
            earlier = earlier and {"model": "global"} | earlier
            journal = stack.enter_context(Journal(path).open(settings, ["bytes", "sums"], earlier))
            for text in journal.recover_data():
                sums.add(json.loads(text))
        chunks = source.chunks(int(sums["events"]))
        with Clock("events") as clock, spread(mover, chunks, jobs, executor, threads=True) as done:
            for piece, error in done:
                sums.add(piece.sums)
                if journal is None:
                    kept.extend([piece.data])
                elif piece.sums["events"]:
                    journal.append_data(piece.data, piece.sums.dumps())
                if error is not None:
                    raise error
                clock.tick(sums["events"], None)
        doubts, figures = (
            (*inherited_warnings(source), *fitted.doubts(sums)),
            figures_of(sums, fitted),
        )
        settings = stamp("symmetrised") | settings | plain(figures)
        settings |= {"input": source.name, "events": int(sums["events"]), "warnings": doubts}
        if journal is not None and path is not None:
            _write(path, journal.data(), settings)
    return Symmetrised(**figures, warnings=doubts, settings=settings, _events=path or kept)


def _write(path: Path, pieces: Iterable[bytes], settings: dict[str, Any]) -> None:
    if kind_of(path) != ".hepmc3":
        events = (event for data in pieces for event in Batch.unpacked(data).events())
        write_events(path, batches(events), settings)
        return
    with hepmc_output(path, settings) as writer:
        for data in pieces:
            texts = data.split(b"\0")
            for header, text in zip(texts[::2], texts[1::2], strict=True):
                writer.copy(header, text)


def figures_of(sums: Sums, fitted: Fitted) -> dict[str, Any]:
    """The attributes of a `Symmetrised` that describe its run."""
    momentum = report.change_of(sums, "momentum") or Change(0.0, 0.0)
    about_axis = sums["pt_after"] / sums["pt_before"] - 1 if sums["pt_before"] else momentum.value
    counts = ("unchanged", "redrawn", "condensed", "undone", "held")
    return {name: int(sums[name]) for name in counts} | {
        "moved": float(sums["moved"] / max(sums["bosons"], 1)),
        "spectrum_change": float(about_axis),
        "recoil": math.sqrt(sums["recoil"] / max(sums["changed"], 1)),
        "peak": report.peak_of(sums),
        "spectrum": report.spectrum_of(sums),
        "flow_change": report.change_of(sums, "flow"),
        "factor": fitted.model.factor(fitted.request),
    }
