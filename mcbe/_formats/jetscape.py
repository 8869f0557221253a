"""JETSCAPE's final-state text."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._formats.columnar.columns import assemble, event_number
from mcbe._formats.particle_rows import filled, numbers, record
from mcbe._formats.record import Record
from mcbe._particles.event import Event
from mcbe._support.checks import FileError
from mcbe._text.streams import Input


@dataclass(frozen=True)
class Jetscape:
    """Every listed hadron is final, but a negative status marks a hole left in the medium."""

    weight: float = 1.0
    name = "JETSCAPE final state"

    def records(self, path: Input) -> Iterator[Record | str]:
        head: dict[str, str] = {}
        rows: list[tuple[int, str]] = []
        number, start, closed = 0, 0, False
        for number, line in filled(path):
            words = line.split()
            if not words[0].startswith("#"):
                if not head or words[0] != str(len(rows)):
                    raise FileError(f"line {number} is out of order: {line.strip()[:80]}")
                rows.append((number, line))
            elif words[1:2] in (["Event"], ["sigmaGen"], ["JETSCAPE_FINAL_STATE"]):
                if head:
                    declared, weight = numbers(
                        [(start, f"{head['N_hadrons']} {head['weight']}")], 2
                    )[0]
                    if len(rows) != declared:
                        yield "events list other numbers of hadrons than they declare"
                    yield record(Jetscape(weight), head["Event"], rows)
                closed, rows, start = words[1] == "sigmaGen", [], number
                head = (
                    dict(zip(words[1::2], words[2::2], strict=False)) if words[1] == "Event" else {}
                )
                if "N_partons" in head:
                    raise FileError("it has only partons; give the file of final-state hadrons")
                if head and not head.keys() >= {"weight", "N_hadrons"}:
                    raise FileError(f"line {number} is incomplete")
        if not closed:
            raise FileError(f"the file ends at line {number}, before its closing sigmaGen line")

    def parse(self, record: Record, origins: bool) -> Event:
        values = numbers(record.text, 7)
        columns = dict(zip(("pdg", "status", "E", "px", "py", "pz"), values.T[1:], strict=True))
        columns["status"] = columns["status"] >= 0
        size, label = np.array([len(values)]), [event_number(record.label)]
        return next(assemble(columns, size, label, np.array([self.weight]), origins))
