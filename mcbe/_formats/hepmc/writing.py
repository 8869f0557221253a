"""Writing HepMC3. Only weight lines are edited, so the rest of an event passes through intact."""

import json
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from mcbe._formats.hepmc.graph import WEIGHTS, nominal_index, weight_names
from mcbe._formats.hepmc.library import FOOTER
from mcbe._formats.hepmc.reading import SETTINGS, HepMC
from mcbe._formats.record import Record
from mcbe._particles.event import ORIGINS, Event
from mcbe._support.checks import FileError

WEIGHT_NAME = b"BoseEinstein"
_START = b"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n"
# Delphes takes any attribute line that contains one of these for that attribute, and then fails.
_DELPHES = re.compile(
    "mpi|signal_process_id|event_scale|alphaQCD|alphaQED|GenCrossSection|GenPdfInfo"
)
# Delphes reads 16,384 bytes of a line, and HepMC3 262,144. This many values stay below both.
_VALUES_IN_A_LINE = 900
# The PDG code of a whole system, for the two beams that a bare final state is given.
_SYSTEM = 90


def named_weights(header: bytes, text: bytes) -> tuple[list[bytes], list[float]]:
    """An event's weights, under names that HepMC3's reader will not split or lose."""
    line = WEIGHTS.search(text)
    values = [float(word) for word in line[1].split()] if line else []
    values, names = values or [1.0], list(weight_names(header))
    if len(values) == 1 and names:
        names = [b" ".join(names)]
    if len(names) != len(values):
        return [b"%d" % i for i in range(len(values))], values
    return [b"_".join(name.split()) or b"Default" for name in names], values


def _settings_line(settings: dict[str, Any]) -> bytes:
    """JSON reads \\u0069 as i, and Delphes does not."""
    text = _DELPHES.sub(
        lambda m: f"{m[0][:2]}\\u{ord(m[0][2]):04x}{m[0][3:]}", json.dumps(settings)
    )
    return b"A mcbe " + text.encode().replace(b"\\", b"\\\\") + b"\n"


def as_text(item: Record | Event, index: int) -> tuple[bytes, bytes]:
    """The run's header and the event. Formats other than HepMC give only their final state."""
    if isinstance(item, Record) and isinstance(item.format, HepMC):
        return item.format.as_version_3(item)
    event = item.format.parse(item, True) if isinstance(item, Record) else item
    fits = isinstance(event.number, int) and abs(event.number) < 2**31
    rows = [
        f"E {event.number if fits else index} 1 {len(event.pdg) + 2}",
        "U GEV MM",
        f"W {event.weight!r}",
        *_origin_lines(event),
    ]
    # Other readers find a final state only behind a vertex, and Rivet wants two beams to enter it.
    half = (event.momenta.sum(axis=0) / 2).tolist()
    rows += [_particle_line(1, 0, _SYSTEM, half, 4), _particle_line(2, 0, _SYSTEM, half, 4)]
    rows.append("V -1 0 [1,2]")
    for i, (pdg, p) in enumerate(zip(event.pdg.tolist(), event.momenta.tolist(), strict=True), 3):
        rows.append(_particle_line(i, -1, pdg, p, 1))
    return _START + b"W Weight\n", "\n".join([*rows, ""]).encode()


def _particle_line(number: int, parent: int, pdg: int, p: list[float], status: int) -> str:
    mass = max(p[3] ** 2 - p[0] ** 2 - p[1] ** 2 - p[2] ** 2, 0.0) ** 0.5
    return f"P {number} {parent} {pdg} {p[0]!r} {p[1]!r} {p[2]!r} {p[3]!r} {mass!r} {status}"


def _origin_lines(event: Event) -> Iterator[str]:
    """A long list goes on in mcbe_NAME0001 and so on, whose alphabetical order is the right one."""
    for name in ORIGINS:
        values = [] if getattr(event, name) is None else getattr(event, name).tolist()
        for part, first in enumerate(range(0, len(values), _VALUES_IN_A_LINE)):
            words = (f"{x:.9g}" for x in values[first : first + _VALUES_IN_A_LINE])
            yield f"A 0 mcbe_{name}{f'{part:04}' if part else ''} {' '.join(words)}"


class HepMCWriter:
    """Writes events, and the settings as the run attribute `mcbe`."""

    def __init__(self, file: BinaryIO, settings: dict[str, Any]) -> None:
        self._file, self._settings = file, settings
        self._names: list[bytes] | None = None

    def copy(self, header: bytes, text: bytes) -> None:
        names, values = named_weights(header, text)
        self._write(header, text, names, None if WEIGHTS.search(text) else values)

    def add_weight(self, header: bytes, text: bytes, factor: float) -> None:
        """Append the nominal weight times `factor`: HepMC's named weights are whole weights."""
        names, values = named_weights(header, text)
        if WEIGHT_NAME in names:
            raise FileError(f"the events already have a weight named {WEIGHT_NAME.decode()}")
        nominal = values[nominal_index(names, len(values))]
        self._write(header, text, [*names, WEIGHT_NAME], [*values, nominal * factor])

    def unit_weight(self, header: bytes, text: bytes) -> None:
        """Make the nominal weight 1. The others keep their ratio to it."""
        names, values = named_weights(header, text)
        nominal = values[nominal_index(names, len(values))]
        self._write(header, text, names, [value / nominal for value in values])

    def close(self) -> None:
        if self._names is None:
            self._begin(_START, [])
        self._file.write(FOOTER)

    def postscript(self, settings: dict[str, Any]) -> None:
        """After `close`, an empty second listing, with what was not known when the first began."""
        self._file.write(_START + _settings_line(settings) + FOOTER)

    def _begin(self, header: bytes, names: list[bytes]) -> None:
        self._names = names
        self._file.write(SETTINGS.sub(b"", WEIGHTS.sub(b"", header)))
        if names:
            self._file.write(b"W " + b"\\|".join(names) + b"\n")
        self._file.write(_settings_line(self._settings))

    def _write(
        self, header: bytes, text: bytes, names: list[bytes], values: list[float] | None
    ) -> None:
        if self._names is None:
            self._begin(header, names)
        if names != self._names:
            raise FileError(
                "the events' weight names change part-way, which one HepMC run cannot hold"
            )
        if values is None:
            self._file.write(text)
            return
        line = b"W " + b" ".join(b"%r" % value for value in values) + b"\n"
        edited, found = WEIGHTS.subn(line, text, count=1)
        if not found:  # After the E line and any U line.
            edited = re.sub(rb"\A.*\n(U .*\n)?", lambda start: start[0] + line, text, count=1)
        self._file.write(edited)
