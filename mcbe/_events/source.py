"""A stream of events, from any input."""

from __future__ import annotations

import inspect
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._events.adapters import as_events, is_table
from mcbe._events.chunks import CHUNK_BYTES, Chunk, events_in, in_chunks
from mcbe._events.files import STANDARD_INPUT, events_written, expand, recorded_settings
from mcbe._formats import recognise
from mcbe._formats.columnar.files import Columnar
from mcbe._formats.columnar.roles import Layout
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.les_houches import LesHouches
from mcbe._formats.record import Format, Record
from mcbe._particles import particles
from mcbe._particles.event import ONE_VERTEX, SHIFTED, Event, notes_of
from mcbe._support.checks import FileError, count
from mcbe._support.spool import Spool
from mcbe._support.threads import limited_threads, meanwhile
from mcbe._text.lines import fingerprint
from mcbe._text.streams import Input, Pipe, as_input

# The most threads that parse events. More would only wait for the part of the work that is Python.
_MOST_THREADS = 4
# The most events to draw from a function, since a few numbers for each stay in memory.
MAX_DRAWS = 10**8
# What the events can tell, such as their ancestry, is judged from this many of the first.
PROBED_EVENTS = 50
# Fewer are probed once they hold this many particles, since large events are slow to parse.
_PROBED_PARTICLES = 50_000
# Later events are parsed by workers. One in this many is also parsed here, to notice any doubt that
# it raises.
_SPOT_CHECK = 256


class Unread:
    """An iterator that, until it has `started`, lets a `Source` read what it was `given`."""

    given: Any
    layout: Layout
    started: bool


