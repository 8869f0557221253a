"""The files behind an input's name, and the settings that mcbe left in them."""

from __future__ import annotations

import glob
import json
import os
import re
from pathlib import Path
from typing import Any

from mcbe._formats.columnar.files import Columnar
from mcbe._formats.hepmc.reading import HepMC, stored_settings
from mcbe._formats.record import Format
from mcbe._storage.outputs import read_settings
from mcbe._storage.versions import check_stamp
from mcbe._support.checks import FileError
from mcbe._text.lines import head
from mcbe._text.streams import Input

# Where the system has it, this leads to the file that the shell has redirected.
STANDARD_INPUT = Path("/dev/stdin")
_OWN_FORMATS = ("weights", "generated", "unweighted", "symmetrised")


def expand(name: str | os.PathLike[str]) -> list[Path]:
    """A file, or those that match a pattern, with run2 before run10."""
    text = os.fspath(name)
    if os.path.exists(text) or not glob.has_magic(text):
        return [Path(text)]
    found = sorted(glob.glob(text), key=lambda x: re.sub(r"\d+", lambda d: d[0].zfill(20), x))
    if not found:
        raise FileNotFoundError(f"no file matches {text}")
    return [Path(entry) for entry in found]


def files_behind(name: str | os.PathLike[str]) -> list[Path]:
    """What reading this name would read, which no output may replace."""
    if os.fspath(name) == "-":
        return [STANDARD_INPUT]
    return [Path(name), *map(Path, glob.glob(os.fspath(name)))]


def recorded_settings(path: Input, format_: Format) -> dict[str, Any]:
    if isinstance(format_, HepMC):
        text = stored_settings(head(path, 1 << 20).partition(b"\nE ")[0] + b"\n")
    elif isinstance(format_, Columnar) and isinstance(path, Path):
        try:
            text = format_.guarded(format_.settings, path)
        except FileError as error:
            raise FileError(f"{path}: {error}") from None
    else:
        return read_settings(Path(str(path)), head(path, 1 << 16), *_OWN_FORMATS) or {}
    if text is None:
        return {}
    check_stamp(stored := json.loads(text), Path(str(path)), *_OWN_FORMATS)
    return dict(stored)


def events_written(settings: dict[str, Any]) -> int:
    """How many events the file with these settings had when mcbe wrote it, or 0 if unknown."""
    events = settings.get("events") or 0
    if settings.get("mcbe_format") == "unweighted":  # Its `events` are those that it chose from.
        return int(round(events * settings.get("efficiency", 0)) + settings.get("repeats", 0))
    return int(events)
