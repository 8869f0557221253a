"""Other libraries' events as ours. The only module that touches Awkward or a Pythia record."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcbe._formats.event import Event, distance_from_origin
from mcbe._formats.event_table import MASS, PDG
from mcbe._formats.hepmc import from_gen_event
from mcbe._formats.momenta import ENERGY
from mcbe._support.checks import Array


def _library(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]


def is_awkward(thing: Any) -> bool:
    return any(kind.__module__ == "awkward.highlevel" for kind in type(thing).__mro__)


def as_events(thing: Any, origins: bool) -> Iterator[Event]:
    """One item of a user's iterable: an event, or a batch of them as `uproot.iterate` gives."""
    if isinstance(thing, Event):
        yield thing
    elif is_awkward(thing):
        yield from _from_awkward(thing)
    elif _library(thing) == "pyhepmc":
        yield from_gen_event(thing, origins)
    elif _library(thing).startswith("pythia8"):
        yield _from_pythia(thing, origins)
    elif isinstance(thing, Mapping):
        yield Event(**thing) if "momenta" in thing else _from_columns(_by_role(thing))
    else:
        raise TypeError(
            "an event must be an mcbe.Event(pdg, momenta), a dict of columns, a pyhepmc or "
            f"Pythia event, or an Awkward array; got {type(thing).__name__}"
        )


def _by_role(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Find the columns by name, allowing a prefix such as GenPart_ or Particle."""
    plain = ("px", "py", "pz", "pt", "eta", "phi", "status", "weight")
    roles: dict[str, tuple[str, ...]] = {name: (name,) for name in plain}
    roles |= {"pdg": PDG, "e": ENERGY, "m": MASS, "number": ("event",)}
    found = {}
    for role, aliases in roles.items():
        names = [name for name in columns if name.lower().replace("_", "") in aliases]
        names = names or [
            name for name in columns if re.split("[_./]", name.lower())[-1] in aliases
        ]
        if len(names) > 1:
            raise ValueError(f"the fields {names} could each be {role}; select one collection")
        if names:
            found[role] = columns[names[0]]
    has = found.keys().__ge__
    if not (has({"pdg"}) and (has({"px", "py", "pz"}) or has({"pt", "eta", "phi"}))) or not (
        found.keys() & {"e", "m"}
    ):
        raise ValueError(
            "events need the fields pdg; px, py, pz or pt, eta, phi; and E or mass. "
            f"These have {', '.join(columns) or 'none'}"
        )
    return found


def _from_columns(columns: Mapping[str, Any]) -> Event:
    def column(name: str) -> Array:
        return np.asarray(columns[name], float)

    if {"px", "py", "pz"} <= columns.keys():
        p = np.column_stack([column("px"), column("py"), column("pz")])
    else:
        angle = column("phi")
        with np.errstate(over="ignore", invalid="ignore"):  # Beams have no finite η.
            unit = np.column_stack([np.cos(angle), np.sin(angle), np.sinh(column("eta"))])
            p = column("pt")[:, None] * unit
    final = column("status") == 1 if "status" in columns else np.ones(len(p), bool)
    p = p[final]
    if "e" in columns:
        energy = column("e")[final]
    else:
        energy = np.sqrt((p**2).sum(axis=1) + column("m")[final] ** 2)
    number, weight = (np.ravel(columns.get(name, [])).tolist() for name in ("number", "weight"))
    return Event(
        np.asarray(columns["pdg"])[final],
        np.column_stack([p, energy]),
        number=number[0] if number else None,
        weight=weight[0] if weight else 1.0,
    )


def _from_awkward(array: Any) -> Iterator[Event]:
    import awkward as ak

    columns = _by_role({name: array[name] for name in array.fields})
    if columns["pdg"].ndim == 1:  # a single event
        yield _from_columns(columns)
        return
    for start in range(0, len(array), 1024):
        batch = {}
        for role, column in columns.items():
            column = column[start : start + 1024]
            if ak.any(ak.is_none(column)) or ak.any(ak.is_none(column, axis=-1)):
                raise ValueError(f"the field for {role} has missing values; drop them first")
            batch[role] = ak.to_numpy(ak.flatten(column, axis=None))
            if column.ndim > 1:
                batch[role] = np.split(batch[role], np.cumsum(ak.to_numpy(ak.num(column)))[:-1])
        for values in zip(*batch.values(), strict=True):
            yield _from_columns(dict(zip(batch, values, strict=True)))


def _from_pythia(thing: Any, origins: bool) -> Event:
    """From a Pythia object, with its weight, or from its event record alone."""
    record = getattr(thing, "event", thing)
    final = [particle for particle in record if particle.isFinal()]
    primary = distance = None
    if origins:
        # Pythia's status codes 91 to 99 mark decay products.
        primary = np.array([not 91 <= particle.status() <= 99 for particle in final], bool)
        places = [(q.xProd(), q.yProd(), q.zProd(), q.tProd()) for q in final]
        distance = distance_from_origin(*(1e12 * np.reshape(places, (-1, 4)).T))
    return Event(
        np.array([particle.id() for particle in final], int),
        np.array([(q.px(), q.py(), q.pz(), q.e()) for q in final]),
        weight=thing.infoPython().weight() if hasattr(thing, "infoPython") else 1.0,
        primary=primary,
        distance=distance,
    )
