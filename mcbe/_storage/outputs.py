"""Outputs that appear whole or not at all."""

import base64
import csv
import glob
import io
import json
import math
import os
import re
import signal
import sys
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from mcbe._storage.compression import packing
from mcbe._storage.versions import check_stamp


def sidecar(path: Path) -> Path:
    """Where a CSV's settings go, so that the CSV itself stays plain."""
    return path.with_name(path.name + ".json")


def claim(
    paths: Iterable[Path],
    overwrite: bool,
    inputs: Iterable[Path | None] = (),
    beside: Iterable[Path] = (),
) -> None:
    """Refuse, before any work, outputs that cannot or should not be written.

    This is the one guard of the inputs. `beside` are working files, which need no `overwrite`.
    """
    paths, inputs = list(paths), [path for path in inputs if path is not None and path.exists()]
    for path in [*paths, *beside]:
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise FileExistsError(f"{path} is an input, so it cannot be the output")
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise ValueError(f"two outputs have one name, among {', '.join(map(str, paths))}")
    for path in paths:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(f"cannot write {path}: the folder is read-only")
        if path.exists() and not path.is_file():
            raise FileExistsError(f"cannot write {path}: it is not a regular file")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; choose another name, or pass --overwrite")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` only if the block succeeds."""
    _remove_abandoned(path)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with _removed_if_terminated(temporary):
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _removed_if_terminated(temporary: Path) -> Iterator[None]:
    """SIGTERM, which a batch system sends first, ends Python without running any `finally`."""
    before, owner = signal.getsignal(signal.SIGTERM), os.getpid()

    def remove_and_end(*arguments: Any) -> None:
        if os.getpid() == owner:  # A forked worker inherits this handler.
            temporary.unlink(missing_ok=True)
        signal.signal(signal.SIGTERM, before)
        signal.raise_signal(signal.SIGTERM)

    is_ours = getattr(before, "__module__", None) == __name__
    if threading.current_thread() is not threading.main_thread() or not (
        before is signal.SIG_DFL or is_ours
    ):
        yield  # The program has a handler of its own, or this thread cannot set one.
        return
    signal.signal(signal.SIGTERM, remove_and_end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _remove_abandoned(path: Path) -> None:
    """The temporary files for this output that runs left when they were killed outright."""
    for other in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
        owner = other.name[len(path.name) + 2 : -len(".tmp")]
        if owner.isdecimal() and not _may_be_running(int(owner)):
            with suppress(OSError):
                other.unlink()


def _may_be_running(process: int) -> bool:
    if sys.platform == "win32":  # There, a file that is still being written cannot be removed.
        return False
    try:
        os.kill(process, 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return False
    except (OSError, OverflowError):
        pass
    return True


@contextmanager
def compressed(path: Path) -> Iterator[BinaryIO]:
    """A file to write, compressed as its name says, that appears only if the block succeeds."""
    with atomically(path) as temporary, temporary.open("wb") as file, packing(file, path) as packer:
        yield packer


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    settings: dict[str, Any],
    *,
    embed: bool = False,
) -> None:
    """Write a table, with its settings beside it. A row that is a string is ready-made lines.

    With `embed` they are also packed into the name of a last column, whose cells are the format's
    version. Unlike a comment, that survives copying, spreadsheets and plain CSV readers.
    """
    packed = base64.urlsafe_b64encode(zlib.compress(json.dumps(settings).encode(), 9))
    name = [f"mcbe_settings_{packed.decode().rstrip('=')}"] if embed else []
    version = [settings["mcbe_format_version"]] if embed else []
    with compressed(path) as table, atomically(sidecar(path)) as notes:
        file = io.TextIOWrapper(table, "utf-8", newline="")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*columns, *name])
        for row in rows:
            if isinstance(row, str):
                file.write(row)
            else:
                writer.writerow([*map(as_text, row), *version])
        file.detach()
        notes.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")


def read_settings(path: Path, start: bytes, *kinds: str) -> dict[str, Any] | None:
    """A table's settings: from the `start` of its text, or else from the file beside it."""
    packed, origin = re.search(rb"mcbe_settings_([\w-]+)", start), path
    try:
        if packed:
            text = zlib.decompressobj().decompress(
                base64.urlsafe_b64decode(packed[1] + b"=="), 1 << 22
            )
        elif (origin := sidecar(path)).is_file():
            text = origin.read_bytes()
        else:
            return None
        stored = json.loads(text)
    except (ValueError, zlib.error):
        stored = None
    check_stamp(stored, origin, *kinds)
    return dict(stored)


def strict_json(value: Any) -> str:
    """JSON in which what is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2)


def plain(value: Any) -> Any:
    """Arrays and named tuples as lists and dictionaries, with None for what is not finite."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any) -> None:
    with atomically(path) as temporary:
        temporary.write_text(strict_json(value) + "\n", encoding="utf-8")
