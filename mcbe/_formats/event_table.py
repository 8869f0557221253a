"""Events as a table with one row per particle, and the rows of one event together."""

import array
import bisect
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcbe._formats.event import Event, Record
from mcbe._formats.momenta import ENERGY
from mcbe._formats.table import Table
from mcbe._support.checks import FileError

EVENT = ("event", "evt", "eventnumber", "eventid", "ievent", "ev")
PDG = ("pdg", "pdgid", "pid", "pdgcode")
MASS = ("m", "mass")
# In GeV, for tables that give neither energy nor mass.
MASSES = {211: 0.13957, 111: 0.13498, 321: 0.49368, 311: 0.49761, 310: 0.49761, 130: 0.49761}
MASSES |= {221: 0.54786, 22: 0.0}


def holds_events(table: Table) -> bool:
    return table.column(*EVENT) is not None and table.column(*PDG) is not None


@dataclass(frozen=True)
class EventTable:
    """Columns: event, pdg, px, py, pz, and optionally E or mass, status, weight and direct."""

    table: Table

    def __post_init__(self) -> None:
        if missing := [name for name in ("px", "py", "pz") if self.table.column(name) is None]:
            raise FileError(f"{self.table.path} lacks the columns {', '.join(missing)}")

    def records(self, path: Path) -> Iterator[Record]:
        column, seen = self.table.column(*EVENT) or 0, _Labels()
        groups = itertools.groupby(self.table.rows(), lambda row: row[1][column : column + 1])
        for cell, group in groups:
            rows, label = list(group), "".join(cell)
            if not label:
                raise FileError(f"line {rows[0][0]} has no event label")
            if seen.repeats(label):
                raise FileError(
                    f"line {rows[0][0]} returns to event {label}; sort the table by event, "
                    "and give joined files distinct event numbers"
                )
            yield Record(self, label, rows, 300 * len(rows))

    def parse(self, record: Record, origins: bool) -> Event:
        table = self.table

        def values(*aliases: str) -> np.ndarray | None:
            column = table.column(*aliases)
            if column is None:
                return None
            cells = [table.number(line, cells, column) for line, cells in record.text]
            return np.array(cells) * table.units[column]

        pdg, status, direct = np.asarray(values(*PDG)), values("status"), values("direct")
        p = np.column_stack([np.asarray(values(name)) for name in ("px", "py", "pz")])
        energy, weights = values(*ENERGY), values("weight", "eventweight")
        if energy is None:
            mass = values(*MASS)
            mass = np.array([MASSES.get(abs(code), 0.0) for code in pdg]) if mass is None else mass
            energy = np.sqrt((p**2).sum(axis=1) + mass**2)
        if weights is not None and np.ptp(weights):
            raise ValueError("its rows have different weights, but a weight belongs to the event")
        # A row with PDG code 0 stands for an event without particles.
        keep = (pdg != 0) & (True if status is None else status == 1)
        return Event(
            pdg[keep],
            np.column_stack([p, energy])[keep],
            number=event_number(record.label),
            weight=1.0 if weights is None else weights[0],
            primary=None if direct is None else direct[keep] != 0,
        )


def event_number(label: str) -> int | str:
    label = re.sub(r"^(-?\d+)[.,]0+$", r"\1", label)
    whole = label.removeprefix("-").isdecimal() and len(label) < 19 and str(int(label)) == label
    return int(label) if whole else label


class _Labels:
    """The labels met so far, at eight bytes each for as long as they are rising numbers."""

    def __init__(self) -> None:
        self._rising = array.array("q")
        self._others: set[int | str] = set()

    def repeats(self, label: str) -> bool:
        number = event_number(label)
        if isinstance(number, int):
            if not self._rising or number > self._rising[-1]:
                self._rising.append(number)
                return False
            if self._rising[bisect.bisect_left(self._rising, number)] == number:
                return True
        known = number in self._others
        self._others.add(number)
        return known
