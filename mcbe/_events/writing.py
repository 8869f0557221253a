"""Writing events as a table, HepMC3, ROOT or Parquet, whichever the output's name says."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._events.batch import Batch
from mcbe._formats.columnar import parquet, root
from mcbe._formats.columnar.columns import Column
from mcbe._formats.columnar.roles import WRITTEN
from mcbe._formats.hepmc import writing as hepmc_writer
from mcbe._storage.compression import plain_suffix
from mcbe._storage.outputs import as_text, atomically, compressed, sidecar, write_csv
from mcbe._support.checks import Array

_COLUMNAR = {".root": root, ".parquet": parquet}
_AXES = ("px", "py", "pz", "E")


def kind_of(output: Path) -> str:
    """The output's suffix before any compression, if it can be written."""
    kind = plain_suffix(output).replace(".hepmc3", ".hepmc").replace(".hepmc", ".hepmc3")
    if kind in _COLUMNAR and kind != output.suffix.lower():
        raise ValueError(f"a {kind} file is compressed within, so drop the {output.suffix}")
    if kind not in (".csv", ".hepmc3", *_COLUMNAR):
        raise ValueError(
            f"the output must be named .csv or .hepmc3, .root or .parquet, got {output.name}"
        )
    if kind in _COLUMNAR:
        _COLUMNAR[kind].library()
    return kind


def files_of(output: Path) -> list[Path]:
    return [output, sidecar(output)] if kind_of(output) == ".csv" else [output]


@contextmanager
def hepmc_output(path: Path, settings: dict[str, Any]) -> Iterator[hepmc_writer.HepMCWriter]:
    with compressed(path) as file:
        writer = hepmc_writer.HepMCWriter(file, settings)
        yield writer
        writer.close()


def write_events(
    path: Path,
    batches: Iterable[Batch],
    settings: dict[str, Any],
    *,
    labels: Sequence[str] = ("event_label",),
    extra: Iterable[Mapping[str, Array]] | None = None,
) -> None:
    """Write final states. Events are numbered from 0, and keep their own number under `labels`.

    `extra` has more columns for each batch, with a value for each event.
    """
    remaining = iter(batches)
    first = next(remaining, None) or Batch.of([])
    batches, known = itertools.chain([first], remaining), list(first.origins)
    if kind_of(path) == ".hepmc3":
        with hepmc_output(path, settings) as writer:
            events = itertools.chain.from_iterable(batch.events() for batch in batches)
            for index, event in enumerate(events):
                writer.copy(*hepmc_writer.as_text(event, index))
    elif kind_of(path) == ".csv":
        names = ["event", "pdg", *_AXES, *labels, *(WRITTEN[name] for name in known), "weight"]
        write_csv(
            path,
            names,
            _rows(batches, known, len(labels), settings["mcbe_format_version"]),
            settings,
            embed=True,
        )
    else:
        with atomically(path) as temporary:
            pieces = _pieces(batches, known, labels, iter(extra or itertools.repeat({})))
            _COLUMNAR[kind_of(path)].write(temporary, pieces, settings)


def _rows(batches: Iterable[Batch], known: list[str], labels: int, version: int) -> Iterator[str]:
    """The lines of each event. An empty one is a row with PDG code 0."""
    numbers = itertools.count()
    for batch in batches:
        origins = [(1 * batch.origin(name)).tolist() for name in known]
        particles = zip(batch.pdg.tolist(), *batch.momenta.T.tolist(), *origins, strict=True)
        sizes, weights = np.diff(batch.starts).tolist(), batch.weights.tolist()
        for size, label, weight in zip(sizes, batch.numbers, weights, strict=True):
            number, line = next(numbers), io.StringIO()
            name = as_text(number if label is None else label)
            names = [name.replace("%", "%%") if isinstance(name, str) else name] * labels
            cells = [number, *["%r"] * 5, *names, *["%r"] * len(known), weight, version]
            csv.writer(line, lineterminator="\n").writerow(cells)
            rows = itertools.islice(particles, size) if size else [(0,) * (5 + len(known))]
            yield "".join(map(line.getvalue().__mod__, rows))


def _pieces(
    batches: Iterable[Batch],
    known: list[str],
    labels: Sequence[str],
    extra: Iterator[Mapping[str, Array]],
) -> Iterator[dict[str, Column]]:
    done = 0
    for batch in batches:
        counts, numbers = np.diff(batch.starts), np.arange(done, done + len(batch))
        # One column has one type, so labels that are text give way to the running number.
        own = [x if isinstance(x, int) else i for x, i in zip(batch.numbers, numbers, strict=True)]
        events = {"event": numbers, "weight": batch.weights}
        events |= dict.fromkeys(labels, np.array(own, np.int64))
        rows = {"pdg": batch.pdg.astype(np.int32)} | dict(zip(_AXES, batch.momenta.T, strict=True))
        rows |= {WRITTEN[name]: batch.origin(name) for name in known}
        piece = {name: Column(values) for name, values in (events | dict(next(extra))).items()}
        yield piece | {n: Column(np.ascontiguousarray(v), counts) for n, v in rows.items()}
        done += len(batch)
