"""Symmetrising one chunk of events."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._events.source import Chunk
from mcbe._formats.hepmc.editing import with_momenta
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.hepmc.writing import as_text
from mcbe._formats.record import Record
from mcbe._inclusion.symmetrising import chain
from mcbe._inclusion.symmetrising.frame import about_axis, frames_of
from mcbe._inclusion.symmetrising.lesson import Bosons, Lesson
from mcbe._matrix.correlation import EventCorrelation
from mcbe._particles import particles
from mcbe._particles.event import Event, trusted
from mcbe._permutations.exchange import Link
from mcbe._support.checks import Array, is_physical

MAX_BOSONS = 1_000_000


class Piece(NamedTuple):
    """A finished chunk: sums for the summary, and its events as a packed `Batch` or HepMC3 text."""

    sums: dict[str, float]
    data: bytes


@dataclass(frozen=True)
class Mover:
    """Everything that decides an event's new momenta. It travels to the workers."""

    correlation: EventCorrelation
    selection: Selection
    axis: str
    lesson: Lesson
    steps: int
    seed: int
    as_hepmc: bool

    def settings(self) -> dict[str, Any]:
        own = {"axis": self.axis, "steps": self.steps, "seed": self.seed}
        return self.correlation.settings() | asdict(self.selection) | own

    def __call__(self, chunk: Chunk) -> tuple[Piece, ValueError | None]:
        """The events up to the first bad one, and the error there."""
        events: list[Event] = []
        failure = None
        try:
            events.extend(event for _, event in chunk.events(True))
        except ValueError as error:
            failure = error
        batch = Batch.of(events)
        for index, cause in self._faults(batch)[:1]:
            failure = ValueError(f"{chunk.describe(chunk.first + index)}: {cause}")
            batch = Batch.of(events[:index])
        moved, sums = self.move(batch, chunk.first)
        if not self.as_hepmc:
            return Piece(sums, moved.packed()), failure
        texts: list[bytes] = []
        for index, (item, event) in enumerate(zip(chunk.items, moved.events(), strict=False)):
            if isinstance(item, Record) and isinstance(item.format, HepMC):
                texts += with_momenta(item, event.momenta)
            else:
                texts += as_text(trusted(events[index], momenta=event.momenta), chunk.first + index)
        return Piece(sums, b"\0".join(texts)), failure

    def _faults(self, batch: Batch) -> list[tuple[int, str]]:
        selected = self.selection.slots(batch) >= 0
        found = [
            (int(np.searchsorted(batch.starts, row, "right")) - 1,
             f"a particle has E < |p|: (px, py, pz, E) = {batch.momenta[row].tolist()}")
            for row in np.flatnonzero(selected & ~is_physical(batch.momenta))[:1]
        ]  # fmt: skip
        for index in np.flatnonzero(batch.total(selected) > MAX_BOSONS)[:1].tolist():
            found.append((index, f"it is beyond the limit of {MAX_BOSONS:,} bosons"))
        return sorted(found)

    def move(self, batch: Batch, first: int) -> tuple[Batch, dict[str, float]]:
        starts, old, spectrum = batch.starts, batch.momenta, self.lesson.spectrum
        chosen = self.selection.slots(batch)
        frames, pt, y, normal, slots = Bosons.of(
            batch, chosen, frames_of(self.axis, starts, old), spectrum
        )
        selected, bosons = chosen >= 0, batch.total(chosen >= 0)
        sizes, where = np.unique(bosons, return_inverse=True)
        inverses = np.array([self.correlation.at(n).arguments(3)[0] for n in sizes.tolist()])
        link = Link.of(self.correlation.typical, 3, 0.0)
        penalties = link.penalty - self.lesson.crowding.log_factor(bosons) / 2
        masses = particles.each(particles.mass, np.array(self.selection.species))
        seed = np.random.SeedSequence(self.seed).generate_state(1, np.uint64)[0]
        new, report = chain.move_events(
            starts, old, slots, _bodies(batch), normal, frames, spectrum, link,
            inverses.reshape(-1, 3)[where], penalties, masses, self.steps, seed, first,
        )  # fmt: skip
        weights = batch.weights.repeat(np.diff(starts))[selected]
        moved, drift, condensed, scale, redrawn, shared, failed = report.T
        free, pt_after = slots >= 0, about_axis(frames, starts, new)[0]
        sums = {
            "events": len(batch), "bosons": bosons.sum(), "free": free.sum(), "moved": moved.sum(),
            "changed": (moved > 0).sum(), "drift": drift.sum(), "condensed": condensed.sum(),
            "in_condensed": condensed @ bosons, "recoil": ((scale - 1) ** 2).sum(),
            "redrawn": redrawn.sum(), "shared": shared.sum(), "unchanged": failed.sum(),
            "pt_before": weights @ pt[selected], "pt_after": weights @ pt_after[selected],
            "pt_free": pt[free].sum(), "y_free": np.abs(y[free]).sum(),
        }  # fmt: skip
        return replace(batch, momenta=new), {name: float(value) for name, value in sums.items()}


def _bodies(batch: Batch) -> Array:
    """For each particle, the row within its event of the first one of its decay group."""
    sizes, group = np.diff(batch.starts), batch.origin("decay_group")
    leader, rows = np.arange(len(group)), np.flatnonzero(group >= 0)
    keys = np.arange(len(batch)).repeat(sizes)[rows] * 2**32 + group[rows]
    _, first, where = np.unique(keys, return_index=True, return_inverse=True)
    leader[rows] = rows[first][where]
    return np.asarray(leader - batch.starts[:-1].repeat(sizes))
