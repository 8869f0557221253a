"""OSCAR1997 particle lists, from hydrodynamic samplers, UrQMD's file 19 and AMPT."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from mcbe._formats.particle_rows import filled, numbers, record, take
from mcbe._formats.record import Record
from mcbe._particles.event import Event, distance_from_origin
from mcbe._support.checks import FileError
from mcbe._text.streams import Input


@dataclass(frozen=True)
class Oscar1997:
    name = "OSCAR1997"

    def records(self, path: Input) -> Iterator[Record]:
        source = filled(path)
        for number, line in source:
            words = line.split()
            if words[0] == "OSC1997A":
                contents = [text.strip() for _, text in itertools.islice(source, 2)]
                if contents[:1] != ["final_id_p_x"]:
                    raise FileError("only OSCAR1997's final_id_p_x contents can be read")
            elif not words[0].startswith("#"):
                if not 2 <= len(words) <= 6 or not (words[0].isdecimal() and words[1].isdecimal()):
                    raise FileError(f"line {number} should start an event: {line.strip()[:80]}")
                yield record(self, words[0], take(source, int(words[1])))

    def parse(self, record: Record, origins: bool) -> Event:
        values = numbers(record.text, 11)
        distance = distance_from_origin(*values[:, 7:].T) if values[:, 7:].any() else None
        return Event(values[:, 1], values[:, 2:6], number=int(record.label), distance=distance)
