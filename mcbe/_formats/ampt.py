"""AMPT's ampt.dat: a line for each event, then its particles at their last interaction."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._formats.columnar.columns import assemble, event_number
from mcbe._formats.particle_rows import filled, numbers, record, take
from mcbe._formats.record import Record
from mcbe._particles.event import Event, distance_from_origin
from mcbe._support.checks import FileError
from mcbe._text.streams import Input

_EVENT = r"\s*(\d+)\s+(\d+)\s+(\d+)\s+\d*\.\d*(\s+[-+.\dEe]+){4,7}\s*"
_OVERFLOW = re.compile(r"\*+")


def is_ampt(start: bytes) -> bool:
    """The file has no signature, so its first two lines must have AMPT's shape."""
    rows = [line for line in start.decode("latin-1").splitlines() if line.strip()]
    found = re.fullmatch(_EVENT, rows[0]) if rows else None
    if not found or len(rows) < 2:
        return bool(found) and len(rows[0].split()) > 9
    return len(rows[0].split()) != 9 and (found[3] == "0" or len(rows[1].split()) == 9)


@dataclass(frozen=True)
class Ampt:
    name = "AMPT"

    def records(self, path: Input) -> Iterator[Record]:
        source = filled(path)
        for number, line in source:
            found = re.fullmatch(_EVENT, line)
            if not found:
                raise FileError(f"line {number} should start an event: {line.strip()[:80]}")
            label = found[1] if found[2] == "1" else f"{found[1]}/{found[2]}"
            yield record(self, label, take(source, int(found[3])))

    def parse(self, record: Record, origins: bool) -> Event:
        # A position too large for its column is written as stars.
        values = numbers([(i, _OVERFLOW.sub("inf", line)) for i, line in record.text], 9)
        columns = dict(zip(("pdg", "px", "py", "pz", "mass"), values.T, strict=False))
        with np.errstate(invalid="ignore"):
            distance = distance_from_origin(*values[:, 5:].T)
        columns["distance"] = np.where(np.isnan(distance), np.inf, distance)
        label = [event_number(record.label)]
        return next(assemble(columns, np.array([len(values)]), label, np.ones(1), origins))
