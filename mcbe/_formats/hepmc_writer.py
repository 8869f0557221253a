"""Writing HepMC3. Only weight lines are edited, so the rest of an event passes through intact."""

import json
import re
from typing import Any, BinaryIO

from mcbe._formats.event import Event, Record
from mcbe._formats.hepmc import FOOTER, HepMC
from mcbe._support.checks import FileError

WEIGHT_NAME = "BoseEinstein"
_START = b"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n"
_WEIGHTS = re.compile(rb"^W (.*)\n", re.MULTILINE)
_SETTINGS = re.compile(rb"^A mcbe (.*)\n", re.MULTILINE)


def weight_names(header: bytes) -> list[bytes]:
    line = _WEIGHTS.search(header)
    return line[1].replace(b"\\|", b" ").split() if line else []


def event_weights(text: bytes) -> list[bytes]:
    line = _WEIGHTS.search(text)
    return line[1].split() if line else []


def stored_settings(header: bytes) -> dict[str, Any] | None:
    line = _SETTINGS.search(header)
    return dict(json.loads(line[1].replace(b"\\\\", b"\\"))) if line else None


def _plain(event: Event, index: int) -> bytes:
    """An event that has only a final state."""
    number = event.number if isinstance(event.number, int) else index
    rows = [f"E {number} 0 {len(event.pdg)}", "U GEV MM", f"W {event.weight!r}"]
    for i, (pdg, p) in enumerate(zip(event.pdg.tolist(), event.momenta.tolist(), strict=True), 1):
        mass = max(p[3] ** 2 - p[0] ** 2 - p[1] ** 2 - p[2] ** 2, 0.0) ** 0.5
        rows.append(f"P {i} 0 {pdg} {p[0]!r} {p[1]!r} {p[2]!r} {p[3]!r} {mass!r} 1")
    return "\n".join([*rows, ""]).encode()


class HepMCWriter:
    """Writes events with new weights, and the settings as the run attribute `mcbe`."""

    def __init__(self, file: BinaryIO, settings: dict[str, Any]) -> None:
        self._file, self._settings = file, settings
        self._names: list[bytes] | None = None
        self._count = 0

    def add_weight(self, item: Record | Event, factor: float) -> None:
        """Append the nominal weight times `factor`: HepMC's named weights are whole weights."""
        header, text = self._text(item)
        values = event_weights(text) or [b"1"]
        names = weight_names(header) or [b"%d" % i for i in range(len(values))]
        if WEIGHT_NAME.encode() in names:
            raise FileError(f"the events already have a weight named {WEIGHT_NAME}")
        values.append(repr(float(values[0]) * factor).encode())
        self._write(header, [*names, WEIGHT_NAME.encode()], text, values)

    def unit_weight(self, item: Record | Event, copies: int) -> None:
        """Write copies of weight 1. Other weights keep their ratio to the nominal one."""
        header, text = self._text(item)
        values = [float(value) for value in event_weights(text)] or [1.0]
        names = weight_names(header) or [b"%d" % i for i in range(len(values))]
        for _ in range(copies):
            self._write(header, names, text, [repr(v / values[0]).encode() for v in values])

    def close(self) -> None:
        if self._names is None:
            self._begin(_START, [])
        self._file.write(FOOTER)

    def _text(self, item: Record | Event) -> tuple[bytes, bytes]:
        if isinstance(item, Record):
            if isinstance(item.format, HepMC):
                return item.format.as_version_3(item)
            item = item.format.parse(item, False)
        return _START + b"W Weight\n", _plain(item, self._count)

    def _begin(self, header: bytes, names: list[bytes]) -> None:
        self._names = names
        self._file.write(_SETTINGS.sub(b"", _WEIGHTS.sub(b"", header)))
        if names:
            self._file.write(b"W " + b"\\|".join(names) + b"\n")
        self._file.write(
            b"A mcbe " + json.dumps(self._settings).encode().replace(b"\\", b"\\\\") + b"\n"
        )

    def _write(self, header: bytes, names: list[bytes], text: bytes, values: list[bytes]) -> None:
        if self._names is None:
            self._begin(header, names)
        if names != self._names or len(values) != len(names):
            raise FileError(
                "the events' weight names change part-way, which one HepMC run cannot hold"
            )
        line = b"W " + b" ".join(values) + b"\n"
        edited, found = _WEIGHTS.subn(line, text, count=1)
        if not found:  # After the E line and any U line.
            edited = re.sub(rb"\A.*\n(U .*\n)?", lambda start: start[0] + line, text, count=1)
        self._file.write(edited)
        self._count += 1
