"""HepMC2 and HepMC3 text files, cut into events."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mcbe._formats.hepmc import library
from mcbe._formats.hepmc.graph import WEIGHTS, Graph, final_state, weight_names
from mcbe._formats.hepmc.scanner import Lines, scan
from mcbe._formats.record import Record
from mcbe._particles.event import ORIGINS, Event
from mcbe._support.checks import FileError
from mcbe._text.lines import blocks
from mcbe._text.streams import Input

KINDS = {3: b"HepMC::Asciiv3", 2: b"HepMC::IO_GenEvent"}
SETTINGS = re.compile(rb"^A mcbe (.*)\n", re.MULTILINE)
_NAMES = re.compile(rb"^N .*\n", re.MULTILINE)
# A bare final state has no graph, so mcbe keeps what it knows of origins in these attributes.
_ORIGIN = re.compile(rb"^A 0 mcbe_([a-z_]+)\d* (.*)", re.MULTILINE)
_NUMERIC = b"0123456789.eE+- \nPV"


class Scanned(NamedTuple):
    """An event in HepMC3 text, under its run's header, and what it holds."""

    header: bytes
    text: bytes
    graph: Graph
    lines: Lines


@dataclass(frozen=True)
class HepMC:
    version: int
    header: bytes = b""
    statuses: Sequence[int] | None = field(default=None, compare=False)

    @property
    def name(self) -> str:
        return f"HepMC{self.version}"

    def records(self, path: Input) -> Iterator[Record | str]:
        start, end = (KINDS[self.version] + b"-%s_EVENT_LISTING" % w for w in (b"START", b"END"))
        # HepMC 3.0.0 wrote its events between the two lines of HepMC2.
        old, own = KINDS[2], KINDS[self.version]
        current, closed, line = self, False, 1
        for index, text in enumerate(_sections(path)):
            # HepMC's own lines are rare, and the search for one letter is much the faster.
            cut = index and b"H" in text and text.find(b"\nHepMC::") + 1
            body, tail = (text[:cut], text[cut:]) if cut or not index else (text, b"")
            tail = tail.replace(old, own)
            closed = end in tail
            if body:
                label = b"".join(body[:40].split()[1:2]).decode(errors="replace")
                if not body.endswith(b"\n"):
                    last = line + body.count(b"\n")
                    raise FileError(f"the file ends in the middle of a line, line {last}")
                yield Record(current, label, body, len(body), line=line)
            if start in tail:  # Joined files bring their own weight names, and their warnings.
                run = tail.rpartition(start)[2].partition(b"\nHepMC::")[0]
                current = replace(self, header=b"HepMC::Version 3.02.05\n" + start + _tidy(run))
                if index:
                    yield from json.loads(stored_settings(current.header) or "{}").get(
                        "warnings", ()
                    )
            line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        if not closed:
            yield "it lacks HepMC's closing line, so later events may be missing"

    def parse(self, record: Record, origins: bool) -> Event:
        if self.version == 2:
            graph = library.graph_of(self._read_version_2(record.text))
            return final_state(
                graph._replace(statuses=self.statuses), origins, _names_in(record.text)
            )
        return self.final_state(self.scanned(record), origins)

    def scanned(self, record: Record) -> Scanned:
        header, text = self.as_version_3(record)
        graph, lines = scan(text, record.line)
        if graph is None:
            kept = b"".join(re.findall(rb"(?m)^[EUWVP] .*\n", text))
            graph = library.graph_of(library.parsed(WEIGHTS.sub(b"", header) + kept, 3))
        return Scanned(header, text, graph._replace(statuses=self.statuses), lines)

    def final_state(self, scanned: Scanned, origins: bool) -> Event:
        header, text, graph, lines = scanned
        event = final_state(graph, origins, weight_names(header), b"\nT SMASH" in header)
        attributes = text[: lines.particles[0]] if origins and len(lines.particles) else b""
        known: dict[str, Any] = {}
        for name, row in _ORIGIN.findall(attributes) if b"A 0 mcbe_" in attributes else ():
            known[name.decode()] = np.append(
                known.get(name.decode(), []), np.array(row.split(), float)
            )
        return replace(event, **known) if known and known.keys() <= ORIGINS.keys() else event

    def _read_version_2(self, text: bytes) -> Any:
        if b"  " in text:  # JEWEL pads its columns, and the library counts fields by their blanks.
            text = re.sub(rb"  +", b" ", text)
        particles = text[text.find(b"\nV ") :]
        if b"\nP " in text and particles.translate(None, _NUMERIC):
            for line in particles.replace(b"\t", b" ").split(b"\n"):
                if line.startswith((b"P ", b"V ")) and line.translate(None, _NUMERIC):
                    raise ValueError(
                        f"this line is not all numbers: {line[:200].decode('latin-1')}"
                    )
        declared, found = _declared(text), text.count(b"\nP ")
        if declared != found:
            raise ValueError(f"it declares {declared} particles, but has {found}")
        # The library splits weights' names at blanks, and then refuses the event.
        return library.parsed(self.header + _NAMES.sub(b"", _with_incoming(text)), 2)

    def as_version_3(self, record: Record) -> tuple[bytes, bytes]:
        """The run's header and the event in HepMC3 text; untouched if it already is."""
        if self.version == 3:
            return self.header, record.text
        header, text = library.written(self._read_version_2(record.text))
        names = b"\\|".join(_names_in(record.text))
        return WEIGHTS.sub(b"", header) + (b"W " + names + b"\n" if names else b""), text


