"""Weights on disk: a CSV, or one more weight in the events themselves."""

import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.batch import batches
from mcbe._events.selection import Selection
from mcbe._events.source import Source
from mcbe._events.writing import hepmc_output, kind_of, write_events
from mcbe._formats.columnar.columns import event_number
from mcbe._formats.columnar.files import Columnar
from mcbe._formats.hepmc import writing as hepmc_writer
from mcbe._formats.hepmc.graph import nominal_index
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.recognise import format_of
from mcbe._formats.record import Record
from mcbe._inclusion.weighing.event_weight import Row
from mcbe._inclusion.weighing.normalisation import Normalisation
from mcbe._storage.outputs import read_settings, write_csv
from mcbe._support.checks import Array, FileError
from mcbe._text.lines import head
from mcbe._text.streams import Input, Pipe
from mcbe._text.table import Table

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
    table = (
        (*r[:2], norm.apply(r), r.rel_error, r.reliable, r[2], r.generator_weight) for r in rows
    )
    if kind_of(output) == ".csv":
        write_csv(output, COLUMNS, table, settings, embed=True)
    elif kind_of(output) == ".hepmc3":
        with hepmc_output(output, settings) as writer:
            for index, (row, item) in enumerate(zip(rows, source.items(), strict=True)):
                if abs(log_weight := norm.apply(row)) > 700:
                    raise ValueError(
                        f"event {row.event} has ln W = {log_weight:.0f}, which overflows HepMC's "
                        "weights; normalise them, or write a .csv"
                    )
                writer.add_weight(*hepmc_writer.as_text(item, index), math.exp(log_weight))
    else:
        source.origins = True
        events, again = itertools.tee(batches(source.events()))
        pieces = (np.array([r[1:6] for r in itertools.islice(table, len(b))]) for b in again)
        extra = (dict(zip(COLUMNS[1:6], piece.T.copy(), strict=True)) for piece in pieces)
        write_events(output, events, settings, extra=extra if settings["events"] else None)


class Stored(NamedTuple):
    """What `correlate` needs of a sample's weights. `event` and `n` let it check the match."""

    log_weight: Array
    event: list[str] | None
    n: Array | None
    settings: dict[str, Any]


def read(path: Path) -> Stored:
    """Read the weights from any file that `write` wrote."""
    if not isinstance(format_of(path), Columnar | HepMC):
        return _read_csv(path)
    source = Source(path, origins=True)
    if source.settings.get("mcbe_format") != "weights":
        raise FileError(f"{path} has no Bose-Einstein weights; make them with mcbe weigh")
    settings, labels, sizes = source.settings, [], []
    selection = Selection.recorded(settings)
    for event in source.events():
        labels.append(str(event.number))
        sizes.append(selection.rows(selection.seen_event(event)).sum())
    # Labels that were text have given way to the running number, and cannot be checked.
    numbered = labels == [str(i) for i in range(len(labels))]
    return read_own(source)._replace(event=None if numbered else labels, n=np.array(sizes))


def _read_csv(path: Path) -> Stored:
    start = head(path, 1 << 16)
    if start.startswith(b"# unfinished"):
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
    labels = [str(event_number(row[2])) for row in rows]
    return Stored(values, labels, sizes, read_settings(path, start, "weights") or {})


def read_own(source: Source) -> Stored:
    """The weights that `write` added to the events themselves."""
    logs: list[Any] = []
    for index, path in enumerate(source.inputs):
        format_ = source.format(index)
        if isinstance(format_, Columnar) and isinstance(path, Path):
            logs += [piece["w"].values for piece in format_.pieces(path, {"w": "log_weight"})]
            continue
        if isinstance(path, Pipe):
            path.keep = True
        for record in format_.records(path):
            if isinstance(record, Record):
                logs.append([_from_hepmc(record, source.settings["mcbe_format_version"], path)])
    return Stored(np.concatenate([[], *logs]), None, None, source.settings)


def _from_hepmc(record: Record, version: int, path: Input) -> float:
    names, values = hepmc_writer.named_weights(getattr(record.format, "header", b""), record.text)
    if hepmc_writer.WEIGHT_NAME not in names:
        raise FileError(f"{path}: event {record.label} has no Bose-Einstein weight")
    ours = values[names.index(hepmc_writer.WEIGHT_NAME)]
    # Version 1 multiplied the first weight, whatever its name.
    nominal = values[0 if version == 1 else nominal_index(names, len(values))]
    return math.log(ours / nominal) if ours else 0.0
