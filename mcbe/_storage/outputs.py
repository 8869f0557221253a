"""Outputs that appear whole or not at all."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcbe._storage.versions import check_stamp


def sidecar(path: Path) -> Path:
    """Where a CSV's settings go, so that the CSV itself stays plain."""
    return path.with_name(path.name + ".json")


def claim(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any work, outputs that cannot or should not be written."""
    inputs = [path for path in inputs if path is not None and path.exists()]
    for path in paths:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(f"cannot write {path}: the folder is read-only")
        if not path.exists():
            continue
        if not path.is_file():
            raise FileExistsError(f"cannot write {path}: it is not a regular file")
        if any(path.samefile(source) for source in inputs):
            raise FileExistsError(f"{path} is an input, so it cannot be the output")
        if not overwrite:
            raise FileExistsError(f"{path} exists; choose another name, or pass --overwrite")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` only if the block succeeds."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(
    path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]], settings: dict[str, Any]
) -> None:
    """Write a table, with its settings beside it."""
    with atomically(path) as table, atomically(sidecar(path)) as notes:
        with table.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(map(as_text, row) for row in rows)
        notes.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")


def read_sidecar(path: Path, *kinds: str) -> dict[str, Any] | None:
    if not sidecar(path).is_file():
        return None
    try:
        stored = json.loads(sidecar(path).read_bytes())
    except ValueError:
        stored = None
    check_stamp(stored, sidecar(path), *kinds)
    return dict(stored)
