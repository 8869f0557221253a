"""The journal from which a killed run continues."""

import csv
import io
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from mcbe._storage.versions import check_stamp, stamp
from mcbe._support.checks import FileError


class Journal:
    """OUTPUT.partial: a line of settings, a CSV header, then rows as they are finished.

    A row may stand for a piece of data, which goes into OUTPUT.partial.data before it.
    """

    def __init__(self, output: Path) -> None:
        self.path = output.with_name(output.name + ".partial")
        self.data_path = output.with_name(output.name + ".partial.data")
        self.paths, self.count = [self.path, self.data_path], 0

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

    def recover_data(self) -> Iterator[str]:
        """The note on each piece of data so far. What a kill left after the last is dropped."""
        end = 0
        for size, note in self.rows():
            end += int(size)
            yield note
        with self.data_path.open("ab") as file:
            if file.tell() < end:
                raise FileError(
                    f"{self.data_path} is missing or cut short; start again with --overwrite"
                )
            file.truncate(end)

    def append_data(self, data: bytes, note: str) -> None:
        with self.data_path.open("ab") as file:
            file.write(data)
        self.append([[len(data), note]])

    def data(self, pieces: int | None = None) -> Iterator[bytes]:
        """The first pieces of data, or all. More may be appended meanwhile."""
        sizes = [int(size) for size, _ in self.rows()][:pieces]
        with self.data_path.open("rb") as file:
            yield from map(file.read, sizes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Remove the journal after success; after a failure, say what it holds."""
        self._file.close()
        if error is None or not self.count:
            self.path.unlink()
            self.data_path.unlink(missing_ok=True)
        else:
            error.add_note(f"The {self.count:,} rows so far are kept in {self.path}.")
