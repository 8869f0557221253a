"""HepMC2 and HepMC3 text files. The only module that touches pyhepmc.

The library ends its iteration quietly at a damaged or empty event, and reads letters as zero. So
events are cut out here, handed to it one by one, and checked against what they declare.
"""

import functools
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcbe._formats.hepmc.pruning import NUMBER_CHARACTERS, final_state
from mcbe._formats.record import Record
from mcbe._particles.event import ORIGINS, Event, distance_from_origin, trusted
from mcbe._particles.history import History
from mcbe._particles.particles import is_hadron
from mcbe._support.checks import Array, FileError
from mcbe._text.lines import blocks
from mcbe._text.streams import Input

KINDS = {3: b"HepMC::Asciiv3", 2: b"HepMC::IO_GenEvent"}
FOOTER = b"HepMC::Asciiv3-END_EVENT_LISTING\n"
WEIGHTS = re.compile(rb"^W (.*)\n", re.MULTILINE)
_NAMES = re.compile(rb"^N .*\n", re.MULTILINE)
_NOMINAL = (b"", b"weight", b"0", b"default", b"nominal")
# A bare final state has no graph, so mcbe keeps what it knows of origins in these attributes.
_ORIGIN = re.compile(rb"^A 0 mcbe_(\w+) (.*)", re.MULTILINE)
_NUMERIC = NUMBER_CHARACTERS + b" \nPV"


@dataclass(frozen=True)
class HepMC:
    version: int
    header: bytes = b""

    @property
    def name(self) -> str:
        return f"HepMC{self.version}"

    def records(self, path: Input) -> Iterator[Record | str]:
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
            yield "it lacks HepMC's closing line, so later events may be missing"

    def parse(self, record: Record, origins: bool) -> Event:
        text = final_state(record.text) if self.version == 3 and not origins else record.text
        # Attributes, such as colour flow, are not needed and are half of the parser's work.
        first, last = text.find(b"\nA "), text.find(b"\nP ")
        if 0 < first < last and text.count(b"\n", first, last) == text.count(b"\nA ", first, last):
            text = text[:first] + text[last:]
        names = weight_names(self.header) if self.version == 3 else _names_in(text)
        in_fm = b"\nT SMASH" in self.header
        event = from_gen_event(self.read(text), origins, names, in_fm)
        kept = _ORIGIN.findall(record.text) if origins and b"A 0 mcbe_" in record.text else []
        known: dict[str, Any] = {n.decode(): np.array(row.split(), float) for n, row in kept}
        return replace(event, **known) if known and known.keys() <= ORIGINS.keys() else event

    def read(self, text: bytes) -> Any:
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
        if self.version == 2:
            text = _with_incoming(text)
            found = text.count(b"\nP ")
        # The library splits weights' names at blanks, and then refuses the event.
        unnamed = WEIGHTS.sub(b"", self.header) + (
            _NAMES.sub(b"", text) if self.version == 2 else text
        )
        stream = pyhepmc.io.pyiostream(io.BytesIO(unnamed + b"\n"), 1 << 16)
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
        header, text = written(self.read(record.text))
        names = b"\\|".join(_names_in(record.text))
        return WEIGHTS.sub(b"", header) + (b"W " + names + b"\n" if names else b""), text


@functools.lru_cache(16)
def weight_names(header: bytes) -> tuple[bytes, ...]:
    line = WEIGHTS.search(header)
    if not line:
        return ()
    return tuple(line[1].split(b"\\|") if b"\\|" in line[1] else line[1].split())


def _names_in(text: bytes) -> tuple[bytes, ...]:
    """HepMC2 names the weights in every event."""
    line = _NAMES.search(text)
    return tuple(re.findall(rb'"(.*?)"', line[0])) if line else ()


def nominal_index(names: Sequence[bytes], count: int) -> int:
    """Where the nominal weight stands. It is known by its name, or else is the first."""
    plain = [name.strip().lower() for name in names] if len(names) == count else []
    return next((plain.index(name) for name in _NOMINAL if name in plain), 0)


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


