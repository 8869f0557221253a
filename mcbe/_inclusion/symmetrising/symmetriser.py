"""Symmetrising one chunk of events."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.chunks import Chunk
from mcbe._events.selection import Selection
from mcbe._formats.hepmc.editing import changes_of, rewritten
from mcbe._formats.hepmc.reading import HepMC, Scanned
from mcbe._formats.hepmc.writing import as_text
from mcbe._formats.recognise import blamed
from mcbe._formats.record import Record
from mcbe._inclusion.symmetrising.models import Calibrated
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._inclusion.symmetrising.task import Draws
from mcbe._particles.event import Event, trusted
from mcbe._support.checks import is_physical

# The most bosons in one event. No collision has nearly so many, so such input is surely many events
# run together.
MAX_BOSONS = 1_000_000


class Piece(NamedTuple):
    """A finished chunk: sums for the summary, and its events as a packed `Batch` or HepMC3 text."""

    sums: Sums
    data: bytes


@dataclass(frozen=True)
class Symmetriser:
    """Everything that decides an event's new momenta. It travels to the workers."""

    calibrated: Calibrated
    seed: int
    as_hepmc: bool

    def __call__(self, chunk: Chunk) -> tuple[Piece, ValueError | None]:
        """The events up to the first bad one, and the error there."""
        read: list[tuple[Event, Scanned | None]] = []
        failure = None
        try:
            read.extend(self._read(chunk))
        except ValueError as error:
            failure = error
        batch = Batch.of([event for event, _ in read])
        if fault := first_fault(batch, self.calibrated.request.selection):
            index, cause = fault
            failure = ValueError(f"{chunk.describe(chunk.first + index)}: {cause}")
            batch = Batch.of([event for event, _ in read[:index]])
        moved, sums = self.move(batch, chunk.first)
        if not self.as_hepmc:
            return Piece(sums, moved.packed()), failure
        texts: list[bytes | memoryview] = []
        for index, ((old, scanned), new) in enumerate(zip(read, moved.events(), strict=False)):
            if scanned is None:
                texts += as_text(trusted(old, momenta=new.momenta), chunk.first + index)
            else:
                changes = changes_of(scanned.graph, new.momenta)
                texts += scanned.header, rewritten(scanned.text, scanned.lines, changes)
        return Piece(sums, b"\0".join(texts)), failure

    def _read(self, chunk: Chunk) -> Iterator[tuple[Event, Scanned | None]]:
        """Each event, with its whole record if that is to be written again."""
        for index, item in enumerate(chunk.items, chunk.first):
            if self.as_hepmc and isinstance(item, Record) and isinstance(item.format, HepMC):
                with blamed(item):
                    scanned = item.format.scanned(item)
                    yield item.format.final_state(scanned, True), scanned
            else:
                yield next(Chunk(index, [item]).events(True))[1], None

    def move(self, batch: Batch, first: int) -> tuple[Batch, Sums]:
        momenta, sums = self.calibrated.move(batch, Draws.of(self.seed, first))
        return replace(batch, momenta=momenta), sums


def first_fault(batch: Batch, selection: Selection) -> tuple[int, str] | None:
    """The first event that cannot be symmetrised, and why."""
    batch = selection.seen(batch)
    selected, found = selection.slots(batch) >= 0, []
    if (faulty := selected & ~is_physical(batch.momenta)).any():
        row = np.argmax(faulty)
        cause = f"a particle has E < |p|: (px, py, pz, E) = {batch.momenta[row].tolist()}"
        found.append((int(np.searchsorted(batch.starts, row, "right")) - 1, cause))
    if len(selected) > MAX_BOSONS and (excess := batch.total(selected) > MAX_BOSONS).any():
        found.append((int(np.argmax(excess)), f"it is beyond the limit of {MAX_BOSONS:,} bosons"))
    return min(found, default=None)
