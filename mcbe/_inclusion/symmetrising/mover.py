"""Symmetrising one chunk of events."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.source import Chunk
from mcbe._formats.hepmc.editing import with_momenta
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.hepmc.writing import as_text
from mcbe._formats.record import Record
from mcbe._inclusion.symmetrising.models import Fitted
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._inclusion.symmetrising.task import Draws
from mcbe._particles.event import Event, trusted
from mcbe._support.checks import is_physical

MAX_BOSONS = 1_000_000


class Piece(NamedTuple):
    """A finished chunk: sums for the summary, and its events as a packed `Batch` or HepMC3 text."""

    sums: Sums
    data: bytes


@dataclass(frozen=True)
class Mover:
    """Everything that decides an event's new momenta. It travels to the workers."""

    fitted: Fitted
    seed: int
    as_hepmc: bool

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
        selected = self.fitted.request.selection.slots(batch) >= 0
        found = [
            (int(np.searchsorted(batch.starts, row, "right")) - 1,
             f"a particle has E < |p|: (px, py, pz, E) = {batch.momenta[row].tolist()}")
            for row in np.flatnonzero(selected & ~is_physical(batch.momenta))[:1]
        ]  # fmt: skip
        for index in np.flatnonzero(batch.total(selected) > MAX_BOSONS)[:1].tolist():
            found.append((index, f"it is beyond the limit of {MAX_BOSONS:,} bosons"))
        return sorted(found)

    def move(self, batch: Batch, first: int) -> tuple[Batch, Sums]:
        momenta, sums = self.fitted.move(batch, Draws.of(self.seed, first))
        return replace(batch, momenta=momenta), sums
