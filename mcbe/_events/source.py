"""A stream of events, cut into chunks that can travel to a worker."""

from __future__ import annotations

import glob
import itertools
import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.adapters import as_events, is_table
from mcbe._formats import recognise
from mcbe._formats.columnar.columns import Layout
from mcbe._formats.columnar.files import Columnar
from mcbe._formats.hepmc import writing as hepmc_writer
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.les_houches import LesHouches
from mcbe._formats.record import Format, Record
from mcbe._particles import particles
from mcbe._particles.event import SHIFTED, Event, notes_of, trusted
from mcbe._storage.outputs import read_settings
from mcbe._storage.versions import check_stamp
from mcbe._support.checks import FileError
from mcbe._support.spool import Spool
from mcbe._text.lines import fingerprint, head
from mcbe._text.streams import Input, Pipe, as_input

CHUNK_BYTES = 1 << 20
CHUNK_EVENTS = 128
# What the events can tell, such as their ancestry, is judged from this many.
PROBED_EVENTS = 50
_OWN_FORMATS = ("weights", "generated", "unweighted", "symmetrised")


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
    return item.size if isinstance(item, Record) else 300 * len(item.pdg)


def _expand(name: str | os.PathLike[str]) -> list[Path]:
    """A file, or those that match a pattern, with run2 before run10."""
    text = os.fspath(name)
    if os.path.exists(text) or not glob.has_magic(text):
        return [Path(text)]
    found = sorted(glob.glob(text), key=lambda x: re.sub(r"\d+", lambda d: d[0].zfill(20), x))
    if not found:
        raise FileNotFoundError(f"no file matches {text}")
    return [Path(entry) for entry in found]


