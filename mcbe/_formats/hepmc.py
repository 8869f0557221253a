"""HepMC2 and HepMC3 text files. The only module that touches pyhepmc.

The library ends its iteration quietly at a damaged or empty event, and reads letters as zero. So
events are cut out here, handed to it one by one, and checked against what they declare.
"""

import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._formats.event import Event, Record, distance_from_origin
from mcbe._formats.hepmc_pruning import NUMBER_CHARACTERS, final_state
from mcbe._formats.text import blocks
from mcbe._support.checks import Array, FileError

KINDS = {3: b"HepMC::Asciiv3", 2: b"HepMC::IO_GenEvent"}
FOOTER = b"HepMC::Asciiv3-END_EVENT_LISTING\n"
_NUMERIC = NUMBER_CHARACTERS + b" \nPV"


@dataclass(frozen=True)
class HepMC:
    version: int
    header: bytes = b""

    def records(self, path: Path) -> Iterator[Record]:
        start, end = (KINDS[self.version] + b"-%s_EVENT_LISTING" % w for w in (b"START", b"END"))
        current, closed = self, False
        for index, text in enumerate(_sections(path)):
            body, mark, tail = text.partition(b"\nHepMC::") if index else (b"", b"", text)
            closed = end in mark + tail
            if body:
                label = b"".join(body[:40].split()[1:2]).decode(errors="replace")
                if not mark and not body.endswith(b"\n"):
                    raise FileError("the file ends in the middle of a line")
                yield Record(current, label, body + mark[:1], len(body))
            if start in mark + tail:  # Joined files bring their own weight names.
                run = (mark + tail).rpartition(start)[2].partition(b"\nHepMC::")[0]
                current = replace(self, header=b"HepMC::Version 3.02.05\n" + start + _tidy(run))
        if not closed:
            warnings.warn(
                f"{path} lacks HepMC's closing line, so later events may be missing", stacklevel=2
            )

    def parse(self, record: Record, origins: bool) -> Event:
        text = final_state(record.text) if self.version == 3 and not origins else record.text
        # Attributes, such as colour flow, are not needed and are half of the parser's work.
        first, last = text.find(b"\nA "), text.find(b"\nP ")
        if 0 < first < last and text.count(b"\n", first, last) == text.count(b"\nA ", first, last):
            text = text[:first] + text[last:]
        return from_gen_event(self._read(text), origins)

    def _read(self, text: bytes) -> Any:
        import pyhepmc

        particles = text[text.find(b"\nV " if self.version == 2 else b"\nP ") :]
        if b"\nP " in text and particles.translate(None, _NUMERIC):
            for line in particles.replace(b"\t", b" ").split(b"\n"):
                if line.startswith((b"P ", b"V ")) and line.translate(None, _NUMERIC):
                    raise ValueError(
                        f"this line is not all numbers: {line[:200].decode('latin-1')}"
                    )
        declared, found = self._declared(text), text.count(b"\nP ")
        if declared != found:
            raise ValueError(f"it declares {declared} particles, but has {found}")
        stream = pyhepmc.io.pyiostream(io.BytesIO(self.header + text + b"\n"), 1 << 16)
        reader = pyhepmc.io.ReaderAscii if self.version == 3 else pyhepmc.io.ReaderAsciiHepMC2
        event = pyhepmc.GenEvent()
        try:
            reader(stream).read_event(event)
        except (RuntimeError, IndexError) as error:
            raise ValueError(f"HepMC cannot parse it: {error}") from None
        if len(event.numpy.particles.pid) != found:
            raise ValueError("HepMC cannot parse it")
        return event

    def _declared(self, text: bytes) -> int:
        """The number of particles that the event announces."""
        try:
            # HepMC2 keeps the weights on the E line.
            for word in text[: text.index(b"\n")].replace(b"@", b" ").split()[1:]:
                float(word)
            if self.version == 3:
                return int(text[: text.index(b"\n")].split()[3])
            vertices = [part[:400].split() for part in text.split(b"\nV ")[1:]]
            expected = int(text[:400].split()[8])
            total = sum(int(fields[6]) + int(fields[7]) for fields in vertices)
        except (IndexError, ValueError):
            raise ValueError("its E or V line is malformed") from None
        if len(vertices) != expected:
            raise ValueError(f"it declares {expected} vertices, but has {len(vertices)}")
        return total

    def as_version_3(self, record: Record) -> tuple[bytes, bytes]:
        """The run's header and the event in HepMC3 text; untouched if it already is."""
        if self.version == 3:
            return self.header, record.text
        return written(self._read(record.text))