def history_of(event: Any) -> History:
    import pyhepmc

    particles, data = event.numpy.particles, pyhepmc.GenEventData()
    event.write_data(data)
    source, target = np.array(data.links1, int), np.array(data.links2, int)
    if -min(source.min(initial=0), target.min(initial=0)) > len(event.vertices):
        raise ValueError("its vertices are misnumbered")
    made_at, ends_at = np.zeros((2, len(particles.pid)), int)
    made_at[target[source < 0] - 1] = -source[source < 0]
    ends_at[source[source > 0] - 1] = -target[source > 0]
    return History(particles.pid.astype(int), particles.status.astype(int), made_at, ends_at)


def final_particles(history: History) -> Array:
    """Status 1; but JETSCAPE leaves its hadrons their own status, below a mother with code 0."""
    listed = np.isin(history.made_at, history.ends_at[(history.pdg == 0) & (history.ends_at > 0)])
    ended = (history.ends_at > 0) | (history.status == 2) | (history.status < 0)
    return np.asarray((history.status == 1) | (listed & ~ended))


def four_momenta(event: Any) -> tuple[Array, float]:
    """Of all particles, in the event's unit, and that unit in GeV."""
    import pyhepmc

    particles = event.numpy.particles
    momenta = np.column_stack([particles.px, particles.py, particles.pz, particles.e])
    return momenta, 1e-3 if event.momentum_unit == pyhepmc.Units.MEV else 1.0


def positions(event: Any) -> Array:
    """Rows of (x, y, z, t) for the vertices."""
    vertices = event.numpy.vertices
    return np.column_stack([vertices.x, vertices.y, vertices.z, vertices.t])


def from_gen_event(
    event: Any, origins: bool, names: Sequence[bytes] | None = None, in_fm: bool = False
) -> Event:
    """The final state of a pyhepmc event, in GeV and fm."""
    particles = event.numpy.particles
    pdg, final = particles.pid, particles.status == 1
    known: dict[str, Any] = {}
    if origins or not pdg.all():
        history = history_of(event)
        final = final_particles(history)
        # Without any particle between the beams and the final state, nothing is known.
        if origins and not (final | (history.status == 4)).all() and history.ends_at.any():
            known = history.origins(final)
            if not pdg.all() and known["primary"].all():
                known = {}
        if origins and pdg.all() and (distance := _distances(event, history, in_fm)) is not None:
            known["distance"] = distance[final]
    if names is None:
        run = event.run_info
        names = [name.encode() for name in run.weight_names] if run else []
    weights, (momenta, gev) = event.weights, four_momenta(event)
    weight = weights[nominal_index(names, len(weights))] if len(weights) else 1.0
    found = Event(
        pdg[final], gev * momenta[final], number=event.event_number, weight=weight, **known
    )
    return trusted(found, notes=history.notes()) if origins else found


def _distances(event: Any, history: History, in_fm: bool) -> Array | None:
    import pyhepmc

    places, shift = positions(event), event.event_pos()
    if not len(places):
        return None
    # The collision is where the event was placed, where its beams end, or its earliest vertex.
    origin = np.array([shift.x, shift.y, shift.z, shift.t])
    beams = history.ends_at[(history.status == 4) & (history.ends_at > 0)]
    if not origin.any() and len(beams):
        origin = places[beams[0] - 1]
    placed = np.asarray(places.any(axis=1))
    if not origin.any() and placed.all():
        origin = places[np.argmin(places[:, 3])]
    places = np.where(placed[:, None], places - origin, 0.0)
    if not places.any():
        return None
    # SMASH writes fm under the label mm. No hadrons meet a nanometre from the collision.
    hadrons = np.bincount(
        history.ends_at, is_hadron(history.pdg) & (history.status != 4), len(places) + 1
    )
    in_fm = in_fm or bool((np.abs(places[hadrons[1:] > 1]) > 1e-6).any())
    fermi = 1.0 if in_fm else 1e13 if event.length_unit == pyhepmc.Units.CM else 1e12
    return np.append(0.0, distance_from_origin(*(fermi * places.T)))[history.made_at]
