"""Weights on disk: a CSV with its settings beside it, or one more weight in HepMC3 events."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.source import Source
from mcbe._events.writing import is_hepmc
from mcbe._formats import hepmc_writer
from mcbe._formats.event import Record
from mcbe._formats.event_table import event_number
from mcbe._formats.hepmc import HepMC
from mcbe._formats.table import Table
from mcbe._inclusion.weighing.event_weight import Row
from mcbe._inclusion.weighing.sample_statistics import Normalisation
from mcbe._storage.outputs import atomically, read_sidecar, write_csv
from mcbe._storage.versions import check_stamp
from mcbe._support.checks import Array, FileError

COLUMNS = (
    "event",
    "n",
    "log_weight",
    "rel_error",
    "reliable",
    "log_raw_weight",
    "generator_weight",
)


def from_journal(cells: list[str]) -> Row:
    event, n, log_weight, error, reliable, weight = cells
    label = event_number(event)
    return Row(label, int(n), float(log_weight), float(error), int(reliable), float(weight))


def write(
    output: Path, rows: Iterable[Row], norm: Normalisation, source: Source, settings: dict[str, Any]
) -> None:
    if not is_hepmc(output):
        table = (
            (
                r.event,
                r.n,
                norm.apply(r),
                r.rel_error,
                r.reliable,
                r.log_raw_weight,
                r.generator_weight,
            )
            for r in rows
        )
        write_csv(output, COLUMNS, table, settings)
        return
    with atomically(output) as temporary, temporary.open("wb") as file:
        writer = hepmc_writer.HepMCWriter(file, settings)
        for row, item in zip(rows, source.items(), strict=True):
            if (log_weight := norm.apply(row)) > 700:
                raise ValueError(
                    f"event {row.event} has ln W = {log_weight:.0f}, which overflows HepMC's "
                    "weights; normalise them, or write a .csv"
                )
            writer.add_weight(item, math.exp(log_weight))
        writer.close()


class Stored(NamedTuple):
    """What `correlate` needs of a sample's weights. `event` and `n` let it check the match."""

    log_weight: Array
    event: list[str] | None
    n: Array | None
    settings: dict[str, Any]


def read_csv(path: Path) -> Stored:
    with path.open("rb") as file:
        if file.read(12) == b"# unfinished":
            raise FileError(f"{path} is an unfinished run; complete it with --resume")
    table = Table.sniff(path)
    event, n, log_weight = (table.column(name) for name in ("event", "n", "logweight"))
    if event is None or n is None or log_weight is None:
        raise FileError(f"{path} is not a table of weights: it needs event, n and log_weight")
    try:
        rows = [
            (table.number(line, cells, log_weight), table.number(line, cells, n), cells[event])
            for line, cells in table.rows()
        ]
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    values, sizes = np.array([row[:2] for row in rows]).reshape(-1, 2).T
    return Stored(
        values,
        [str(event_number(row[2])) for row in rows],
        sizes,
        read_sidecar(path, "weights") or {},
    )


def own_settings(source: Source) -> dict[str, Any]:
    """The settings recorded with an event file that mcbe wrote."""
    if source.path is None:
        return {}
    kinds = ("weights", "generated", "unweighted")
    first = next(source.items(), None)
    if isinstance(first, Record) and isinstance(first.format, HepMC):
        stored = hepmc_writer.stored_settings(first.format.header)
        if stored is not None:
            check_stamp(stored, source.path, *kinds)
        return stored or {}
    return read_sidecar(source.path, *kinds) or {}


def read_hepmc(source: Source, settings: dict[str, Any]) -> Stored:
    """The weights that `write` added to a HepMC3 file."""
    factors = []
    for record in source.items():
        assert isinstance(record, Record) and isinstance(record.format, HepMC)
        names = hepmc_writer.weight_names(record.format.header)
        values = dict(zip(names, map(float, hepmc_writer.event_weights(record.text)), strict=False))
        ours = values.get(hepmc_writer.WEIGHT_NAME.encode())
        if ours is None:
            raise FileError(f"{source.path}: event {record.label} has no Bose-Einstein weight")
        factors.append(ours / values[names[0]] if ours else 1.0)
    return Stored(np.log(factors), None, None, settings)
