"""Events from named columns, whichever table, tree or array they come from."""

import array
import bisect
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcbe._formats.columnar.roles import PER_EVENT, PER_PARTICLE
from mcbe._formats.final_state import is_final, table_doubts
from mcbe._particles import particles
from mcbe._particles.event import ORIGINS, Event, trusted
from mcbe._particles.history import History
from mcbe._support.checks import Array
from mcbe._text.evidence import assumption

TIME_STEPS = "it lists time steps (tcounter) row by row; keep only each event's last"
SEVERAL_RUNS = "the rows of one event number belong to several runs; give them distinct numbers"
# An angle beyond this is probably not in radians. It is 2π, and a little for rounding.
_FULL_TURN = 6.3
_DEGREES = assumption(
    "phi goes beyond 2π, but no unit is given",
    "it is taken as radians all the same",
    "convert it, or in a text table write phi [deg]",
)
Statuses = Sequence[int] | None
# `assemble`, with its options already given.
_Build = Callable[[Mapping[str, Array], Array, list[Any], Array], Iterator[Event]]


class Column(NamedTuple):
    """Flat values, with the number of them in each entry if the column is jagged."""

    values: Array
    counts: Array | None = None


def event_number(label: Any) -> int | str:
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(label))
    whole = text.removeprefix("-").isdecimal() and len(text) < 19 and str(int(text)) == text
    return int(text) if whole else text


class Labels:
    """The labels met so far, at eight bytes each for as long as they are rising numbers."""

    def __init__(self) -> None:
        self._rising = array.array("q")
        self._others: set[int | str] = set()

    def are_rising(self, numbers: Array) -> bool:
        return bool((np.diff(numbers, prepend=self._rising[-1] if self._rising else -1) > 0).all())

    def admit_rising(self, numbers: Array) -> None:
        self._rising.extend(numbers.tolist())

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
    columns: Mapping[str, Array],
    counts: Array,
    labels: list[Any],
    weights: Array,
    origins: bool,
    statuses: Statuses = None,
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
    final, doubts = _final(pdg, numbers, counts, statuses)
    rows = np.flatnonzero(final)
    kept = {role: values[rows] for role, values in numbers.items()}
    with np.errstate(over="ignore", invalid="ignore"):
        if "px" in kept:
            p = np.column_stack([kept["px"], kept["py"], kept["pz"]])
        else:
            unit = np.column_stack([np.cos(kept["phi"]), np.sin(kept["phi"]), np.sinh(kept["eta"])])
            p = kept["pt"][:, None] * unit
            doubts += (_DEGREES,) if (np.abs(kept["phi"]) > _FULL_TURN).any() else ()
        codes = pdg[rows]
        momenta, notes = particles.on_shell(codes, p, kept.get("E"), kept.get("mass"))
    notes += doubts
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
            ends_at = np.where(final[own] | (status == 1), 0, np.arange(1, len(status) + 1))
            fields = History(pdg[own], status, made_at, ends_at).origins(np.flatnonzero(final[own]))
            fields["notes"] += notes
        yield trusted(
            pdg=codes[a:b], momenta=momenta[a:b], number=labels[index], weight=weight, **fields
        )


def _final(
    pdg: Array, numbers: Mapping[str, Array], counts: Array, statuses: Statuses
) -> tuple[Array, tuple[str, ...]]:
    """Which rows are final particles, and any doubt about that."""
    if "status" not in numbers:
        return pdg != 0, ()
    status, is_last = numbers["status"], None
    if "mother" in numbers:
        mother = numbers["mother"].astype(np.int64)
        known = (mother >= 0) & (mother < counts.repeat(counts))
        is_last = np.ones(len(pdg), bool)
        is_last[(mother + (np.cumsum(counts) - counts).repeat(counts))[known]] = False
    final = (pdg != 0) & is_final(status, is_last, statuses)
    return final, table_doubts(pdg, status, final, is_last) if statuses is None else ()


def from_batches(
    batches: Iterable[Mapping[str, Column]], origins: bool, statuses: Statuses = None
) -> Iterator[Event]:
    """Events from the consecutive pieces of one table, by role.

    A jagged table has an entry for each event. A flat one has a row for each particle, and is
    cut where its event column changes, if it has one.
    """
    pieces, build = iter(batches), partial(assemble, origins=origins, statuses=statuses)
    if (first := next(pieces, None)) is None:
        return
    batches = itertools.chain([first], pieces)
    if first["pdg"].counts is None:
        yield from _from_flat(batches, build)
    elif "step" in first:
        yield from _last_steps(entry for batch in batches for entry in _with_steps(batch, build))
    else:
        for batch in batches:
            yield from _jagged(batch, build)