def _called(function: Any, times: int, rng: np.random.Generator | None) -> Iterator[Any]:
    try:
        options = {"rng": rng} if "rng" in inspect.signature(function).parameters else {}
    except ValueError:  # Compiled callables can lack a signature.
        options = {}
    return (function(**options) for _ in range(times))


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
        self.limit: int | None = None  # The events beyond this many are not read.
        self.warnings: list[str] = []
        self.notes: set[str] = (
            set()
        )  # On the events seen here, also those that only some uses mind.
        self.inputs: list[Input] = []
        self._events: Iterable[Any] = ()
        self._formats: dict[int, Format] = {}
        self._recorded: dict[int, dict[str, Any]] = {}
        # A stream that has started, or an earlier result, still reads its own files.
        self._behind: list[Path] = list(getattr(events, "_files", ()))
        self._repeated = isinstance(events, Unread)
        if isinstance(events, Unread) and not events.started:
            events, self.layout = events.given, events.layout
        if isinstance(events, str | os.PathLike | Pipe):
            events = [events]
        listed = isinstance(events, list | tuple) and len(events) > 0
        if listed and all(isinstance(name, str | os.PathLike | Pipe) for name in events):
            for name in events:
                self.inputs += [name] if isinstance(name, Pipe) else map(as_input, expand(name))
            if len(set(map(os.path.realpath, self.paths))) < len(self.paths):
                raise ValueError("a file is given twice, so its events would count twice")
            self._report_layout(self.format(0))
        elif is_table(events) or isinstance(events, Event):
            self._events = [events]
            self._report_layout(None)
        elif isinstance(events, Iterable):
            self._events = events
            self._report_layout(None)
            self.warnings += getattr(events, "warnings", ())
        else:
            raise TypeError(
                "events must be paths, an iterable of events, a DataFrame or an Awkward array, "
                f"got {type(events).__name__}"
            )
        self._kept = Spool[Event]()
        self._fingerprint: Callable[[], str] = partial(fingerprint, self.paths)
        self._live: Iterator[Event] | None = None
        self._failure: Exception | None = None
        if isinstance(self._events, Iterator):
            self._live = as_events(self._events, self.layout, origins)

    def _report_layout(self, format_: Format | None) -> None:
        """Warn of reading options that this format cannot use. None stands for events in memory."""
        if not self._repeated:
            recognise.report_unused(self.layout, format_)

    @classmethod
    def first(
        cls, events: Any, draws: int | None, rng: np.random.Generator | None, twice: bool = False
    ) -> Source:
        """The first `draws` events with their origins, from a callable or any other input."""
        draws = None if draws is None else count("draws", draws, most=MAX_DRAWS)
        if callable(events):
            if draws is None:
                raise ValueError("a callable needs draws=, the number of events to ask it for")
            return cls(_called(events, draws, rng), origins=True, twice=twice)
        source = cls(events, origins=True, twice=twice)
        source.limit = draws
        return source

    @property
    def paths(self) -> list[Path]:
        return [path for path in self.inputs if isinstance(path, Path)]

    @property
    def is_in_files(self) -> bool:
        return bool(self.paths) and self.paths == self.inputs

    @property
    def is_scanned(self) -> bool:
        """Whether it is HepMC3 files, which threads can parse ahead."""
        return self.is_in_files and self.format(0) == HepMC(3)

    @property
    def protected(self) -> list[Path]:
        """The files that no output may replace."""
        piped = any(isinstance(x, Pipe) and x.is_standard_input for x in self.inputs)
        return [*self.paths, *([STANDARD_INPUT] if piped else []), *self._behind]

    @property
    def name(self) -> str | None:
        names = [path.name for path in self.inputs]
        return ", ".join(names if len(names) <= 3 else [*names[:3], "…"]) or None

    def fingerprint(self) -> str | None:
        """A hash of the input, if all of it is in regular files."""
        return self._fingerprint() if self.is_in_files else None

    def hash_ahead(self, jobs: int | None) -> None:
        """Start on the `fingerprint` now, if there is a core to spare."""
        if self.is_in_files:
            with limited_threads(jobs):
                self._fingerprint = meanwhile(self._fingerprint)

    def suits_threads(self, jobs: int | None = None) -> bool:
        """Whether reading is compiled, so that threads beat processes, which start and copy."""
        formats = map(self.format, range(len(self.inputs)))
        compiled = all(isinstance(format_, Columnar) or format_ == HepMC(3) for format_ in formats)
        return compiled and (jobs or 0) <= _MOST_THREADS

    def format(self, index: int) -> Format:
        if index not in self._formats:
            self._formats[index] = recognise.require_format(self.inputs[index], self.layout)
        return self._formats[index]

    def doubt(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            warnings.warn(text, stacklevel=2)

    def items(self, *, peeking: bool = False) -> Iterator[Record | Event]:
        return itertools.islice(self._all_items(peeking), self.limit)

    def _all_items(self, peeking: bool) -> Iterator[Record | Event]:
        keep = peeking or self.twice
        for index, path in enumerate(self.inputs):
            format_ = self.format(index)
            if isinstance(path, Pipe):
                path.keep = keep
            yield from self._items_of(index, path, format_)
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

    def _items_of(self, index: int, path: Input, format_: Format) -> Iterator[Record | Event]:
        """One input's items. Doubts are noted as they come, and missing events at the end."""
        events = 0
        for item in recognise.records(path, format_):
            if isinstance(item, str):
                self.doubt(item)
                continue
            if isinstance(item, Event):
                self._note(item, path.name)
            elif events % _SPOT_CHECK == 0 and (index or events):
                with suppress(ValueError):  # Whoever parses it next will report that.
                    self._note(item.format.parse(item, self.origins), path.name)
            events += 1
            yield item
        with suppress(ValueError):  # Settings that cannot be read are reported by `settings`.
            # The start of a pipe is gone by now, unless its settings were asked for in time.
            known = isinstance(path, Path) or index in self._recorded
            if known and events < (written := events_written(self._settings_of(index))):
                self.doubt(
                    f"{path} has {events:,} events, but mcbe wrote {written:,}; it was cut short, "
                    "or events were removed"
                )

    def _note(self, event: Event, name: str) -> None:
        """Warn once of each assumption that an event's reader made."""
        for note in notes_of(event):
            if note not in self.notes:
                self.notes.add(note)
                if note not in (SHIFTED, ONE_VERTEX):
                    self.doubt(f"{name}: {note}")

    def _settings_of(self, index: int) -> dict[str, Any]:
        if index not in self._recorded:
            self._recorded[index] = recorded_settings(self.inputs[index], self.format(index))
        return self._recorded[index]

    def peek(self, *, threads: bool = False, strict: bool = False) -> Iterator[Event]:
        """The events from the start, without using them up, until one cannot be read.

        Unless `strict`, that is no error here. Reading will meet it again, once the events before
        it are safe.
        """
        try:
            if threads:
                yield from events_in(self.chunks(peeking=True), self.origins, threads=True)
            else:
                for index, item in enumerate(self.items(peeking=True)):
                    yield next(Chunk(index, [item]).events(self.origins))[1]
        except ValueError:
            if strict:
                raise

    def probe(self) -> list[Event]:
        """The first few events, after noting any doubts that they raise."""
        events, size = [], 0
        for event in itertools.islice(self.peek(), PROBED_EVENTS):
            events.append(event)
            self._note(event, self.name or "the input")
            if (size := size + len(event.pdg)) > _PROBED_PARTICLES:
                break
        pdg = np.concatenate([np.zeros(0, int), *(event.pdg for event in events)])
        if not particles.are_hadrons(pdg).any():
            text = f"{self.name or 'the input'} has only partons and no hadrons; hadronise it first"
            if self.inputs and len(pdg) and isinstance(self.format(0), LesHouches):
                raise FileError(text)
            if particles.is_parton(pdg).any():
                self.doubt(text)
        return events

    def chunks(
        self, skip: int = 0, *, peeking: bool = False, most_bytes: int = CHUNK_BYTES
    ) -> Iterator[Chunk]:
        return in_chunks(
            itertools.islice(self.items(peeking=peeking), skip, None), skip, most_bytes
        )

    def events(self) -> Iterator[Event]:
        return events_in(self.chunks(), self.origins, threads=self.is_scanned)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What mcbe recorded with these events, if it wrote them."""
        found = [self._settings_of(index) for index in range(len(self.inputs))]
        keys = ("mcbe_format", "sigma", "species", "direct", "metric", "alpha", "strength")
        if any(entry.get(key) != found[0].get(key) for entry in found for key in keys):
            self.doubt("the files were made with different settings")
        if not found:
            return dict(getattr(self._events, "settings", {}))
        doubts = dict.fromkeys(text for entry in found for text in entry.get("warnings", ()))
        return found[0] and found[0] | {"warnings": list(doubts)}
