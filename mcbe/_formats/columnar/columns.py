"""Events from named columns, whichever table, tree or array they come from."""

import array
import bisect
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcbe._particles import particles
from mcbe._particles.event import ORIGINS, Event, trusted
from mcbe._particles.history import History
from mcbe._support.checks import Array, choice

# Each role's names, best first, in lower case and without separators.
PER_PARTICLE = {name: (name,) for name in ("px", "py", "pz", "pt", "eta", "phi", "status")} | {
    "pdg": ("pdg", "pdgid", "pid", "pdgcode"),
    "E": ("e", "energy", "p0"),
    "mass": ("m", "mass"),
    "mother": ("m1",),
    "primary": ("direct",),
    "distance": ("distancefm",),
    "ancestor_width": ("ancestorwidth",),
    "decay_group": ("decaygroup",),
    "string": ("mcbestring",),
}
PER_EVENT = {
    "event": ("event", "evt", "eventnumber", "eventid", "ievent", "ev"),
    "label": ("eventlabel",),
    "weight": ("genweight", "weight", "eventweight", "generatorweight"),
}
ROLES = PER_PARTICLE | PER_EVENT
# The names under which mcbe writes origins.
WRITTEN = {name: name for name in ORIGINS} | {
    "primary": "direct",
    "distance": "distance_fm",
    "string": "mcbe_string",
}
_GENERATED = ("genpart", "particle", "genparticle")


@dataclass(frozen=True)
class Layout:
    """What the user says of a file: its tree, its collection, and which column has which role."""

    tree: str | None = None
    collection: str | None = None
    columns: Mapping[str, str] | None = None


class Column(NamedTuple):
    """Flat values, with the number of them in each entry if the column is jagged."""

    values: Array
    counts: Array | None = None


def _plain(name: str) -> str:
    return re.sub(r"[\s_./]", "", name.lower())


def _is_complete(roles: Mapping[str, str]) -> bool:
    has = roles.keys().__ge__
    return has({"pdg", "px", "py", "pz"}) or has({"pdg", "pt", "eta", "phi"})


def find_roles(names: Iterable[str], layout: Layout) -> dict[str, str]:
    """Each role's column. Particles' columns may share a prefix, as in GenPart_ or Particle."""
    names, given = list(names), dict(layout.columns or {})
    for role, name in given.items():
        choice("role", role, ROLES), choice("column", name, names)
    collections: dict[str, dict[str, str]] = {}
    for role, aliases in PER_PARTICLE.items():
        for alias, name in itertools.product(aliases, names):
            for cut in [0, *(mark.end() for mark in re.finditer(r"[_./]", name))]:
                if _plain(name[cut:]) == alias:
                    collections.setdefault(name[: max(cut - 1, 0)], {}).setdefault(role, name)
    whole = {p: roles for p, roles in collections.items() if _is_complete(roles | given)}
    if layout.collection is not None:
        whole = {"": collections[choice("collection", layout.collection, whole)]}
    elif not whole:  # Such as pdg beside p4.px.
        plain = collections.get("", {})
        whole = {p: plain | r for p, r in collections.items() if _is_complete(plain | r | given)}
    chosen: list[str] = [p for p in whole if not p] or [p for p in whole if p.lower() in _GENERATED]
    chosen = chosen or list(whole)
    if len(chosen) > 1:
        raise ValueError(f"{' and '.join(chosen)} all hold particles; choose one with --collection")
    found = (whole[chosen[0]] if chosen else {}) | given
    if not _is_complete(found):
        raise ValueError(
            "events need the columns pdg, and px, py, pz or pt, eta, phi; name others as in "
            f"--column pdg=NAME. These have {', '.join(names[:30]) or 'none'}"
        )
    if found.keys() >= {"px", "py", "pz"}:
        found = {role: name for role, name in found.items() if role not in ("pt", "eta", "phi")}
    prefix = _plain(chosen[0]) if chosen else ""
    plain = {_plain(name): name for name in reversed(names)}
    for role, aliases in PER_EVENT.items():
        wanted = [*aliases, *(prefix + alias for alias in aliases)]
        for name in [plain[alias] for alias in wanted if alias in plain]:
            found.setdefault(role, name)
    return found


def event_number(label: Any) -> int | str:
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(label))
    whole = text.removeprefix("-").isdecimal() and len(text) < 19 and str(int(text)) == text
    return int(text) if whole else text


class Labels:
    """The labels met so far, at eight bytes each for as long as they are rising numbers."""

    def __init__(self) -> None:
        self._rising = array.array("q")
        self._others: set[int | str] = set()

    def admit(self, number: int | str, where: str) -> None:
        if isinstance(number, int) and (not self._rising or number > self._rising[-1]):
            self._rising.append(number)
            return
        known = isinstance(number, int) and (
            self._rising[bisect.bisect_left(self._rising, number)] == number
        )
        if known or number in self._others:
            raise ValueError(
                f"{where} returns to event {number}; sort the table by event, "
                "and give joined files distinct event numbers"
            )
        self._others.add(number)