def joined(first: Event, second: Event) -> Event:
    """Two parts of one event."""
    columns = {n: v for n, v in vars(first).items() if isinstance(v, np.ndarray)}
    return trusted(
        first, **{n: np.concatenate([v, getattr(second, n)]) for n, v in columns.items()}
    )


def _with_steps(batch: Mapping[str, Column], build: _Build) -> Iterator[tuple[int, int, Event]]:
    steps = batch["step"].values.tolist()
    ensembles = batch["ensemble"].values.tolist() if "ensemble" in batch else [0] * len(steps)
    return zip(ensembles, steps, _jagged(batch, build), strict=True)


def _last_steps(entries: Iterable[tuple[int, int, Event]]) -> Iterator[Event]:
    """SMASH writes an entry for each time step of each ensemble, or several if it is large."""
    for number, own in itertools.groupby(entries, lambda entry: entry[2].number):
        last: dict[int, tuple[int, Event]] = {}
        for ensemble, step, event in own:
            before, held = last.get(ensemble, (-1, event))
            if step < before:  # Joined files: another event, with the same number.
                yield held
            last[ensemble] = step, joined(held, event) if step == before else event
        for ensemble, (_, event) in last.items():
            yield trusted(event, number=f"{number}/{ensemble}") if ensemble else event


def _from_flat(batches: Iterable[Mapping[str, Column]], build: _Build) -> Iterator[Event]:
    held: dict[str, Array] = {}
    seen = Labels()
    for batch in batches:
        if "step" in batch and len(np.unique(batch["step"].values)) > 1:
            raise ValueError(TIME_STEPS)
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
            yield from _flat({r: v[: cuts[-1]] for r, v in held.items()}, seen, build)
            held = {role: values[cuts[-1] :] for role, values in held.items()}
    if held:
        yield from _flat(held, seen, build)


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


def has_several_runs(runs: Array, starts: Array, counts: Array) -> bool:
    """Whether the run changes within any event. NaN stands for no run."""
    return bool(((runs != runs[starts].repeat(counts)) & (runs == runs)).any())


def _flat(rows: Mapping[str, Array], seen: Labels, build: _Build) -> Iterator[Event]:
    starts = np.append(0, _changes(rows["event"])) if "event" in rows else np.zeros(1, int)
    counts = np.diff(starts, append=len(rows["pdg"]))
    first = {role: rows[role][starts] for role in PER_EVENT if role in rows}
    for label in _labels(first.get("event"), 0):
        seen.admit(label, "the table")
    if "run" in rows and counts.sum() and has_several_runs(rows["run"], starts, counts):
        raise ValueError(SEVERAL_RUNS)
    weights = np.asarray(first.get("weight", np.ones(len(starts))), float)
    if "weight" in rows and counts.sum() and (rows["weight"] != weights.repeat(counts)).any():
        raise ValueError(
            "an event's rows have different weights, but a weight belongs to the event"
        )
    labels = _labels(first.get("label", first.get("event")), len(starts))
    return build(rows, counts, labels, weights)


def _jagged(batch: Mapping[str, Column], build: _Build) -> Iterator[Event]:
    counts, first = batch["pdg"].counts, {}
    assert counts is not None
    for role, (values, own) in batch.items():
        if role in PER_PARTICLE:
            if own is None or not np.array_equal(own, counts):
                raise ValueError(f"the column for {role} does not have one value for each particle")
        elif own is None:
            first[role] = values
        elif role in PER_EVENT:  # Delphes and EDM4hep keep these in lists of one.
            first[role] = np.ones(len(own), values.dtype)
            first[role][own > 0] = values[(np.cumsum(own) - own)[own > 0]]
    labels = _labels(first.get("label", first.get("event")), len(counts))
    weights = np.asarray(first.get("weight", np.ones(len(counts))), float)
    columns = {role: column.values for role, column in batch.items()}
    if "relation" in batch:
        columns["mother"] = _first_parents(batch, counts)
    return build(columns, counts, labels, weights)


def _first_parents(batch: Mapping[str, Column], counts: Array) -> Array:
    """Each particle's first parent in EDM4hep, or −1."""
    (parents, sizes), begin = batch["relation"], batch["first_parent"].values.astype(int)
    assert sizes is not None
    known = (begin < batch["last_parent"].values) & (begin < sizes.repeat(counts))
    places = (np.cumsum(sizes) - sizes).repeat(counts) + begin
    return np.asarray(np.append(parents, -1)[np.where(known, places, -1)])
