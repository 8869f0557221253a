"""OSCAR1997 particle lists, from hydrodynamic samplers, UrQMD's file 19 and AMPT."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from mcbe._formats.particle_rows import filled, numbers, record, take
from mcbe._formats.record import Record
from mcbe._particles.event import Event, distance_from_origin
from mcbe._support.checks import FileError
from mcbe._text.streams import Input

# A row has this many columns if UrQMD wrote every time step.
_COLUMNS_IN_STEPS = 17


def _unfinished(last: Record) -> Iterator[Record | str]:
    yield "an event ends before its last time step, so it may not be a final state"
    yield last


@dataclass(frozen=True)
class Oscar1997:
    name = "OSCAR1997"

    def records(self, path: Input) -> Iterator[Record | str]:
        """With its option 55, UrQMD writes every time step of an event. The last one counts."""
        held: Record | None = None
        step = 0
        for found, words in self._blocks(path):
            stepped = len(words) == 6 and words[4].isdecimal() and words[5].isdecimal()
            goes_on = stepped and held and held.label == found.label and int(words[5]) > step
            if held and not goes_on:
                yield from _unfinished(held)
            held, (steps, step) = found, map(int, words[4:] if stepped else "00")
            if step >= steps:
                yield found
                held = None
        if held:
            yield from _unfinished(held)

    def _blocks(self, path: Input) -> Iterator[tuple[Record, list[str]]]:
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
                yield record(self, words[0], take(source, int(words[1]))), words

    def parse(self, record: Record, origins: bool) -> Event:
        # In a time step, x and t are the present ones. The time of formation follows, and then
        # where the particle last interacted.
        in_step = bool(record.text) and len(record.text[0][1].split()) == _COLUMNS_IN_STEPS
        values = numbers(record.text, 16 if in_step else 11)
        distance = distance_from_origin(*values[:, -4:].T) if values[:, -4:].any() else None
        return Event(values[:, 1], values[:, 2:6], number=int(record.label), distance=distance)