def assemble(
    columns: Mapping[str, Array], counts: Array, labels: list[Any], weights: Array, origins: bool
) -> Iterator[Event]:
    """Events from the flat columns of their particles. PDG code 0 stands for no particle."""
    numbers = {r: np.asarray(v, float) for r, v in columns.items() if r in PER_PARTICLE}
    ends = np.cumsum(counts)

    def require(good: Any, what: str, rows: Array) -> None:
        if not good.all():
            index = np.searchsorted(ends, rows[np.argmin(good)], "right")
            name = "an event" if labels[index] is None else f"event {labels[index]}"
            raise ValueError(f"{name} has {what}")

    every = np.arange(len(numbers["pdg"]))
    require(numbers["pdg"] % 1 == 0, "a PDG code that is no whole number", every)
    pdg = numbers["pdg"].astype(np.int64)
    final = (pdg != 0) & (numbers["status"] == 1 if "status" in numbers else True)
    rows = np.flatnonzero(final)
    kept = {role: values[rows] for role, values in numbers.items()}
    with np.errstate(over="ignore", invalid="ignore"):
        if "px" in kept:
            p = np.column_stack([kept["px"], kept["py"], kept["pz"]])
        else:
            unit = np.column_stack([np.cos(kept["phi"]), np.sin(kept["phi"]), np.sinh(kept["eta"])])
            p = kept["pt"][:, None] * unit
        codes = pdg[rows]
        momenta, notes = particles.on_shell(codes, p, kept.get("E"), kept.get("mass"))
    require(np.isfinite(momenta).all(axis=1), "a momentum that is not a finite number", rows)
    if not np.isfinite(weights).all():
        raise ValueError("an event's weight is not a finite number")
    known = {n: kept[n].astype(type(default)) for n, default in ORIGINS.items() if n in kept}
    traced = origins and not known and numbers.keys() >= {"mother", "status"}
    edges = itertools.pairwise([0, *np.searchsorted(rows, ends).tolist()])
    for index, ((a, b), weight) in enumerate(zip(edges, weights.tolist(), strict=True)):
        fields: dict[str, Any] = {name: values[a:b] for name, values in known.items()}
        fields["notes"] = notes
        if traced:
            own = slice(ends[index] - counts[index], ends[index])
            mother, status = (numbers[role][own].astype(np.int64) for role in ("mother", "status"))
            made_at = np.where(mother < len(mother), np.maximum(mother + 1, 0), 0)
            ends_at = np.where(status == 1, 0, np.arange(1, len(status) + 1))
            history = History(pdg[own], status, made_at, ends_at)
            fields = history.origins(final[own]) | {"notes": (*notes, *history.notes())}
        yield trusted(
            pdg=codes[a:b], momenta=momenta[a:b], number=labels[index], weight=weight, **fields
        )


def from_batches(batches: Iterable[Mapping[str, Column]], origins: bool) -> Iterator[Event]:
    """Events from the consecutive pieces of one table, by role.

    A jagged table has an entry for each event. A flat one has a row for each particle, and is
    cut where its event column changes, if it has one.
    """
    held: dict[str, Array] = {}
    seen = Labels()
    for batch in batches:
        if batch["pdg"].counts is not None:
            yield from _jagged(batch, batch["pdg"].counts, origins)
            continue
        size = len(batch["pdg"].values)
        flat = {}
        for role, (values, _) in batch.items():
            if values.ndim > 1 or (
                len(values) != size and (role in PER_PARTICLE or len(values) > 1)
            ):
                raise ValueError(f"the column for {role} does not have one value for each particle")
            if len(values) or role in PER_PARTICLE:
                flat[role] = values if len(values) == size or not size else values.repeat(size)
        held = {r: np.concatenate([held[r], v]) for r, v in flat.items()} if held else flat
        if "event" in held and len(cuts := _changes(held["event"])):
            yield from _flat({r: v[: cuts[-1]] for r, v in held.items()}, seen, origins)
            held = {role: values[cuts[-1] :] for role, values in held.items()}
    if held:
        yield from _flat(held, seen, origins)


def _changes(labels: Array) -> Array:
    if (labels != labels).any():
        raise ValueError("a row has no event label")
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1


def _labels(values: Array | None, events: int) -> list[Any]:
    if values is None:
        return [None] * events
    return (
        values.tolist() if values.dtype.kind in "iu" else list(map(event_number, values.tolist()))
    )


def _flat(rows: Mapping[str, Array], seen: Labels, origins: bool) -> Iterator[Event]:
    starts = np.append(0, _changes(rows["event"])) if "event" in rows else np.zeros(1, int)
    counts = np.diff(starts, append=len(rows["pdg"]))
    first = {role: rows[role][starts] for role in PER_EVENT if role in rows}
    for label in _labels(first.get("event"), 0):
        seen.admit(label, "the table")
    weights = np.asarray(first.get("weight", np.ones(len(starts))), float)
    if "weight" in rows and counts.sum() and (rows["weight"] != weights.repeat(counts)).any():
        raise ValueError(
            "an event's rows have different weights, but a weight belongs to the event"
        )
    labels = _labels(first.get("label", first.get("event")), len(starts))
    return assemble(rows, counts, labels, weights, origins)


def _jagged(batch: Mapping[str, Column], counts: Array, origins: bool) -> Iterator[Event]:
    first = {}
    for role, (values, own) in batch.items():
        if role in PER_PARTICLE:
            if own is None or not np.array_equal(own, counts):
                raise ValueError(f"the column for {role} does not have one value for each particle")
        elif own is None:
            first[role] = values
        else:  # Delphes keeps an event's number and weight in lists of one.
            first[role] = np.ones(len(own), values.dtype)
            first[role][own > 0] = values[(np.cumsum(own) - own)[own > 0]]
    labels = _labels(first.get("label", first.get("event")), len(counts))
    weights = np.asarray(first.get("weight", np.ones(len(counts))), float)
    return assemble({r: c.values for r, c in batch.items()}, counts, labels, weights, origins)
