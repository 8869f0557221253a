"""The particle lists of transport and hydrodynamic codes: OSCAR2013, OSCAR1997, UrQMD file 13."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcbe._formats.event import Event, Record, distance_from_origin
from mcbe._formats.table import GEV
from mcbe._formats.text import lines
from mcbe._support.checks import Array, FileError

Lines = Iterator[tuple[int, str]]
_BLOCKS = ("in", "out", "end")

# Fortran writes 1.0D+00, and drops the letter from a three-digit exponent.
_FORTRAN = re.compile(r"(?<=\d)[dD]?(?=[-+]\d{2,3}\b)")


def _filled(path: Path) -> Lines:
    return ((number, line) for number, line in lines(path) if line.strip())


def _numbers(rows: list[tuple[int, str]], columns: int) -> Array:
    """The first `columns` numbers of each row. A row must be as long as the others."""
    values = np.empty((len(rows), columns))
    for i, (number, line) in enumerate(rows):
        fields = line.split()[:columns]
        try:
            try:
                values[i] = list(map(float, fields)) if len(fields) == columns else ()
            except ValueError:
                fields = [_FORTRAN.sub("e", field) for field in fields]
                values[i] = list(map(float, fields)) if len(fields) == columns else ()
        except ValueError:
            raise ValueError(
                f"line {number} is not {columns} numbers: {line.strip()[:80]}"
            ) from None
    return values


def _take(source: Lines, count: int) -> list[tuple[int, str]]:
    rows = list(itertools.islice(source, count))
    if len(rows) < count:
        raise FileError(f"the file ends after {len(rows)} of {count} particles")
    if (
        count > 1
        and not rows[-1][1].endswith("\n")
        and len(rows[-1][1].split()) < len(rows[0][1].split())
    ):
        raise FileError("the file ends in the middle of a line")
    return rows


def _record(format_: "Oscar2013 | Oscar1997 | Urqmd", label: str, rows: list) -> Record:
    return Record(format_, label, rows, 150 * len(rows))


@dataclass(frozen=True)
class Oscar2013:
    """An event's last `out` block is its final state. SMASH's counts can be wrong; rows rule."""

    names: tuple[str, ...] = ()
    gev: float = 1.0

    def records(self, path: Path) -> Iterator[Record]:
        current, label = self, None
        block: str | None = None
        rows: list[tuple[int, str]] = []
        for number, line in _filled(path):
            words = line.split()
            if words[0].startswith("#!"):
                if words[1:2] != ["particle_lists"]:
                    raise FileError("it is a collision history; only particle_lists can be read")
                current = Oscar2013(tuple(word.lower() for word in words[2:]))
                if missing := {"pdg", "px", "py", "pz", "p0"} - set(current.names):
                    raise FileError(f"its header lacks the columns {', '.join(sorted(missing))}")
            elif words[:2] == ["#", "Units:"]:
                unit = dict(zip(current.names, words[2:], strict=False)).get("px", "GeV")
                if unit.lower() not in GEV:
                    raise FileError(f"the momentum unit {unit!r} is unknown")
                current = Oscar2013(current.names, GEV[unit.lower()])
            elif words[:2] == ["#", "event"]:
                previous, block = block, next((w for w in words[3:6] if w in _BLOCKS), None)
                if block is None or (block == "end" and previous != "out"):
                    raise FileError(f"line {number} is incomplete, or ends an event without output")
                if label not in (None, words[2]):
                    raise FileError(
                        f"line {number} starts event {words[2]} before {label} has ended"
                    )
                label = words[2]
                if block == "end":
                    yield _record(current, label, rows)
                    label = None
                rows = []
            elif not words[0].startswith("#"):
                if label is None:
                    raise FileError(f"line {number} is outside any '# event' block")
                rows.append((number, line))
        if label is not None:
            raise FileError(f"the file ends before the line '# event {label} end'")

    def parse(self, record: Record, origins: bool) -> Event:
        column = dict(zip(self.names, _numbers(record.text, len(self.names)).T, strict=True))
        momenta = self.gev * np.column_stack([column[name] for name in ("px", "py", "pz", "p0")])
        # Positions are those at the time of the output, so they are no production vertices.
        process = column.get("proc_type_origin")
        primary = None if process is None else process != 5  # SMASH's code for a decay
        return Event(column["pdg"], momenta, number=int(record.label), primary=primary)


@dataclass(frozen=True)
class Oscar1997:
    def records(self, path: Path) -> Iterator[Record]:
        source = _filled(path)
        for number, line in source:
            words = line.split()
            if words[0] == "OSC1997A":
                contents = [text.strip() for _, text in itertools.islice(source, 2)]
                if contents[:1] != ["final_id_p_x"]:
                    raise FileError("only OSCAR1997's final_id_p_x contents can be read")
            elif not words[0].startswith("#"):
                if not 2 <= len(words) <= 6 or not (words[0].isdecimal() and words[1].isdecimal()):
                    raise FileError(f"line {number} should start an event: {line.strip()[:80]}")
                yield _record(self, words[0], _take(source, int(words[1])))

    def parse(self, record: Record, origins: bool) -> Event:
        values = _numbers(record.text, 11)
        distance = distance_from_origin(*values[:, 7:].T) if values[:, 7:].any() else None
        return Event(values[:, 1], values[:, 2:6], number=int(record.label), distance=distance)


# UrQMD's type and charge, for particles; antiparticles have both negated.
_URQMD = {
    (100, 0): 22, (101, 1): 211, (101, 0): 111, (101, -1): -211, (102, 0): 221, (103, 0): 223,
    (104, 1): 213, (104, 0): 113, (104, -1): -213, (106, 1): 321, (106, 0): 311, (107, 0): 331,
    (108, 1): 323, (108, 0): 313, (109, 0): 333, (1, 1): 2212, (1, 0): 2112, (27, 0): 3122,
    (40, 1): 3222, (40, 0): 3212, (40, -1): 3112, (49, 0): 3322, (49, -1): 3312, (55, -1): 3334,
}  # fmt: skip
_URQMD |= {(-kind, -charge): -pdg for (kind, charge), pdg in _URQMD.items()}


@dataclass(frozen=True)
class Urqmd:
    """An event's last time step is its final state. Resonances not listed above get PDG code 0."""

    def records(self, path: Path) -> Iterator[Record]:
        source = _filled(path)
        label, rows, in_header = "", None, False
        for number, line in source:
            words = line.split()
            if words[0] == "UQMD":
                if in_header:
                    raise FileError(f"line {number} starts an event inside the header of another")
                if label:
                    # Without collisions UrQMD writes a header and no particles.
                    yield _record(self, label, rows or [])
                label, rows, in_header = "", None, True
            elif in_header:
                if found := re.match(r"\s*event#\s*(\d+)", line):
                    label = found[1]
                in_header = words[0] != "pvec:"
            elif len(words) == 2 and words[0].isdecimal() and label:
                next(source, None)  # the collision counters
                rows = _take(source, int(words[0]))
            else:
                raise FileError(
                    f"line {number} should give the particle count: {line.strip()[:80]}"
                )
        if rows is None:
            raise FileError("the file ends in the event's header")
        yield _record(self, label, rows)

    def parse(self, record: Record, origins: bool) -> Event:
        values = _numbers(record.text, 12)
        rows = [line.split() for _, line in record.text]
        width = max(map(len, rows), default=0)
        for (number, _), words in zip(record.text, rows, strict=True):
            # A parent process of 1000 or more runs into the column before it.
            joined = len(words) > 13 and words[13].isdecimal() and len(words[13]) > 4
            if len(words) + joined < max(width, 15):
                raise ValueError(f"line {number} has too few columns")
        pdg = [_URQMD.get((kind, charge), 0) for kind, charge in values[:, [9, 11]].tolist()]
        primary = None
        if origins:
            # The last whole number is the parent process (20 is a decay) plus a multiple of 100.
            last = [[word for word in words if word.isdecimal()][-1] for words in rows]
            primary = np.array([int(word) % 100 != 20 for word in last], bool)
        return Event(
            np.array(pdg, int), values[:, [5, 6, 7, 4]], number=int(record.label), primary=primary
        )
