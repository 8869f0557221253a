"""Pieces of a stream of events, which can travel to a worker."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mcbe._formats import recognise
from mcbe._formats.record import Record
from mcbe._particles.event import Event, trusted
from mcbe._support.threads import thread_map

# A worker gets about this much text at a time: enough to outweigh sending it.
CHUNK_BYTES = 1 << 20
# Threads take turns at Python's lock between kernels, so they get longer chunks.
THREADS_CHUNK_BYTES = 1 << 22
# A chunk ends at this many events too, so that small but slow ones are shared out evenly.
CHUNK_EVENTS = 128
# Events in memory count as this many bytes for each particle, like the rows of a table.
_PARTICLE_BYTES = 300


class Chunk(NamedTuple):
    """Consecutive events from position `first` on. Those from a text file are not yet parsed."""

    first: int
    items: list[Record | Event]

    def events(self, origins: bool) -> Iterator[tuple[int, Event]]:
        for index, item in enumerate(self.items, self.first):
            event = recognise.parse(item, origins) if isinstance(item, Record) else item
            yield index, trusted(event, number=index) if event.number is None else event

    def describe(self, index: int) -> str:
        return recognise.describe(self.items[index - self.first], index)


def _size(item: Record | Event) -> int:
    return item.size if isinstance(item, Record) else _PARTICLE_BYTES * len(item.pdg)


def in_chunks(items: Iterable[Record | Event], first: int, most_bytes: int) -> Iterator[Chunk]:
    """Cut a stream into chunks. If reading fails, the events before the failure still come out."""
    chunk, size = Chunk(first, []), 0
    try:
        for item in items:
            chunk.items.append(item)
            size += _size(item)
            if size >= most_bytes or len(chunk.items) == CHUNK_EVENTS:
                yield chunk
                chunk, size = Chunk(chunk.first + len(chunk.items), []), 0
    except Exception:
        yield chunk
        raise
    if chunk.items:
        yield chunk


def events_in(chunks: Iterable[Chunk], origins: bool, *, threads: bool) -> Iterator[Event]:
    """A chunk's events, up to the first that cannot be parsed. `threads` may share the parsing."""

    def parsed(chunk: Chunk) -> tuple[list[Event], ValueError | None]:
        events: list[Event] = []
        try:
            events.extend(event for _, event in chunk.events(origins))
        except ValueError as error:
            return events, error
        return events, None

    for events, error in thread_map(parsed, chunks, worthwhile=threads):
        yield from events
        if error is not None:
            raise error
