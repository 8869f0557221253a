"""Recognising an event file by its content, and naming file and event when it is malformed."""

import re
from collections.abc import Iterator
from pathlib import Path

from mcbe._formats.event import Event, Format, Record
from mcbe._formats.event_table import EventTable, holds_events
from mcbe._formats.hepmc import KINDS, HepMC
from mcbe._formats.momenta import is_npy
from mcbe._formats.table import Table
from mcbe._formats.text import head
from mcbe._formats.transport import Oscar1997, Oscar2013, Urqmd
from mcbe._support.checks import FileError

_SIGNATURES: dict[bytes, Format] = {
    KINDS[3]: HepMC(3),
    KINDS[2]: HepMC(2),
    b"#!OSCAR2013": Oscar2013(),
    b"#!ASCII": Oscar2013(),
    b"OSC1997A": Oscar1997(),
    b"UQMD": Urqmd(),
}


def recognise(path: Path, decimal: str | None = None) -> Format | None:
    """The file's event format, or None if it is a plain array or table."""
    if is_npy(path):
        return None
    start = head(path)
    for signature, format_ in _SIGNATURES.items():
        if re.search(rb"^\s*" + signature, start, re.MULTILINE):
            return format_
    if b"<LesHouchesEvents" in start:
        raise FileError(f"{path} is a Les Houches file of partons; hadronise it first")
    table = Table.sniff(path, decimal)
    return EventTable(table) if holds_events(table) else None


def require_format(path: Path) -> Format:
    format_ = recognise(path)
    if format_ is None:
        raise FileError(
            f"{path} is not HepMC2, HepMC3, OSCAR2013, OSCAR1997, UrQMD file 13, or a table "
            "with a header that names the columns event, pdg, px, py and pz"
        )
    return format_


def records(path: Path, format_: Format) -> Iterator[Record]:
    place, last = 1, ""
    try:
        for record in format_.records(path):
            yield record
            place, last = place + 1, f", after event {record.label}"
    except FileError as error:
        raise FileError(f"{path}, the {ordinal(place)} event{last}: {error}") from None


def parse(path: Path, record: Record, index: int, origins: bool) -> Event:
    try:
        return record.format.parse(record, origins)
    except ValueError as error:
        raise FileError(f"{describe(path, record.label, index)}: {error}") from None


def describe(path: Path | None, label: object, index: int) -> str:
    return f"{f'{path}, ' if path else ''}event {label} (the {ordinal(index + 1)})"


def ordinal(number: int) -> str:
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{'th' if 11 <= number % 100 <= 13 else suffix}"