def version_of(start: bytes, announced: int) -> int:
    """The version of the first event. HepMC3's E line has three numbers, and HepMC2's over ten."""
    return 3 if re.search(rb"(?m)^E +-?\d+ +\d+ +\d+ *(@.*)?\n", start) else announced


def stored_settings(header: bytes) -> str | None:
    line = SETTINGS.search(header)
    return line[1].replace(b"\\\\", b"\\").decode() if line else None


def _declared(text: bytes) -> int:
    """The number of particles that a HepMC2 event announces."""
    try:
        for word in text[: text.index(b"\n")].split()[1:]:  # The weights are on the E line.
            float(word)
        vertices = [part[:400].split() for part in text.split(b"\nV ")[1:]]
        expected = int(text[:400].split()[8])
        total = sum(int(fields[6]) + int(fields[7]) for fields in vertices)
    except (IndexError, ValueError):
        raise ValueError("its event line (E) or one of its vertex lines (V) is malformed") from None
    if len(vertices) != expected:
        raise ValueError(f"it declares {expected} vertices, but has {len(vertices)}")
    return total


def _names_in(text: bytes) -> tuple[bytes, ...]:
    """HepMC2 names the weights in every event."""
    line = _NAMES.search(text)
    return tuple(re.findall(rb'"(.*?)"', line[0])) if line else ()


def _with_incoming(text: bytes) -> bytes:
    """HepMC2 allows a vertex that nothing enters, which the library would drop with its particles.

    Each gets an empty incoming particle with code 90, "system", and status 0.
    """
    entered = set(re.findall(rb"\nP (?:\S+ +){10}(-\d+)", text))
    barcodes = itertools.count(2**30)

    def mend(found: re.Match[bytes]) -> bytes:
        if found[2] in entered:
            return found[0]
        orphan = b"P %d 90 0 0 0 0 0 0 0 0 %s 0\n" % (next(barcodes), found[2])
        return found[1] + b"1" + found[3] + orphan

    return re.sub(rb"(?m)^(V (-\d+) +(?:\S+ +){5})0( .*\n)", mend, text)


def _tidy(run: bytes) -> bytes:
    return b"\n" + b"".join(line.rstrip() + b"\n" for line in run.split(b"\n") if line.strip())


def _sections(path: Input) -> Iterator[bytes]:
    """What precedes the first event, and then each event with whatever follows it."""
    pieces: list[bytes] = []
    for block in blocks(path):
        start, place = 0, block.find(b"E")
        while place >= 0:
            if block.startswith(b"E ", place) and (place == 0 or block[place - 1] == ord("\n")):
                yield b"".join([*pieces, block[start:place]])
                pieces, start = [], place
            place = block.find(b"E", place + 1)
        pieces.append(block[start:])
    yield b"".join(pieces)
