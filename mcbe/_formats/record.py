"""What every event format provides."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from mcbe._particles.event import Event
from mcbe._text.streams import Input


class Record(NamedTuple):
    """One event's text, cut out but not parsed, so that workers can share the parsing."""

    format: Format
    label: str
    text: Any
    size: int
    file: str = ""
    place: int = 0
    line: int = 1  # in the file, of the text's first


class Format(Protocol):
    @property
    def name(self) -> str:
        """What `mcbe inspect` calls it."""

    def records(self, path: Input) -> Iterator[Record | Event | str]:
        """Cut the file into events, cheaply. Raise FileError where it ends too soon.

        A string among them is a reason to doubt the file.
        """

    def parse(self, record: Record, origins: bool) -> Event:
        """Raise ValueError if malformed. Ancestry and vertices are needed only with `origins`."""
