"""A stream of events, cut into chunks that can travel to a worker."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mcbe._events.adapters import as_events, is_awkward
from mcbe._formats import recognise
from mcbe._formats.event import Event, Record

CHUNK_BYTES = 1 << 20
CHUNK_EVENTS = 128


class Chunk(NamedTuple):
    """Consecutive events from position `first` on. Those from a file are not yet parsed."""

    path: Path | None
    first: int
    items: list[Record | Event]

    def events(self, origins: bool) -> Iterator[tuple[int, Event]]:
        for index, item in enumerate(self.items, self.first):
            if isinstance(item, Record):
                assert self.path is not None
                item = recognise.parse(self.path, item, index, origins)
            yield index, replace(item, number=index) if item.number is None else item


class Source:
    """A path, an Awkward array or an iterable of events. Only the first two can be read twice."""

    def __init__(self, events: Any, *, origins: bool = False) -> None:
        self.origins = origins
        self.path = Path(events) if isinstance(events, str | os.PathLike) else None
        if self.path is not None:
            self._format = recognise.require_format(self.path)
        elif is_awkward(events) or isinstance(events, Event | Mapping):
            self._events: Iterable[Any] = [events]
        elif isinstance(events, Iterable):
            self._events = events
        else:
            raise TypeError(
                "events must be a path, an iterable of events or an Awkward array, "
                f"got {type(events).__name__}"
            )

    def items(self) -> Iterator[Record | Event]:
        if self.path is not None:
            return recognise.records(self.path, self._format)
        return (event for thing in self._events for event in as_events(thing, self.origins))

    def peek(self, count: int) -> list[Event]:
        """The first few events, without using them up."""
        if self.path is None and isinstance(self._events, Iterator):
            items = self.items()
            first = list(itertools.islice(items, count))
            self._events = itertools.chain(first, items)
        else:
            first = list(itertools.islice(self.items(), count))
        return [event for _, event in Chunk(self.path, 0, first).events(self.origins)]

    def chunks(self, skip: int = 0) -> Iterator[Chunk]:
        """If reading fails, the events before the failure still come out."""
        chunk, size = Chunk(self.path, skip, []), 0
        try:
            for item in itertools.islice(self.items(), skip, None):
                chunk.items.append(item)
                size += item.size if isinstance(item, Record) else 300 * len(item.pdg)
                if size >= CHUNK_BYTES or len(chunk.items) == CHUNK_EVENTS:
                    yield chunk
                    chunk, size = Chunk(self.path, chunk.first + len(chunk.items), []), 0
        except Exception:
            yield chunk
            raise
        if chunk.items:
            yield chunk

    def events(self) -> Iterator[Event]:
        for chunk in self.chunks():
            yield from (event for _, event in chunk.events(self.origins))


def read_events(path: str | os.PathLike[str]) -> Iterator[Event]:
    """Stream the final states of a HepMC, OSCAR, UrQMD or table file, plain or compressed."""
    return Source(os.fspath(path), origins=True).events()
