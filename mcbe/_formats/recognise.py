"""Recognising an event file by its content, and naming file and event when it is malformed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from mcbe._formats.ampt import Ampt, is_ampt
from mcbe._formats.columnar import parquet, root
from mcbe._formats.columnar.files import Columnar
from mcbe._formats.columnar.roles import Layout
from mcbe._formats.event_table import EventTable
from mcbe._formats.hepmc.reading import KINDS, HepMC, version_of
from mcbe._formats.jetscape import Jetscape
from mcbe._formats.les_houches import LesHouches
from mcbe._formats.momenta import is_npy
from mcbe._formats.oscar1997 import Oscar1997
from mcbe._formats.oscar2013 import Oscar2013
from mcbe._formats.record import Format, Record
from mcbe._formats.urqmd import Urqmd
from mcbe._particles.event import Event
from mcbe._support.checks import FileError, ignored, some_of
from mcbe._text.header import plain_name
from mcbe._text.lines import head
from mcbe._text.streams import Input, magic
from mcbe._text.table import Table

_BINARY = {root.MAGIC: root.Root, parquet.MAGIC: parquet.Parquet}
_SIGNATURES: dict[bytes, Format] = {
    KINDS[3]: HepMC(3),
    KINDS[2]: HepMC(2),
    b"#!OSCAR2013": Oscar2013(),
    b"#!ASCII": Oscar2013(),
    b"OSC1997A": Oscar1997(),
    b"UQMD": Urqmd(),
    rb"#\s+JETSCAPE_FINAL_STATE": Jetscape(),
    rb"(<\?xml.*)?<LesHouchesEvents": LesHouches(),
}


def format_of(path: Input, layout: Layout | None = None) -> Format | None:
    """The format that the file's first bytes announce, if they do."""
    for mark, kind in _BINARY.items():
        if magic(path).startswith(mark):
            return kind(layout or Layout())
    start = b"" if is_npy(path) else head(path)
    for signature, format_ in _SIGNATURES.items():
        if re.search(rb"^\s*" + signature, start, re.MULTILINE):
            if isinstance(format_, HepMC):
                return HepMC(version_of(start, format_.version), b"", (layout or Layout()).statuses)
            return format_
    if b"OSC1999A" in start:
        raise FileError(f"{path} is OSCAR1999; have the generator write OSCAR2013")
    return Ampt() if start and is_ampt(start) else None


def recognise(path: Input, layout: Layout, decimal: str | None = None) -> Format | None:
    """The file's event format, or None if it is a plain array or a table without momenta."""
    if (format_ := format_of(path, layout)) is not None or is_npy(path):
        return format_
    named = [plain_name(name) for name in (layout.columns or {}).values()]
    table = EventTable(Table.sniff(path, decimal, named), layout)
    return table if table.has_momenta else None


def require_format(path: Input, layout: Layout, decimal: str | None = None) -> Format:
    format_ = recognise(path, layout, decimal)
    if format_ is None:
        titles = None if is_npy(path) else Table.sniff(path, decimal).titles
        names = [title for title in titles or () if not title.startswith("mcbe_settings")]
        advice = f"; it has {some_of(names)}, and --column px=NAME gives a column its role"
        raise FileError(
            f"{path} is not HepMC2, HepMC3, ROOT, Parquet, OSCAR, UrQMD, AMPT, JETSCAPE or Les "
            "Houches, nor a table with a header that names the columns event, pdg, px, py and pz"
            + (advice if names else "")
        )
    return format_


def records(path: Input, format_: Format) -> Iterator[Record | Event | str]:
    place, last = 0, None
    try:
        for item in format_.records(path):
            if isinstance(item, str):
                yield f"{path}: {item}"
                continue
            yield item._replace(file=str(path), place=place) if isinstance(item, Record) else item
            place, last = place + 1, item.label if isinstance(item, Record) else item.number
    except ValueError as error:
        after = "" if last is None else f", after event {last}"
        raise FileError(f"{path}, the {ordinal(place + 1)} event{after}: {error}") from None


def parse(record: Record, origins: bool) -> Event:
    with blamed(record):
        return record.format.parse(record, origins)


@contextmanager
def blamed(record: Record) -> Iterator[None]:
    """Name the file and the event in any error."""
    try:
        yield
    except ValueError as error:
        raise FileError(f"{describe(record, record.place)}: {error}") from None


def describe(item: Record | Event, index: int) -> str:
    if isinstance(item, Record):
        return f"{item.file}, event {item.label} (the {ordinal(item.place + 1)})"
    return f"event {index if item.number is None else item.number} (the {ordinal(index + 1)})"


def ordinal(number: int) -> str:
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{'th' if 11 <= number % 100 <= 13 else suffix}"


def report_unused(layout: Layout, format_: Format | None) -> None:
    """Warn of what the layout says in vain. None stands for events in memory."""
    columnar = format_ is None or isinstance(format_, Columnar)
    used = {
        "tree": isinstance(format_, root.Root),
        "collection": columnar,
        "columns": columnar or isinstance(format_, EventTable),
        "statuses": columnar or isinstance(format_, EventTable | HepMC),
    }
    unused = [name for name, value in vars(layout).items() if value and not used[name]]
    ignored(unused, f"it does not apply to {format_.name if format_ else 'events in memory'}")
