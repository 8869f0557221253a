"""A sequence that can be read again and again, in constant memory."""

import itertools
import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Spool(Generic[T]):
    """Items in memory up to a megabyte, and in a nameless temporary file beyond that."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._length = 0
        self.extend(items)

    def extend(self, items: Iterable[T]) -> None:
        remaining = iter(items)
        while batch := list(itertools.islice(remaining, 256)):
            self._file.seek(0, os.SEEK_END)
            pickle.dump(batch, self._file)
            self._length += len(batch)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[T]:
        place = done = 0
        while done < self._length:
            self._file.seek(place)
            batch = pickle.load(self._file)
            place, done = self._file.tell(), done + len(batch)
            yield from batch

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (list(self),)