class Source:
    """Files, pipes, a table, or an iterable of events.

    With `twice`, what could be read only once is kept in a temporary file.
    """

    def __init__(
        self,
        events: Any,
        *,
        origins: bool = False,
        twice: bool = False,
        layout: Layout = Layout(),  # noqa: B008
    ) -> None:
        self.origins, self.twice, self.layout = origins, twice, layout
        self.warnings: list[str] = []
        self.shifted = False  # Whether the events probed have Pythia's own Bose-Einstein shifts.
        self.inputs: list[Input] = []
        self._events: Iterable[Any] = ()
        self._formats: dict[int, Format] = {}
        if isinstance(events, _Stream) and not events.started:
            events, self.layout = events.given, events.layout
        if isinstance(events, str | os.PathLike | Pipe):
            events = [events]
        listed = isinstance(events, list | tuple) and len(events) > 0
        if listed and all(isinstance(name, str | os.PathLike | Pipe) for name in events):
            for name in events:
                self.inputs += [name] if isinstance(name, Pipe) else map(as_input, _expand(name))
            if len(set(map(os.path.realpath, self.paths))) < len(self.paths):
                raise ValueError("a file is given twice, so its events would count twice")
            self.format(0)
        elif is_table(events) or isinstance(events, Event):
            self._events = [events]
        elif isinstance(events, Iterable):
            self._events = events
            self.warnings += getattr(events, "warnings", ())
        else:
            raise TypeError(
                "events must be paths, an iterable of events, a DataFrame or an Awkward array, "
                f"got {type(events).__name__}"
            )
        self._kept = Spool[Event]()
        self._live: Iterator[Event] | None = None
        self._failure: Exception | None = None
        if isinstance(self._events, Iterator):
            self._live = as_events(self._events, self.layout, origins)

    @property
    def paths(self) -> list[Path]:
        return [path for path in self.inputs if isinstance(path, Path)]

    @property
    def name(self) -> str | None:
        return (
            ", ".join(path.name for path in self.inputs[:3]) + ", …" * (len(self.inputs) > 3)
            or None
        )

    def fingerprint(self) -> str | None:
        """A hash of the input, if all of it is in regular files."""
        return fingerprint(self.paths) if self.paths and self.paths == self.inputs else None

    def format(self, index: int) -> Format:
        if index not in self._formats:
            self._formats[index] = recognise.require_format(self.inputs[index], self.layout)
        return self._formats[index]

    def doubt(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            warnings.warn(text, stacklevel=2)

    def items(self, *, peeking: bool = False) -> Iterator[Record | Event]:
        keep = peeking or self.twice
        for index, path in enumerate(self.inputs):
            format_ = self.format(index)
            if isinstance(path, Pipe):
                path.keep = keep
            for item in recognise.records(path, format_):
                if isinstance(item, str):
                    self.doubt(item)
                else:
                    yield item
        if self._live is None:
            yield from as_events(self._events, self.layout, self.origins)
            return
        yield from self._kept
        while self._failure is None:
            try:
                event = next(self._live)
            except StopIteration:
                return
            except Exception as error:
                self._failure = error
            else:
                self._kept.extend([event] if keep else [])
                yield event
        raise self._failure

    def peek(self) -> Iterator[Event]:
        """The events from the start, without using them up, until one cannot be read."""
        try:
            for index, item in enumerate(self.items(peeking=True)):
                yield next(Chunk(index, [item]).events(self.origins))[1]
        except ValueError:
            return  # Reading will meet it again, after the events before it are safe.

    def probe(self) -> list[Event]:
        """The first few events, after noting any doubts that they raise."""
        events, size = [], 0
        for event in itertools.islice(self.peek(), PROBED_EVENTS):
            events.append(event)
            self.shifted |= SHIFTED in notes_of(event)
            for note in set(notes_of(event)) - {SHIFTED}:
                self.doubt(f"{self.name or 'the input'}: {note}")
            if (size := size + len(event.pdg)) > 50_000:
                break
        pdg = np.concatenate([np.zeros(0, int), *(event.pdg for event in events)])
        if not particles.is_hadron(pdg).any():
            text = f"{self.name or 'the input'} has only partons and no hadrons; hadronise it first"
            if self.inputs and len(pdg) and isinstance(self.format(0), LesHouches):
                raise FileError(text)
            if particles.is_parton(pdg).any():
                self.doubt(text)
        return events

    def chunks(self, skip: int = 0) -> Iterator[Chunk]:
        """If reading fails, the events before the failure still come out."""
        chunk, size = Chunk(skip, []), 0
        try:
            for item in itertools.islice(self.items(), skip, None):
                chunk.items.append(item)
                size += _size(item)
                if size >= CHUNK_BYTES or len(chunk.items) == CHUNK_EVENTS:
                    yield chunk
                    chunk, size = Chunk(chunk.first + len(chunk.items), []), 0
        except Exception:
            yield chunk
            raise
        if chunk.items:
            yield chunk

    def events(self) -> Iterator[Event]:
        for chunk in self.chunks():
            yield from (event for _, event in chunk.events(self.origins))

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What mcbe recorded with these events, if it wrote them."""
        found = [self._settings(index) for index in range(len(self.inputs))]
        keys = ("mcbe_format", "sigma", "species", "direct", "metric", "alpha", "strength")
        if any(entry.get(key) != found[0].get(key) for entry in found for key in keys):
            self.doubt("the files were made with different settings")
        if not found:
            return dict(getattr(self._events, "settings", {}))
        doubts = dict.fromkeys(text for entry in found for text in entry.get("warnings", ()))
        return found[0] and found[0] | {"warnings": list(doubts)}

    def _settings(self, index: int) -> dict[str, Any]:
        path, format_ = self.inputs[index], self.format(index)
        if isinstance(format_, HepMC):
            text = hepmc_writer.stored_settings(head(path, 1 << 20).partition(b"\nE ")[0] + b"\n")
        elif isinstance(format_, Columnar) and isinstance(path, Path):
            try:
                text = format_.guarded(format_.settings, path)
            except FileError as error:
                raise FileError(f"{path}: {error}") from None
        else:
            return read_settings(Path(str(path)), head(path, 1 << 16), *_OWN_FORMATS) or {}
        if text is None:
            return {}
        check_stamp(stored := json.loads(text), Path(str(path)), *_OWN_FORMATS)
        return dict(stored)


class _Stream(Iterator[Event]):
    """An iterator that, until it starts, lets mcbe's own functions read the input themselves."""

    def __init__(self, given: Any, layout: Layout) -> None:
        self.layout, self.started = layout, False
        self._source = Source(given, origins=True, layout=layout)
        self.given = self._source.inputs or given
        self._events = self._read()

    def _read(self) -> Iterator[Event]:
        self._source.probe()
        yield from self._source.events()

    def __next__(self) -> Event:
        self.started = True
        return next(self._events)

    def close(self) -> None:
        self.started, self._events = True, iter(())


def read_events(
    path: Any,
    *,
    tree: str | None = None,
    collection: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Iterator[Event]:
    """Stream the final states of any input that mcbe knows.

    Parameters
    ----------
    path
        A file, plain or compressed; a list or a pattern of files; a named pipe, or "-" for
        standard input. Events in memory, as `weigh` takes them, are converted too.
    tree, collection
        The ROOT tree, and the prefix of the particles' columns, where there are several.
    columns
        The names of columns that are not recognised, as in ``{"pdg": "type", "px": "p1"}``.

    Returns
    -------
    An iterator of `Event`. It can be given to `weigh` and the others in place of the path.

    Raises
    ------
    ValueError
        For a malformed or cut event, with its place.
    ImportError
        If the format needs an extra that is not installed.

    Examples
    --------
    >>> table = dict(event=[1, 1, 2], pdg=[211] * 3, px=[1, 2, 3], py=[0] * 3, pz=[0] * 3)
    >>> [len(event.pdg) for event in mcbe.read_events(table)]
    [2, 1]
    """
    return _Stream(path, Layout(tree, collection, columns))
