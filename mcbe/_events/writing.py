"""Writing unweighted events, as HepMC3 or as a table that `mcbe correlate` reads."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._events.selection import is_direct
from mcbe._events.source import Source
from mcbe._formats.event import Event, Record
from mcbe._formats.event_table import MASSES
from mcbe._formats.hepmc import HepMC
from mcbe._formats.hepmc_writer import HepMCWriter
from mcbe._storage.outputs import atomically, sidecar, write_csv
from mcbe._support.checks import Array


def is_hepmc(output: Path) -> bool:
    if output.suffix.lower() not in (".csv", ".hepmc3"):
        raise ValueError(f"the output must be named .csv or .hepmc3, got {output.name}")
    return output.suffix.lower() == ".hepmc3"


def files_of(output: Path) -> list[Path]:
    return [output] if is_hepmc(output) else [output, sidecar(output)]


def as_pions(momenta: Array) -> Iterator[Event]:
    """Generated momenta, of up to three axes and padded with NaN, as events of π⁺."""
    for rows in momenta:
        p = np.pad(rows[~np.isnan(rows[:, 0])], ((0, 0), (0, 4 - rows.shape[1])))
        p[:, 3] = np.sqrt((p**2).sum(axis=1) + MASSES[211] ** 2)
        yield Event(np.full(len(p), 211), p)


def write_events(
    path: Path, source: Source, counts: Iterable[int], settings: dict[str, Any]
) -> None:
    """Write each event of `source` as many times as `counts` says, with weight 1."""
    direct = settings.get("direct")
    first = next(source.items(), None)
    from_hepmc = isinstance(first, Record) and isinstance(first.format, HepMC)
    if direct and not (is_hepmc(path) and from_hepmc):
        # Neither a table nor a bare final state has vertices; a table says who is direct.
        settings = settings | {"direct": None if is_hepmc(path) else "ancestry"}
    if is_hepmc(path):
        with atomically(path) as temporary, temporary.open("wb") as file:
            writer = HepMCWriter(file, settings)
            for item, copies in zip(source.items(), counts, strict=True):
                if copies:
                    writer.unit_weight(item, copies)
            writer.close()
        return

    def rows() -> Iterator[list[Any]]:
        numbers = itertools.count()
        for event, copies in zip(source.events(), counts, strict=True):
            allowed = is_direct(event, direct, settings.get("max_distance", 0.0))
            flags = np.broadcast_to(allowed, event.pdg.shape).tolist()
            particles = list(zip(event.pdg.tolist(), event.momenta.tolist(), flags, strict=True))
            for number in itertools.islice(numbers, copies):
                # An empty event is a row with PDG code 0.
                for pdg, p, flag in particles or [(0, [0.0] * 4, False)]:
                    yield [number, pdg, *p, event.number, *([int(flag)] if direct else [])]

    columns = ["event", "pdg", "px", "py", "pz", "E", "source_event"]
    write_csv(path, columns + (["direct"] if direct else []), rows(), settings)
