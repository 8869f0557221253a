"""Events as a text table with one row per particle, and the rows of one event together."""

import itertools
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcbe._formats.columnar.columns import (
    SEVERAL_RUNS,
    TIME_STEPS,
    Labels,
    assemble,
    event_number,
    has_several_runs,
)
from mcbe._formats.columnar.roles import NO_STATUS, PER_PARTICLE, ROLES, Layout
from mcbe._formats.record import Record
from mcbe._particles.event import Event
from mcbe._support.checks import Array, FileError, choice
from mcbe._text.evidence import assumption
from mcbe._text.header import plain_name
from mcbe._text.lines import Truncated, blocks, numbered
from mcbe._text.numbers import Kind, plain_rows
from mcbe._text.streams import Input
from mcbe._text.table import Table

# A table shorter than this many bytes is not worth a kernel. A longer one is read in such pieces.
_PIECE = 1 << 20
# About what a row takes in memory, once it is cut into cells.
_ROW_BYTES = 300


class _Plain(NamedTuple):
    """Events, and how many rows and bytes they took."""

    events: list[Event]
    rows: int
    length: int


def _failing(error: Exception) -> Iterator[bytes]:
    yield b""
    raise error


@dataclass(frozen=True)
class EventTable:
    table: Table
    layout: Layout
    name = "text table"

    @cached_property
    def roles(self) -> dict[str, int]:
        """Each role's column."""
        names = ROLES | {
            choice("role", role, ROLES): (
                choice("column", plain_name(name), self.table.names or ()),
            )
            for role, name in (self.layout.columns or {}).items()
        }
        found = {role: self.table.column(*aliases) for role, aliases in names.items()}
        unused = ("mother", "ensemble", *(() if found["px"] is None else ("pt", "eta", "phi")))
        return {r: c for r, c in found.items() if c is not None and r not in unused}

    @property
    def has_momenta(self) -> bool:
        return any(self.roles.keys() >= axes for axes in ({"px", "py", "pz"}, {"pt", "eta", "phi"}))

    def records(self, path: Input) -> Iterator[Record | Event | str]:
        said = 0
        for item in self._records():
            yield from self.table.doubts[said:]  # Reading the rows adds to them.
            said = len(self.table.doubts)
            yield item
        yield from self.table.doubts[said:]

    def _records(self) -> Iterator[Record | Event | str]:
        if self.layout.statuses is not None and "status" not in self.roles:
            raise FileError(NO_STATUS)
        if "pdg" not in self.roles:
            yield assumption(
                "the table has no pdg column",
                "every row is taken as a π⁺",
                "if it has another name, give --column pdg=NAME",
            )
        if "event" not in self.roles:
            yield assumption(
                "the table has no event column",
                "it is taken as one event",
                "if it has another name, give --column event=NAME",
            )
            axes = [self.roles[axis] for axis in ("px", "py", "pz") if axis in self.roles]
            rows = self.table.without_sum(list(self.table.rows()), axes)
            yield Record(self, "0", rows, _ROW_BYTES * len(rows))
            return
        seen = Labels()
        first, rest = yield from self._plain_events(seen)
        column = self.roles["event"]
        rows_left = self.table.rows(numbered(rest, first))
        for cell, group in itertools.groupby(rows_left, lambda row: row[1][column : column + 1]):
            rows, label = list(group), "".join(cell)
            if not label:
                raise FileError(f"line {rows[0][0]} has no event label")
            seen.admit(event_number(label), f"line {rows[0][0]}")
            own = self.roles.get("label", column)
            yield Record(self, "".join(rows[0][1][own : own + 1]), rows, _ROW_BYTES * len(rows))

    def _plain_events(self, seen: Labels) -> Generator[Event, None, tuple[int, Iterator[bytes]]]:
        """The events for as long as all is plain numbers, which a kernel reads.

        Return the number of the line from which the careful reader takes over, and the text.
        """
        source, line, text = blocks(self.table.path), 1, b""
        try:
            for block in source:
                text += block
                while line < self.table.first_line and b"\n" in text:
                    line, text = line + 1, text.partition(b"\n")[2]
                if line < self.table.first_line or len(text) < _PIECE:
                    continue
                if not (found := self._whole_events(text, seen)):
                    break
                yield from found.events
                line, text = line + found.rows, text[found.length :]
        except Truncated as error:
            source = _failing(error)
        return line, itertools.chain([text], source)

    def _whole_events(self, text: bytes, seen: Labels) -> _Plain | None:
        """All but the last event, which may go on. None leaves any fault to be found by line."""
        plain = self.table.decimal == "." and "step" not in self.roles
        numbers = plain and plain_rows(text, self.table.delimiter, self._kinds)
        if not numbers:
            return None
        columns = {r: numbers.values[c] * self.table.units[c] for r, c in self.roles.items()}
        ends = np.flatnonzero(np.diff(columns["event"])) + 1
        if not len(ends):
            return None
        starts, counts = np.append(0, ends[:-1]), np.diff(ends, prepend=0)
        columns = {"pdg": np.full(ends[-1], 211)} | {r: x[: ends[-1]] for r, x in columns.items()}
        weights = columns.get("weight", np.ones(ends[-1]))
        own, labels = (
            columns.get(r, columns["event"])[starts].astype(int) for r in ("event", "label")
        )
        if (weights != weights[starts].repeat(counts)).any() or not seen.are_rising(own):
            return None
        if "run" in columns and has_several_runs(columns["run"], starts, counts):
            return None
        try:
            events = list(
                assemble(
                    columns, counts, labels.tolist(), weights[starts], False, self.layout.statuses
                )
            )
        except ValueError:
            return None
        seen.admit_rising(own)
        return _Plain(events, int(ends[-1]), int(numbers.starts[ends[-1]]))

    @cached_property
    def _kinds(self) -> Array:
        kinds, special = (
            np.full(self.table.width, Kind.SKIPPED.value),
            {"event": Kind.LABEL, "label": Kind.LABEL},
        )
        special |= dict.fromkeys(("distance", "ancestor_width", "decayed_width"), Kind.UNBOUNDED)
        for role, column in self.roles.items():
            kinds[column] = special.get(role, Kind.FINITE)
        return kinds

    def parse(self, record: Record, origins: bool) -> Event:
        rows, roles = record.text, self.roles
        columns = {r: self.table.numbers(rows, c) for r, c in roles.items() if r in PER_PARTICLE}
        columns.setdefault("pdg", np.full(len(rows), 211))
        if "step" in roles and np.ptp(self.table.numbers(rows, roles["step"])):
            raise ValueError(TIME_STEPS)
        if (run := roles.get("run")) is not None and len(
            {"".join(c[run : run + 1]) for _, c in rows}
        ) > 1:
            raise ValueError(SEVERAL_RUNS)
        weights = self.table.numbers(rows, roles["weight"]) if "weight" in roles else np.ones(1)
        if np.ptp(weights):
            raise ValueError("its rows have different weights, but a weight belongs to the event")
        label = [event_number(record.label)]
        return next(
            assemble(
                columns, np.array([len(rows)]), label, weights[:1], origins, self.layout.statuses
            )
        )
