"""A sequence that can be read again and again, in constant memory."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Spool(Generic[T]):
    """Items in memory up to a megabyte, and in a nameless temporary file beyond that.

    They are stored `together` at a time.
    """

    def __init__(self, items: Iterable[T] = (), together: int = 64) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._stored, self._together = 0, together
        self._waiting: list[T] = []
        self.extend(items)

    def extend(self, items: Iterable[T]) -> None:
        for item in items:
            self._waiting.append(item)
            if len(self._waiting) == self._together:
                self._store()

    def _store(self) -> None:
        self._file.seek(0, os.SEEK_END)
        pickle.dump(self._waiting, self._file)
        self._stored, self._waiting = len(self), []

    def __len__(self) -> int:
        return self._stored + len(self._waiting)

    def __iter__(self) -> Iterator[T]:
        place = done = 0
        while done < len(self):
            if done == self._stored:
                self._store()
            self._file.seek(place)
            batch = pickle.load(self._file)
            place, done = self._file.tell(), done + len(batch)
            yield from batch

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (list(self),)
