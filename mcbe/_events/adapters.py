"""Other libraries' events as ours."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mcbe._events.pythia import PythiaRecord, weight_of
from mcbe._formats.columnar import arrays
from mcbe._formats.columnar.columns import Column, from_batches, joined
from mcbe._formats.columnar.roles import Layout, find_roles
from mcbe._formats.hepmc import library
from mcbe._formats.hepmc.editing import changes_of
from mcbe._formats.hepmc.graph import final_state
from mcbe._particles.event import Event
from mcbe._support.checks import Array


def _library(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]


def is_table(thing: Any) -> bool:
    """Whether it is one set of named columns, and so no iterable of events."""
    named = isinstance(thing, np.ndarray) and thing.dtype.names is not None
    frame = _library(thing) in ("pandas", "pyarrow") and hasattr(thing, "columns")
    return named or frame or isinstance(thing, Mapping) or arrays.is_awkward(thing)


def as_events(things: Iterable[Any], layout: Layout, origins: bool) -> Iterator[Event]:
    """Convert other libraries' events, or batches of them such as `uproot.iterate` gives."""
    held: Event | None = None  # A flat batch can end in the middle of an event.
    for thing in things:
        events, flat = _one(thing, layout, origins)
        event, count = next(events, None), 1
        if held is not None and flat and event is not None and event.number == held.number:
            event, count = joined(held, event), 2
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


def _one(thing: Any, layout: Layout, origins: bool) -> tuple[Iterator[Event], bool]:
    """The events in one item, and whether they come from a flat table."""
    if isinstance(thing, Event):
        event = thing
    elif isinstance(thing, Mapping) and "momenta" in thing:
        event = Event(**thing)
    elif is_table(thing):
        return _from_table(thing, layout, origins)
    elif _library(thing) == "pyhepmc":
        graph = library.graph_of(thing)._replace(statuses=layout.statuses)
        event = final_state(graph, origins, library.names_of_weights(thing))
    elif _library(thing).startswith("pythia8"):
        event = PythiaRecord.of(thing).event(weight_of(thing), origins, origins)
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
    return from_batches(batches, origins, layout.statuses), flat and "event" in columns


def editable(thing: Any, distances: bool) -> tuple[Event, Callable[[Array], None]]:
    """One event with its origins, and a function that writes new final momenta back into it."""
    if isinstance(thing, Event):
        return thing, lambda momenta: object.__setattr__(thing, "momenta", momenta)
    if _library(thing) == "pyhepmc":
        graph = library.graph_of(thing)
        event = final_state(graph, True, library.names_of_weights(thing))
        return event, lambda momenta: library.update(thing, *changes_of(graph, momenta))
    if _library(thing).startswith("pythia8"):
        record = PythiaRecord.of(thing)
        return record.event(weight_of(thing), True, distances), record.update
    raise TypeError(
        f"the event must be an mcbe.Event, or a pyhepmc or Pythia event; got {type(thing).__name__}"
    )
