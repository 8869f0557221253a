"""UrQMD's files 13 and 14."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._formats.particle_rows import filled, numbers, record, take
from mcbe._formats.record import Record
from mcbe._particles import particles
from mcbe._particles.event import Event
from mcbe._support.checks import FileError
from mcbe._text.streams import Input

# UrQMD's type and charge, for particles; antiparticles have both negated.
_URQMD = {
    (100, 0): 22, (101, 1): 211, (101, 0): 111, (101, -1): -211, (102, 0): 221, (103, 0): 223,
    (104, 1): 213, (104, 0): 113, (104, -1): -213, (106, 1): 321, (106, 0): 311, (107, 0): 331,
    (108, 1): 323, (108, 0): 313, (109, 0): 333, (1, 1): 2212, (1, 0): 2112, (27, 0): 3122,
    (40, 1): 3222, (40, 0): 3212, (40, -1): 3112, (49, 0): 3322, (49, -1): 3312, (55, -1): 3334,
}  # fmt: skip
_URQMD |= {(-kind, -charge): -pdg for (kind, charge), pdg in _URQMD.items()}
_DECAY = 20  # the process code
# Particles that UrQMD does not know have their PDG code, moved away from zero by this much.
_FOREIGN = 1000


def _code(kind: int, charge: int) -> int:
    if abs(kind) > _FOREIGN:
        return kind - _FOREIGN * (1 if kind > 0 else -1)
    return _URQMD.get((kind, charge), 0)


def _width(kind: int) -> float:
    """Resonances that are not in the table are broad, as an unknown light hadron is."""
    return particles.width(_code(kind, 0) or _code(kind, -1))


@dataclass(frozen=True)
class Urqmd:
    """An event's last time step is its final state. Resonances not listed above get PDG code 0."""

    name = "UrQMD"

    def records(self, path: Input) -> Iterator[Record | str]:
        source = filled(path)
        label, rows, in_header = "", None, False
        for number, line in source:
            words = line.split()
            if words[0] == "UQMD":
                if in_header:
                    raise FileError(f"line {number} starts an event inside the header of another")
                if words[-1] in ("15", "16"):
                    raise FileError(f"it is file {words[-1]}, a history; give file 13 or 14")
                if label:
                    # Without collisions UrQMD writes a header and no particles.
                    yield record(self, label, rows or [])
                label, rows, in_header = "", None, True
            elif in_header:
                if found := re.match(r"\s*event#\s*(\d+)", line):
                    label = found[1]
                in_header = not words[0].startswith("pvec:")
            elif len(words) == 2 and words[0].isdecimal() and label:
                next(source, None)  # the collision counters
                rows = take(source, int(words[0]))
                # Spectators come first, have −1 collisions, and are not in the count.
                done = 0
                while done < len(rows) and rows[done][1].split()[12:14] == ["-1", "-1"]:
                    rows += take(source, 1)
                    done += 1
            else:
                raise FileError(
                    f"line {number} should give the particle count: {line.strip()[:80]}"
                )
        if in_header:
            raise FileError("the file ends in the event's header")
        if rows is None:
            yield f"its last event, {label}, has only a header: it is empty, or the file was cut"
        yield record(self, label, rows or [])

    def parse(self, record: Record, origins: bool) -> Event:
        values = numbers(record.text, 12)
        rows = [line.split() for _, line in record.text]
        width, history = max(map(len, rows), default=0), []
        for (number, _), words in zip(record.text, rows, strict=True):
            # A parent process that fills its column runs into the one before it.
            joined = len(words) > 13 and words[13].isdecimal() and len(words[13]) > 4
            if len(words) + joined < max(width, 15):
                raise ValueError(f"line {number} has too few columns")
            history.append(words[13][-10 if len(words[13]) > 10 else -2 :] if joined else words[14])
        pdg = np.array([_code(*pair) for pair in values[:, [9, 11]].astype(int).tolist()], int)
        found = {}
        if origins:
            # process + 100 × elastic scatterings, and in extended output + 1000 × parent's type
            origin = np.array(history, int)
            found["primary"] = origin % 100 != _DECAY
            if (origin >= 1000).any():
                widths = particles.each(_width, origin // 1000)
                found["ancestor_width"] = np.where(found["primary"], np.inf, widths)
        return Event(pdg, values[:, [5, 6, 7, 4]], number=int(record.label), **found)
