"""Parquet files, flat or jagged. The only module that touches pyarrow."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._formats.columnar import arrays
from mcbe._formats.columnar.columns import Column
from mcbe._formats.columnar.files import PIECE, Columnar
from mcbe._support.checks import FileError, optional

MAGIC = b"PAR1"


def library() -> Any:
    optional("awkward", "a Parquet file", "parquet")
    return optional("pyarrow.parquet", "a Parquet file", "parquet")


def _open(path: Path) -> Any:
    parquet = library()
    with path.open("rb") as file:
        size = file.seek(-4, 2) + 4
        if file.read() != MAGIC:
            raise FileError(f"the file is cut short at byte {size:,}, before Parquet's footer")
    return parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)


@dataclass(frozen=True)
class Parquet(Columnar):
    name = "Parquet"

    def _leaves(self, table: Any) -> dict[str, Any]:
        return arrays.leaves(arrays.from_arrow(table))

    def names(self, path: Path) -> list[str]:
        with _open(path) as file:
            first = next(file.iter_batches(1), None)
            return list(self._leaves(file.schema_arrow.empty_table() if first is None else first))

    def pieces(self, path: Path, names: dict[str, str]) -> Iterator[dict[str, Column]]:
        with _open(path) as file:
            meta, stored = file.metadata, file.schema_arrow.names
            roots = {part for name in names.values() for part in (name, name.partition(".")[0])}
            wanted = [name for name in stored if name in roots]
            # Awkward's own metadata describes the whole table, and fits no part of it.
            if b"awkward" in b" ".join(file.schema_arrow.metadata or ()) or "" in stored:
                wanted = stored
            size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
            step = min(max(PIECE * meta.num_rows // max(size, 1), 1), 1 << 16)
            for group in range(meta.num_row_groups):
                for piece in file.iter_batches(step, [group], wanted, use_threads=False):
                    found = self._leaves(piece)
                    yield {role: arrays.column(found[name], role) for role, name in names.items()}

    def settings(self, path: Path) -> str | None:
        with _open(path) as file:
            return (file.schema_arrow.metadata or {}).get(b"mcbe", b"").decode() or None


def write(path: Path, pieces: Iterable[Mapping[str, Column]], settings: dict[str, Any]) -> None:
    """A row for each event, with lists for its particles."""
    parquet = library()
    import pyarrow as pa

    def convert(column: Column) -> Any:
        values = pa.array(column.values)
        if column.counts is None:
            return values
        return pa.ListArray.from_arrays(np.append(0, np.cumsum(column.counts)), values)

    with ExitStack() as stack:
        writer = None
        for piece in pieces:
            data = {name: convert(column) for name, column in piece.items()}
            table = pa.table(data, metadata={"mcbe": json.dumps(settings)})
            if writer is None:
                writer = parquet.ParquetWriter(path, table.schema, use_dictionary=False)
                stack.enter_context(writer)
            writer.write_table(table)
