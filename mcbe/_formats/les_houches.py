"""Les Houches files of hadrons. The only module that touches pylhe."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._formats.columnar.columns import assemble
from mcbe._formats.particle_rows import filled, numbers, record
from mcbe._formats.record import Record
from mcbe._particles.event import Event
from mcbe._support.checks import FileError, optional
from mcbe._text.streams import Input

_FRAME = (
    '<LesHouchesEvents version="1.0"><init>\n0 0 0 0 0 0 0 0 0 1\n0 0 0 0\n</init>'
    "<event>\n{}</event></LesHouchesEvents>"
)


@dataclass(frozen=True)
class LesHouches:
    """Events are cut out here, so that workers share the parsing and a cut has a place."""

    name = "Les Houches"

    def records(self, path: Input) -> Iterator[Record]:
        rows: list[tuple[int, str]] | None = None
        number, events, closed = 0, 0, False
        for number, line in filled(path):
            text = line.strip()
            closed = text.startswith("</LesHouchesEvents>") or (closed and rows is None)
            if re.match(r"<event[ >]", text):
                if rows is not None:
                    raise FileError(f"line {number} starts an event inside another")
                rows, closed = [], False
            elif text.startswith("</event>") and rows is not None:
                yield record(self, str(events), rows)
                rows, events = None, events + 1
            elif rows is not None:
                rows.append((number, line))
        if not closed:
            raise FileError(f"the file ends at line {number}, before </LesHouchesEvents>")

    def parse(self, record: Record, origins: bool) -> Event:
        pylhe = optional("pylhe", "a Les Houches file", "lhe")
        rows = list(itertools.takewhile(lambda row: row[1].lstrip()[0] not in "#<", record.text))
        if not rows or numbers(rows[:1], 6)[0, 0] != len(numbers(rows[1:], 13)):
            raise ValueError("it does not have the number of particles that it declares")
        text = _FRAME.format("".join(line for _, line in rows))
        event = next(iter(pylhe.LHEFile.fromstring(text, with_attributes=False).events))
        values = np.array([(q.id, q.status, q.px, q.py, q.pz, q.e) for q in event.particles])
        columns = dict(
            zip(("pdg", "status", "px", "py", "pz", "E"), values.reshape(-1, 6).T, strict=True)
        )
        if not columns["status"].any():  # GiBUU lists only final particles, all with status 0.
            del columns["status"]
        weight = np.array([event.eventinfo.weight])
        return next(
            assemble(columns, np.array([len(values)]), [int(record.label)], weight, origins)
        )
