"""Events as a text table with one row per particle, and the rows of one event together."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcbe._formats.columnar.columns import (
    PER_PARTICLE,
    ROLES,
    Labels,
    Layout,
    assemble,
    event_number,
)
from mcbe._formats.record import Record
from mcbe._particles.event import Event
from mcbe._support.checks import FileError, choice
from mcbe._text.streams import Input
from mcbe._text.table import Table, plain_name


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
        unused = ("mother", *(() if found["px"] is None else ("pt", "eta", "phi")))
        return {r: c for r, c in found.items() if c is not None and r not in unused}

    @property
    def has_momenta(self) -> bool:
        return any(self.roles.keys() >= axes for axes in ({"px", "py", "pz"}, {"pt", "eta", "phi"}))

    def records(self, path: Input) -> Iterator[Record | str]:
        if "pdg" not in self.roles:
            yield "the table has no pdg column, so every row is taken as a π⁺"
        if "event" not in self.roles:
            yield "the table has no event column, so it is taken as one event"
            rows = list(self.table.rows())
            yield Record(self, "0", rows, 300 * len(rows))
            return
        column, seen = self.roles["event"], Labels()
        groups = itertools.groupby(self.table.rows(), lambda row: row[1][column : column + 1])
        for cell, group in groups:
            rows, label = list(group), "".join(cell)
            if not label:
                raise FileError(f"line {rows[0][0]} has no event label")
            seen.admit(event_number(label), f"line {rows[0][0]}")
            own = self.roles.get("label", column)
            yield Record(self, "".join(rows[0][1][own : own + 1]), rows, 300 * len(rows))

    def parse(self, record: Record, origins: bool) -> Event:
        rows, roles = record.text, self.roles
        columns = {r: self.table.numbers(rows, c) for r, c in roles.items() if r in PER_PARTICLE}
        columns.setdefault("pdg", np.full(len(rows), 211))
        weights = self.table.numbers(rows, roles["weight"]) if "weight" in roles else np.ones(1)
        if np.ptp(weights):
            raise ValueError("its rows have different weights, but a weight belongs to the event")
        label = [event_number(record.label)]
        return next(assemble(columns, np.array([len(rows)]), label, weights[:1], origins))