def _tidy(run: bytes) -> bytes:
    return b"\n" + b"".join(line.rstrip() + b"\n" for line in run.split(b"\n") if line.strip())


def _sections(path: Path) -> Iterator[bytes]:
    """What precedes the first event, and then each event with whatever follows it."""
    pieces = [b""]
    for block in blocks(path):
        first, *others = (b"\n" + block).split(b"\nE ")
        pieces.append(first[1:])
        for text in others:
            section = b"".join(pieces)
            yield section if section.endswith(b"\n") else section + b"\n"
            pieces = [b"E ", text]
    yield b"".join(pieces)


def written(event: Any) -> tuple[bytes, bytes]:
    """A pyhepmc event as HepMC3 text: the run's header, and the event."""
    import pyhepmc

    buffer = io.BytesIO()
    with pyhepmc.open(buffer, "w") as file:
        file.write(event)
    header, _, text = buffer.getvalue().partition(FOOTER)[0].partition(b"\nE ")
    return header + b"\n", b"E " + text


def from_gen_event(event: Any, origins: bool) -> Event:
    """The final state of a pyhepmc event, in GeV and fm."""
    import pyhepmc

    particles = event.numpy.particles
    pdg, status = particles.pid, particles.status
    final = status == 1
    momenta = np.column_stack([particles.px, particles.py, particles.pz, particles.e])[final]
    if event.momentum_unit == pyhepmc.Units.MEV:
        momenta /= 1000
    primary = distance = None
    if origins and len(event.vertices):
        data = pyhepmc.GenEventData()
        event.write_data(data)
        source, target = np.array(data.links1), np.array(data.links2)
        made_at = np.zeros(len(pdg), int)  # Vertices count from 1; 0 is none.
        made_at[target[source < 0] - 1] = -source[source < 0]
        primary = _primary(pdg, status, source, target, made_at)
        distance = _distances(
            event, made_at, 1e13 if event.length_unit == pyhepmc.Units.CM else 1e12
        )
    return Event(
        pdg[final],
        momenta,
        number=event.event_number,
        weight=event.weights[0] if len(event.weights) else 1.0,
        primary=None if primary is None else primary[final],
        distance=None if distance is None else distance[final],
    )


def _primary(
    pdg: Array, status: Array, source: Array, target: Array, made_at: Array
) -> Array | None:
    """Which particles have no decayed hadron or τ for a parent. Strings and diquarks are none."""
    if np.isin(status, (1, 4)).all():
        return None  # Only beams and the final state were kept.
    code = np.abs(pdg)
    hadron = (code > 100) & (code // 10 % 10 != 0) & (code < 10**9)
    decayed = (status == 2) & (hadron | (code == 15))
    parents, vertices = source[source > 0] - 1, -target[source > 0]
    return ~np.isin(made_at, vertices[decayed[parents]])


def _distances(event: Any, made_at: Array, fermi: float) -> Array | None:
    vertices, shift = event.numpy.vertices, event.event_pos()
    places = np.array([vertices.x, vertices.y, vertices.z, vertices.t])
    # The collision is where the event was placed, or else its earliest vertex.
    origin = np.array([shift.x, shift.y, shift.z, shift.t])
    if not origin.any() and places.any(axis=0).all():
        origin = places[:, np.argmin(places[3])]
    places = (places - origin[:, None]) * fermi
    if not places.any():
        return None
    return np.concatenate([[0.0], distance_from_origin(*places)])[made_at]
