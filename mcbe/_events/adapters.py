"""Other libraries' events as ours. The only module that touches a Pythia record."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mcbe._formats.columnar import arrays
from mcbe._formats.columnar.columns import Column, Layout, find_roles, from_batches
from mcbe._formats.hepmc.reading import from_gen_event
from mcbe._particles.event import SHIFTED, Event, distance_from_origin, trusted
from mcbe._particles.history import History


def _library(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]


def is_table(thing: Any) -> bool:
    """Whether it is one set of named columns, and so no iterable of events."""
    named = isinstance(thing, np.ndarray) and thing.dtype.names is not None
    frame = _library(thing) in ("pandas", "pyarrow") and hasattr(thing, "columns")
    return named or frame or isinstance(thing, Mapping) or arrays.is_awkward(thing)


def as_events(things: Iterable[Any], layout: Layout, origins: bool) -> Iterator[Event]:
    """From events, or batches of them as `uproot.iterate` gives."""
    held: Event | None = None  # A flat batch can end in the middle of an event.
    for thing in things:
        events, flat = _one(thing, layout, origins)
        event, count = next(events, None), 1
        if held is not None and flat and event is not None and event.number == held.number:
            event, count = _joined(held, event), 2
        elif held is not None:
            yield held
        for following in events:
            assert event is not None
            yield event
            event, count = following, count + 1
        held = event if flat and count > 1 else None
        if held is None and event is not None:
            yield event
    if held is not None:
        yield held


def _joined(first: Event, second: Event) -> Event:
    columns = {n: v for n, v in vars(first).items() if isinstance(v, np.ndarray)}
    return trusted(
        first, **{n: np.concatenate([v, getattr(second, n)]) for n, v in columns.items()}
    )


def _one(thing: Any, layout: Layout, origins: bool) -> tuple[Iterator[Event], bool]:
    """The events in one item, and whether they come from a flat table."""
    if isinstance(thing, Event):
        event = thing
    elif isinstance(thing, Mapping) and "momenta" in thing:
        event = Event(**thing)
    elif is_table(thing):
        return _from_table(thing, layout, origins)
    elif _library(thing) == "pyhepmc":
        event = from_gen_event(thing, origins)
    elif _library(thing).startswith("pythia8"):
        event = _from_pythia(thing, origins)
    else:
        raise TypeError(
            "an event must be an mcbe.Event(pdg, momenta), a dict of columns, a pyhepmc or "
            f"Pythia event, a DataFrame or an Awkward array; got {type(thing).__name__}"
        )
    return iter([event]), False


def _named_columns(table: Any) -> dict[str, Any]:
    if _library(table) == "pyarrow":
        table = arrays.from_arrow(table)
    if arrays.is_awkward(table):
        return arrays.leaves(table)
    if isinstance(table, np.ndarray):
        return {name: table[name] for name in table.dtype.names or ()}
    if _library(table) == "pandas":
        index = table.index
        # ak.to_dataframe and groupby keep the event in the index.
        outer = index.nlevels > 1 or index.name is not None
        name = "event" if index.nlevels > 1 else str(index.name)
        found = {name: index.get_level_values(0).to_numpy()} if outer else {}
        return found | {str(name): values.to_numpy() for name, values in table.items()}
    found = {}
    for name, values in table.items():
        nested = arrays.is_awkward(values) and values.fields
        found |= arrays.leaves(values, f"{name}.") if nested else {str(name): values}
    return found


def _from_table(table: Any, layout: Layout, origins: bool) -> tuple[Iterator[Event], bool]:
    named = _named_columns(table)
    columns = {role: named[name] for role, name in find_roles(named, layout).items()}
    flat = arrays.column(columns["pdg"][:1], "pdg").counts is None and len(columns["pdg"]) > 0
    size, step = len(columns["pdg"]), 1 << (16 if flat else 10)
    if size <= step:
        pieces: Iterable[Mapping[str, Any]] = [columns]
    else:
        pieces = (
            {r: v[start : start + step] if hasattr(v, "__len__") else v for r, v in columns.items()}
            for start in range(0, size, step)
        )
    batches: Iterator[dict[str, Column]] = (
        {role: arrays.column(values, role) for role, values in piece.items()} for piece in pieces
    )
    return from_batches(batches, origins), flat and "event" in columns


def _from_pythia(thing: Any, origins: bool) -> Event:
    """From a Pythia object, with its weight, or from its event record alone."""
    record = list(getattr(thing, "event", thing))
    status = np.array([particle.status() for particle in record])
    final = [particle for particle, code in zip(record, status.tolist(), strict=True) if code > 0]
    known: dict[str, Any] = {}
    if origins and final:
        pdg, mother = np.array([(particle.id(), particle.mother1()) for particle in record]).T
        # Codes 91 to 97 mark decay products; 99 is a copy with a shifted momentum.
        decayed = np.isin(np.arange(len(record)), mother[(abs(status) > 90) & (abs(status) < 98)])
        ends_at = np.where(status > 0, 0, np.arange(len(record)))
        known = History(pdg, np.where(decayed, 2, 4), mother, ends_at).origins(status > 0)
        # The beams start at the collision, wherever that was put.
        places = np.array(
            [(q.xProd(), q.yProd(), q.zProd(), q.tProd()) for q in (record[1], *final)]
        )
        known["distance"] = distance_from_origin(*(1e12 * (places[1:] - places[0]).T))
    event = Event(
        np.array([particle.id() for particle in final], int),
        np.array([(q.px(), q.py(), q.pz(), q.e()) for q in final]),
        weight=thing.infoPython().weight() if hasattr(thing, "infoPython") else 1.0,
        **known,
    )
    return trusted(event, notes=(SHIFTED,)) if (abs(status) == 99).any() else event
