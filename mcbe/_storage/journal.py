"""The journal from which a killed run continues."""

import csv
import io
import json
import sys
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from mcbe._storage.versions import check_stamp, stamp
from mcbe._support.checks import FileError

_MARK = b"# unfinished: "
# The last column, which journals of version 1 lack.
_CHECKSUM = "checksum"


def _checksum(data: bytes) -> bytes:
    return b"%08x" % zlib.crc32(data)


class Journal:
    """OUTPUT.partial: a line of settings, a CSV header, then rows as they are finished.

    A row may stand for a piece of data, which goes into OUTPUT.partial.data before it. The
    settings, each row and each piece carry a checksum, so that damage never enters a result.
    """

    def __init__(self, output: Path) -> None:
        self.path = output.with_name(output.name + ".partial")
        self.data_path = output.with_name(output.name + ".partial.data")
        self.paths, self.count = [self.path, self.data_path], 0
        self._is_checked = True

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
        if not columns.endswith(b"\n") and _MARK.startswith(first[: len(_MARK)]):
            return None  # Killed before its first row.
        try:
            stored = json.loads(first.removeprefix(_MARK))
            check_stamp(stored, self.path, "journal")
            settings = dict(stored["settings"])
            found = _checksum(json.dumps(settings).encode()).decode()
            if stored.get(_CHECKSUM, found) == found:
                return settings
        except (ValueError, KeyError, TypeError) as error:
            if "newer format" in str(error):
                raise
        raise self._damaged(self.path, "its line of settings cannot be read")

    @staticmethod
    def _damaged(path: Path, how: str) -> FileError:
        return FileError(f"{path} is damaged ({how}); start again with --overwrite, not --resume")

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
        if earlier:
            self._keep_sound_rows(len(columns))
            return self
        self._file.truncate(0)
        check = _checksum(json.dumps(settings).encode()).decode()
        first = json.dumps(stamp("journal") | {"settings": settings, _CHECKSUM: check})
        self._file.write(_MARK + f"{first}\n{','.join([*columns, _CHECKSUM])}\n".encode())
        self._file.flush()
        return self

    def _keep_sound_rows(self, width: int) -> None:
        """Drop the rows from the first that is torn or damaged. The run makes them again."""
        first, columns = self._file.readline(), self._file.readline()
        self._is_checked = _CHECKSUM in json.loads(first.removeprefix(_MARK))
        end = len(first) + len(columns)
        for line in self._file:
            if not line.endswith(b"\n"):
                break  # Torn by the kill.
            if not self._is_sound(line, width):
                warnings.warn(
                    f"{self.path} is damaged at line {self.count + 3}; the rest is done again",
                    stacklevel=2,
                )
                break
            self.count, end = self.count + 1, end + len(line)
        self._file.truncate(end)

    def _is_sound(self, line: bytes, width: int) -> bool:
        if self._is_checked:
            row, _, check = line.rstrip().rpartition(b",")
            return check == _checksum(row)
        try:
            return b"\0" not in line and len(next(csv.reader([line.decode()]))) == width
        except (ValueError, csv.Error):
            return False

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
        lines = text.getvalue().encode().splitlines()
        lines = [b"%s,%s" % (row, _checksum(row)) for row in lines] if self._is_checked else lines
        self._file.write(b"".join(line + b"\n" for line in lines))
        self._file.flush()
        self.count += len(rows)

    def rows(self) -> Iterator[list[str]]:
        self._file.seek(0)
        self._file.readline(), self._file.readline()
        for row in csv.reader(line.decode() for line in self._file):
            yield row[:-1] if self._is_checked else row

    def recover_data(self) -> Iterator[str]:
        """The note on each piece of data so far. What a kill left after the last is dropped."""
        with self.data_path.open("a+b") as file:
            file.seek(0)
            for place, note in self.rows():
                size, _, check = place.partition(":")
                if len(piece := file.read(int(size))) < int(size):
                    raise self._damaged(self.data_path, "it is missing or cut short")
                if check and check.encode() != _checksum(piece):
                    raise self._damaged(self.data_path, "its contents have changed")
                yield note
            file.truncate(file.tell())

    def append_data(self, data: bytes, note: str) -> None:
        with self.data_path.open("ab") as file:
            file.write(data)
        check = f":{_checksum(data).decode()}" if self._is_checked else ""
        self.append([[f"{len(data)}{check}", note]])

    def data(self, pieces: int | None = None) -> Iterator[bytes]:
        """The first pieces of data, or all. More may be appended meanwhile."""
        sizes = [int(place.partition(":")[0]) for place, _ in self.rows()][:pieces]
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
