"""What ROOT and Parquet files share: they are read in pieces, column by column."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcbe._formats.columnar.columns import Column, from_batches
from mcbe._formats.columnar.roles import Layout, find_roles
from mcbe._formats.record import Record
from mcbe._particles.event import Event
from mcbe._support.checks import FileError
from mcbe._text.evidence import assumption
from mcbe._text.streams import Input

# About this many bytes of the chosen columns are in memory at once.
PIECE = 1 << 22


@dataclass(frozen=True)
class Columnar:
    layout: Layout
    name = ""

    def names(self, path: Path) -> list[str]:
        raise NotImplementedError

    def pieces(self, path: Path, names: dict[str, str]) -> Iterator[dict[str, Column]]:
        """The named columns under their keys, for consecutive ranges of entries."""
        raise NotImplementedError

    def settings(self, path: Path) -> str | None:
        """The JSON that mcbe stored in the file, if it wrote it."""
        raise NotImplementedError

    def roles(self, path: Path) -> dict[str, str]:
        return find_roles(self.guarded(self.names, path), self.layout)

    def guarded(self, function: Any, *arguments: Any) -> Any:
        """Call the library, which has many kinds of errors for a damaged file."""
        try:
            return function(*arguments)
        except (FileError, ImportError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:200]
            raise FileError(f"the file is cut short or damaged ({cause})") from None

    def records(self, path: Input) -> Iterator[Event | str]:
        if not isinstance(path, Path):
            raise FileError("ROOT and Parquet cannot be read from a pipe; save the file first")
        roles = self.roles(path)
        if roles["pdg"].startswith("GenPart"):
            yield (
                "NanoAOD's GenPart is a pruned record that lacks most pions, so its weights are "
                "not those of the whole events"
            )
        if "weight" in roles and self._is_all_zero(path, roles["weight"]):
            yield assumption(
                f"'{roles.pop('weight')}' is 0 in every event, as EDM4hep's writers leave it",
                "each event gets the weight 1",
                "if another column has the weights, give --column weight=NAME",
            )
        yield from from_batches(self._guarded_pieces(path, roles), True, self.layout.statuses)

    def _guarded_pieces(self, path: Path, names: dict[str, str]) -> Iterator[dict[str, Column]]:
        pieces = self.pieces(path, names)
        return iter(lambda: self.guarded(next, pieces, None), None)

    def _is_all_zero(self, path: Path, name: str) -> bool:
        has_values = False
        for piece in self._guarded_pieces(path, {"weight": name}):
            if piece["weight"].values.any():
                return False
            has_values |= len(piece["weight"].values) > 0
        return has_values

    def parse(self, record: Record, origins: bool) -> Event:
        raise TypeError("columnar files yield whole events")
