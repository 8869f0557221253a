"""Families whose matrices are given outright, so that their sizes follow from them."""

import itertools
import numbers
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mcbe._matrix.asymmetry import asymmetry_notes
from mcbe._matrix.blocks import checked_matrix, is_sparse
from mcbe._matrix.correlation import Correlation, correlation_matrix
from mcbe._support.checks import count
from mcbe.families import Events

# The matrices of a file all stay in memory. This many entries are 800 MB.
_MOST_ENTRIES = 10**8


class Member(NamedTuple):
    """One event of a family: its matrix, its exact ln W if known, and its name in the input."""

    matrix: Any
    log_value: float | None = None
    label: str = ""


def are_matrices(entry: Any) -> bool:
    """Whether this is a matrix or a list of them, and not a list of families."""
    listed = isinstance(entry, list | tuple) and len(entry) > 0
    return _is_matrix(entry) or (listed and all(map(_is_matrix, entry)))


def _is_matrix(entry: Any) -> bool:
    """An array, a list of rows, or a pair of either with its ln W."""
    if is_sparse(entry) or hasattr(entry, "__array__"):
        return True
    if not isinstance(entry, list | tuple) or not entry:
        return False
    if _is_pair(entry):
        return _is_matrix(entry[0])
    return all(_is_row(row) for row in entry)


def _is_row(row: Any) -> bool:
    if isinstance(row, np.ndarray):
        return row.ndim == 1
    return isinstance(row, list | tuple) and all(isinstance(x, numbers.Number) for x in row)


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], numbers.Real)


@dataclass(frozen=True, eq=False)
class Given:
    """The events of each size, in the order of the input."""

    name: str
    members: dict[int, list[Member]]
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def _of(cls, name: str, members: Iterable[Member]) -> Self:
        by_size = defaultdict(list)
        for member in members:
            by_size[member.matrix.shape[0]].append(member)
        return cls(name, dict(sorted(by_size.items())))

    @classmethod
    def of_matrices(cls, entry: Any, name: str | None = None) -> Self:
        stacked = isinstance(entry, np.ndarray) and entry.ndim == 3
        single = _is_matrix(entry) and not stacked
        members, notes = [], list[str]()
        for index, item in enumerate([entry] if single else entry):
            given, log_value = item if _is_pair(item) else (item, None)
            try:
                matrix = checked_matrix(given, keep_sparse=True, hermitian=True)
                count("its size", matrix.shape[0])
            except ValueError as error:
                raise ValueError(error if single else f"matrix {index}: {error}") from None
            members.append(Member(matrix, log_value, str(index)))
            notes = notes or list(asymmetry_notes(given, matrix))
        if not members:
            raise ValueError("it holds no matrix")
        found = cls._of(name or ("matrix" if single else "matrices"), members)
        return replace(found, warnings=tuple(notes))

    @classmethod
    def of_matrix_file(cls, path: Path) -> Self:
        from mcbe._formats.momenta import read_array

        return replace(cls.of_matrices(read_array(path, matrix=True), path.name), files=(path,))

    @classmethod
    def of_events(cls, events: Events) -> Self:
        from mcbe._events.selection import MAX_DISTANCE, MIN_WIDTH, Selection
        from mcbe._events.source import Source
        from mcbe._inclusion.run import inherited_warnings

        Correlation.checked(events.sigma, events.metric, events.alpha, events.strength)
        first = None if events.first is None else count("first", events.first)
        source = Source(events.file, origins=bool(events.direct))
        selection = Selection.checked(
            events.species, events.direct, MAX_DISTANCE, MIN_WIDTH, source
        )
        if len(selection.species) > 1:
            raise ValueError("choose one species; make a family of each to study several")
        shape = {"metric": events.metric, "alpha": events.alpha, "strength": events.strength}
        members, entries = [], 0
        for index, event in enumerate(itertools.islice(source.events(), first)):
            p = next(selection.momenta(event))
            if (entries := entries + len(p) ** 2) > _MOST_ENTRIES:
                raise ValueError(
                    f"the matrices are beyond the limit of {_MOST_ENTRIES:,} entries in all; "
                    f"set `first` to {index} or less"
                )
            if len(p) >= 2:
                p = p[:, :3] if events.metric == "euclidean" else p
                matrix = correlation_matrix(p, events.sigma, **shape)  # type: ignore[arg-type]
                label = index if event.number is None else event.number
                members.append(Member(matrix, None, str(label)))
        if not members:
            raise ValueError(f"no event has two or more {events.species}")
        found = cls._of(Path(source.name).name if source.name else "events", members)
        return replace(
            found, files=tuple(source.protected), warnings=tuple(inherited_warnings(source))
        )
