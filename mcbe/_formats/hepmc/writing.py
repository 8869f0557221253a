"""Writing HepMC3. Only weight lines are edited, so the rest of an event passes through intact."""

import json
import re
from typing import Any, BinaryIO

from mcbe._formats.hepmc.reading import FOOTER, WEIGHTS, HepMC, nominal_index, weight_names
from mcbe._formats.record import Record
from mcbe._particles.event import ORIGINS, Event
from mcbe._support.checks import FileError

WEIGHT_NAME = b"BoseEinstein"
_START = b"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n"
_SETTINGS = re.compile(rb"^A mcbe (.*)\n", re.MULTILINE)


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


def stored_settings(header: bytes) -> str | None:
    line = _SETTINGS.search(header)
    return line[1].replace(b"\\\\", b"\\").decode() if line else None


def as_text(item: Record | Event, index: int) -> tuple[bytes, bytes]:
    """The run's header and the event. Formats other than HepMC give only their final state."""
    if isinstance(item, Record) and isinstance(item.format, HepMC):
        return item.format.as_version_3(item)
    event = item.format.parse(item, True) if isinstance(item, Record) else item
    fits = isinstance(event.number, int) and abs(event.number) < 2**31
    rows = [
        f"E {event.number if fits else index} 0 {len(event.pdg)}",
        "U GEV MM",
        f"W {event.weight!r}",
    ]
    for name in ORIGINS if len(event.pdg) else ():
        if (values := getattr(event, name)) is not None:
            rows.append(f"A 0 mcbe_{name} {' '.join(f'{x:.9g}' for x in values.tolist())}")
    for i, (pdg, p) in enumerate(zip(event.pdg.tolist(), event.momenta.tolist(), strict=True), 1):
        mass = max(p[3] ** 2 - p[0] ** 2 - p[1] ** 2 - p[2] ** 2, 0.0) ** 0.5
        rows.append(f"P {i} 0 {pdg} {p[0]!r} {p[1]!r} {p[2]!r} {p[3]!r} {mass!r} 1")
    return _START + b"W Weight\n", "\n".join([*rows, ""]).encode()


class HepMCWriter:
    """Writes events, and the settings as the run attribute `mcbe`."""

    def __init__(self, file: BinaryIO, settings: dict[str, Any]) -> None:
        self._file, self._settings = file, settings
        self._names: list[bytes] | None = None

    def copy(self, header: bytes, text: bytes) -> None:
        self._write(header, text, *named_weights(header, text))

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

    def _begin(self, header: bytes, names: list[bytes]) -> None:
        self._names = names
        self._file.write(_SETTINGS.sub(b"", WEIGHTS.sub(b"", header)))
        if names:
            self._file.write(b"W " + b"\\|".join(names) + b"\n")
        self._file.write(
            b"A mcbe " + json.dumps(self._settings).encode().replace(b"\\", b"\\\\") + b"\n"
        )

    def _write(self, header: bytes, text: bytes, names: list[bytes], values: list[float]) -> None:
        if self._names is None:
            self._begin(header, names)
        if names != self._names:
            raise FileError(
                "the events' weight names change part-way, which one HepMC run cannot hold"
            )
        line = b"W " + b" ".join(b"%r" % value for value in values) + b"\n"
        edited, found = WEIGHTS.subn(line, text, count=1)
        if not found:  # After the E line and any U line.
            edited = re.sub(rb"\A.*\n(U .*\n)?", lambda start: start[0] + line, text, count=1)
        self._file.write(edited)
