"""Outputs that appear whole or not at all, and journals from which a killed run continues."""

import csv
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from mcbe._files.text import FileError
from mcbe._support.version import __version__

# The version of each stored format. Readers take this one and every earlier one.
VERSIONS = {
    "journal": 1,
    "weights": 1,
    "generated": 1,
    "unweighted": 1,
    "correlation": 1,
    "study": 1,
}


def stamp(kind: str) -> dict[str, Any]:
    return {"mcbe_format": kind, "mcbe_format_version": VERSIONS[kind], "mcbe_version": __version__}


def check_stamp(stored: Any, path: Path, *kinds: str) -> None:
    if not isinstance(stored, dict) or stored.get("mcbe_format") not in kinds:
        raise FileError(f"{path} is not an mcbe {kinds[0]} file")
    if stored["mcbe_format_version"] > VERSIONS[stored["mcbe_format"]]:
        raise FileError(
            f"{path} is in a newer format, from mcbe {stored['mcbe_version']}; upgrade mcbe"
        )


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


class Journal:
    """OUTPUT.partial: a line of settings, a CSV header, then rows as they are finished."""

    def __init__(self, output: Path) -> None:
        self.path = output.with_name(output.name + ".partial")
        self.count = 0

    def earlier(self, resume: bool, overwrite: bool) -> dict[str, Any] | None:
        """The settings of the run to continue, if there is one."""
        if not self.path.exists() or (overwrite and not resume):
            return None
        if not resume:
            raise FileExistsError(
                f"{self.path} holds an unfinished run; continue it with --resume, "
                "or start again with --overwrite"
            )
        with self.path.open("rb") as file:
            first, columns = file.readline(), file.readline()
        if not columns.endswith(b"\n"):
            return None  # Killed before its first row.
        try:
            stored = json.loads(first.removeprefix(b"# unfinished: "))
        except ValueError:
            stored = None
        check_stamp(stored, self.path, "journal")
        return dict(stored["settings"])

    def open(self, settings: dict[str, Any], columns: Sequence[str], earlier: dict | None) -> Self:
        """Start afresh, or continue the `earlier` run if its settings are the same."""
        settings = json.loads(json.dumps(settings))
        for key in settings | earlier if earlier else ():
            if earlier and earlier.get(key) != settings.get(key):
                raise ValueError(
                    f"cannot resume {self.path}: {key} changed from {earlier.get(key)!r} "
                    f"to {settings.get(key)!r}"
                )
        self._file = self.path.open("a+b")
        self._lock()
        self._file.seek(0)
        whole = [0, 0]
        for line in self._file if earlier else ():
            if not line.endswith(b"\n") or b"\0" in line:
                break  # Torn by the kill.
            whole = [whole[0] + 1, whole[1] + len(line)]
        self._file.truncate(whole[1])
        if not earlier:
            first = json.dumps(stamp("journal") | {"settings": settings})
            self._file.write(f"# unfinished: {first}\n{','.join(columns)}\n".encode())
            self._file.flush()
        self.count = max(whole[0] - 2, 0)
        return self

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                self._file.close()
                raise FileExistsError(f"another run is writing {self.path}") from None
            except OSError:
                pass  # Some network file systems have no locks.

    def append(self, rows: Sequence[Sequence[Any]]) -> None:
        text = io.StringIO()
        one_line = (
            [" ".join(c.splitlines()) if isinstance(c, str) else c for c in r] for r in rows
        )
        csv.writer(text, lineterminator="\n").writerows(one_line)
        self._file.write(text.getvalue().encode())
        self._file.flush()
        self.count += len(rows)

    def rows(self) -> Iterator[list[str]]:
        self._file.seek(0)
        source = (line.decode() for line in self._file)
        next(source), next(source)
        yield from csv.reader(source)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Remove the journal after success; after a failure, say what it holds."""
        self._file.close()
        if error is None or not self.count:
            self.path.unlink()
        else:
            error.add_note(f"The {self.count:,} rows so far are kept in {self.path}.")
