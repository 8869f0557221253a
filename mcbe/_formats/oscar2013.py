"""OSCAR2013 particle lists, as SMASH and GiBUU write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcbe._formats.columnar.columns import assemble, event_number
from mcbe._formats.particle_rows import filled, numbers, record
from mcbe._formats.record import Record
from mcbe._particles import particles
from mcbe._particles.event import Event
from mcbe._support.checks import Array, FileError
from mcbe._text.header import GEV
from mcbe._text.streams import Input

# GiBUU's count runs into the word before it from 1,000 particles on.
_BLOCK = re.compile(r"\s*#\s+event\s+(\d+)\s+(?:ensemble\s+(\d+)\s+)?(in|out|end)(.*)")
_WEIGHT = re.compile(r"weight\s*(\S+)")
_DECAY = 5  # SMASH's process type


@dataclass(frozen=True)
class Oscar2013:
    """An event's last `out` block is its final state. SMASH's counts can be wrong; rows rule.

    Parallel ensembles take turns within an event, and each is an event of its own here.
    """

    names: tuple[str, ...] = ()
    gev: float = 1.0
    weight: float = 1.0
    name = "OSCAR2013"

    def records(self, path: Input) -> Iterator[Record]:
        current = self
        # For each unfinished event and ensemble, its last block: the kind, the weight, the rows.
        blocks: dict[tuple[str, str], tuple[str, float, list[tuple[int, str]]]] = {}
        rows: list[tuple[int, str]] | None = None
        for number, line in filled(path):
            if not line.lstrip().startswith("#"):
                if rows is None:
                    raise FileError(f"line {number} is outside any '# event' block")
                rows.append((number, line))
            elif line.split()[:2] != ["#", "event"]:
                current = current._with_header(line.split())
            elif not (found := _BLOCK.match(line)):
                raise FileError(f"line {number} is incomplete")
            else:
                event, ensemble, kind, rest = found.groups("0")
                # GiBUU's closing line always says event 1, and has nothing but a 0 after that.
                if kind == "end" and event == "1" and len(blocks) == 1 and rest.split() == ["0"]:
                    ((event, ensemble),) = blocks
                for other, _ in blocks:
                    if other != event:
                        raise FileError(
                            f"line {number} starts event {event} before {other} has ended"
                        )
                if kind != "end":
                    rows = []
                    weight = _WEIGHT.search(rest)
                    value = numbers([(number, weight[1])], 1).item() if weight else 1.0
                    blocks[event, ensemble] = kind, value, rows
                    continue
                # With Only_Final: IfNotEmpty, an empty event has only this line.
                empty = "lost" if rest.split()[-1:] == ["yes"] else "out"
                last, value, final = blocks.pop((event, ensemble), (empty, 1.0, []))
                if last != "out":
                    raise FileError(f"line {number} ends an event without output")
                label, rows = event if ensemble == "0" else f"{event}/{ensemble}", None
                yield record(replace(current, weight=value), label, final)
        for event, _ in blocks:
            raise FileError(f"the file ends before the line '# event {event} end'")

    def _with_header(self, words: list[str]) -> "Oscar2013":
        if words[0].startswith("#!"):
            if words[1:2] != ["particle_lists"]:
                raise FileError(f"it holds {' '.join(words[1:2])}; only particle_lists can be read")
            names = tuple(word.lower() for word in words[2:])
            if missing := {"pdg", "px", "py", "pz"} - set(names):
                raise FileError(f"its header lacks the columns {', '.join(sorted(missing))}")
            return Oscar2013(names)
        if words[:2] == ["#", "Units:"]:
            unit = dict(zip(self.names, words[2:], strict=False)).get("px", "GeV")
            if unit.lower() not in GEV:
                raise FileError(f"the momentum unit {unit!r} is unknown")
            return replace(self, gev=GEV[unit.lower()])
        return self

    def parse(self, record: Record, origins: bool) -> Event:
        column = dict(zip(self.names, numbers(record.text, len(self.names)).T, strict=True))
        wanted = {"px": "px", "py": "py", "pz": "pz", "E": "p0", "mass": "mass"}
        found = {role: self.gev * column[name] for role, name in wanted.items() if name in column}
        # Positions are those at the time of the output, so they are no production vertices.
        found |= {"pdg": column["pdg"]} | (_ancestry(column) if origins else {})
        size, label = np.array([len(record.text)]), [event_number(record.label)]
        return next(assemble(found, size, label, np.array([self.weight]), origins))


def _ancestry(column: dict[str, Array]) -> dict[str, Array]:
    """A decay leaves one mother, which outlasts elastic scatterings; the process type does not."""
    process = column.get("proc_type_origin")
    if not column.keys() >= {"pdg_mother1", "pdg_mother2"}:
        return {} if process is None else {"primary": process != _DECAY}
    mother = column["pdg_mother1"]
    # Crossing a box's wall makes a particle its own mother.
    decayed = (mother != 0) & (column["pdg_mother2"] == 0) & (mother != column["pdg"])
    width = np.full(len(mother), np.inf)
    width[decayed] = particles.each(particles.width, mother[decayed])
    return {"primary": ~decayed, "ancestor_width": width}
