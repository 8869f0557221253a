"""Symmetrising a stream of events, and judging what that did to them."""

from __future__ import annotations

import json
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._events.batch import Batch, batches
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._events.writing import hepmc_output, kind_of, write_events
from mcbe._inclusion.run import Run, first_events, inherited_warnings
from mcbe._inclusion.symmetrising.frame import AXES
from mcbe._inclusion.symmetrising.lesson import Lesson
from mcbe._inclusion.symmetrising.mover import Mover
from mcbe._matrix.correlation import EventCorrelation
from mcbe._particles.event import Event
from mcbe._storage.journal import Journal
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
    spectrum_change
        The relative change of their mean p_T about the axis.
    recoil
        The root mean square of the relative change that the other particles' momenta needed.
    unchanged, redrawn, condensed
        How many events were left as they were because no recoil would do, how many needed
        another draw for it, and how many are near condensation.
    warnings, settings
        Reasons for doubt, and everything that decided the result. `correlate` reads both.
    """

    _shown = ("moved", "spectrum_change", "recoil", "unchanged", "condensed")
    moved: float
    spectrum_change: float
    recoil: float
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
        head = (
            f"events: {len(self):,}, bosons moved: {self.moved:.1%}, their mean p_T: "
            f"{self.spectrum_change:+.1%}, recoil: {self.recoil:.1%}"
        )
        return "\n  - ".join([head, *self.warnings])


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

    This is a model of the weights normalised at each multiplicity. A boson may forget its p_T
    and azimuth about the axis and about 0.8 units of rapidity; the other particles take the
    recoil. Each event keeps its four-momentum, and each particle its mass and place.

    Parameters
    ----------
    events, draws
        As in `unweight`.
    sigma, species, metric, alpha, strength, direct, max_distance, min_width
        As in `weigh`.
    axis
        "beam" for hadron collisions, or "thrust" for e⁺e⁻ in its rest frame.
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
    lesson = Lesson.of(source, selection, axis)
    as_hepmc = path is not None and kind_of(path) == ".hepmc3"
    mover = Mover(correlation, selection, axis, lesson, steps, seed, as_hepmc)
    settings = mover.settings() | identity

    sums, kept = defaultdict[str, float](float), Spool[bytes](together=1)

    def count_in(more: dict[str, float]) -> None:
        for name, value in more.items():
            sums[name] += value

    with ExitStack() as stack:
        journal = None
        if path is not None:
            journal = stack.enter_context(Journal(path).open(settings, ["bytes", "sums"], earlier))
            for text in journal.recover_data():
                count_in(json.loads(text))
        chunks = source.chunks(int(sums["events"]))
        with Clock("events") as clock, spread(mover, chunks, jobs, executor, threads=True) as done:
            for piece, error in done:
                count_in(piece.sums)
                if journal is None:
                    kept.extend([piece.data])
                elif piece.sums["events"]:
                    journal.append_data(piece.data, json.dumps(piece.sums))
                if error is not None:
                    raise error
                clock.tick(sums["events"], None)
        doubts = (*inherited_warnings(source), *lesson.warnings, *run_doubts(sums, lesson, steps))
        figures: dict[str, Any] = {
            "moved": sums["moved"] / max(sums["bosons"], 1),
            "spectrum_change": sums["pt_after"] / sums["pt_before"] - 1
            if sums["pt_before"]
            else 0.0,
            "recoil": math.sqrt(sums["recoil"] / max(sums["changed"], 1)),
        } | {name: int(sums[name]) for name in ("unchanged", "redrawn", "condensed")}
        settings = stamp("symmetrised") | settings | figures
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


def run_doubts(sums: dict[str, float], lesson: Lesson, steps: int) -> Iterator[str]:
    if not sums["bosons"]:
        yield "no event has any of the selected bosons" if sums["events"] else "there are no events"
        return
    if sums["unchanged"]:
        yield f"{sums['unchanged']:,.0f} events were left unchanged: no recoil would do"
    if sums["in_condensed"] > 0.01 * sums["bosons"]:
        yield (
            f"{sums['condensed']:,.0f} events, with {sums['in_condensed'] / sums['bosons']:.0%} of "
            "the bosons, are near condensation, which softens their spectrum; lower sigma, or let "
            "it fall with the multiplicity as measured ones do (--sigma-power)"
        )
    # The number that moved scatters as a Poisson count of pairs would.
    if abs(sums["drift"]) > max(0.01 * sums["moved"], 4 * math.sqrt(2 * sums["moved"] + 1)):
        yield f"the chains have not mixed in {steps} steps; raise --steps"
    if sums["redrawn"] > 0.05 * sums["events"] or sums["shared"] > 0.2 * sums["changed"]:
        yield (
            f"too few other particles take the recoil: {sums['redrawn']:,.0f} events were "
            f"drawn again and in {sums['shared']:,.0f} the bosons shared it, which changes the "
            "peak; give whole events"
        )
    if sums["free"] < 0.95 * sums["bosons"]:
        yield (
            f"{1 - sums['free'] / sums['bosons']:.0%} of the bosons could not move: they are "
            "hard, have lost their mass to rounding, or their species is not in the first events"
        )
    if lesson.bosons < 500:
        yield f"the spectrum was learnt from only {lesson.bosons:,} bosons; give more events"
    elif any(
        abs(sums[name] / max(sums["free"], 1) - mean) > 0.05 * mean
        for name, mean in zip(("pt_free", "y_free"), lesson.means, strict=True)
    ):
        yield "the first events gave the spectrum, but are unlike the rest; shuffle the sample"
