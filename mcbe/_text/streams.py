"""Opening a file or a pipe, compressed or not."""

import bz2
import gzip
import io
import lzma
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from mcbe._storage.compression import zstd
from mcbe._support.checks import FileError

# What is kept of a pipe stays in memory up to this many bytes, and then goes to a temporary file.
_KEPT_IN_MEMORY = 1 << 24


class ReaderLeft(BrokenPipeError):
    """The program that reads our events from standard output has closed it."""


class Pipe:
    """Standard input or a named pipe. While `keep` holds, what was read can be read again."""

    def __init__(self, path: Path | None) -> None:
        self.name = "standard input" if path is None else str(path)
        self.keep, self.is_standard_input = True, path is None
        self._stream: Any = sys.stdin.buffer if path is None else path.open("rb")
        self._kept = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY)  # noqa: SIM115
        self._length = self._taken = 0
        weakref.finalize(self, self._kept.close)
        if path is not None:
            weakref.finalize(self, self._stream.close)

    def read(self, place: int, size: int) -> bytes:
        if place < self._length:
            self._kept.seek(place)
            return self._kept.read(min(size, self._length - place))
        if place != self._taken:
            raise FileError(f"{self} cannot be read twice")
        data: bytes = self._stream.read1(size)
        self._taken += len(data)
        if self.keep:
            self._kept.seek(self._length)
            self._length += self._kept.write(data)
        return data

    def open(self, mode: str) -> Any:
        return io.BufferedReader(_Cursor(self), 1 << 16)

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return Path, (self.name,)  # Workers need only its name, for their messages.


class _Cursor(io.RawIOBase):
    def __init__(self, pipe: Pipe) -> None:
        self._pipe, self._place = pipe, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        # A writer's first pieces can be shorter than a byte-order mark.
        while piece := self._pipe.read(self._place + len(data), len(buffer) - len(data)):
            data += piece
            if self._place + len(data) >= 256:
                break
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


Input: TypeAlias = Path | Pipe


def as_input(path: Path) -> Input:
    if str(path) == "-":
        return Pipe(None)
    if path.is_dir():
        raise FileError(f"{path} is a folder; name its files, as in '{path}/*.hepmc3'")
    return path if path.is_file() else Pipe(path)


def magic(path: Input) -> bytes:
    with path.open("rb") as file:
        return bytes(file.read(6))


def open_bytes(path: Input) -> Any:
    """Open for reading, and decompress if the content, not the name, calls for it."""
    start = magic(path)
    file = path if isinstance(path, Path) else path.open("rb")
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if start.startswith(b"BZh") and start[4:] in (b"1A", b"\x17r"):
        return bz2.open(file)
    if start == b"\xfd7zXZ\x00":
        return lzma.open(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return zstd().open(file)
    return path.open("rb")


@contextmanager
def standard_output() -> Iterator[BinaryIO]:
    """Standard output for us alone. Meanwhile whatever a library prints goes to stderr."""
    sys.stdout.flush()
    try:
        out, errors = sys.stdout.fileno(), sys.stderr.fileno()
    except (OSError, ValueError):  # It is no file of the system's, so C++ cannot reach it.
        yield sys.stdout.buffer
        return
    stream = os.fdopen(os.dup(out), "wb")
    os.dup2(errors, out)
    try:
        yield stream
        stream.flush()
    except BrokenPipeError as error:
        raise ReaderLeft(*error.args) from None
    finally:
        sys.stdout.flush()
        os.dup2(stream.fileno(), out)
        with suppress(BrokenPipeError):
            stream.close()
