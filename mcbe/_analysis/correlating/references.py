"""Counting a sample and its reference: itself unweighted, another sample, or mixed events."""

import zlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcbe._analysis.correlating.acceptance import Acceptance, Seen
from mcbe._analysis.correlating.counts import GROUPS, Binning, Counts, within_events
from mcbe._analysis.correlating.pairs import Jobs
from mcbe._events.batch import Batch, batches
from mcbe._events.selection import Selection
from mcbe._events.source import Source
from mcbe._inclusion.weighing.normalisation import ClassSums, Normalisation
from mcbe._inclusion.weighing.sample_statistics import add_weights
from mcbe._inclusion.weighing.weights_file import Stored
from mcbe._particles.event import Event, trusted
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array
from mcbe._support.clock import Clock

MISMATCH = "the weights do not belong to these events"
# Mixed events lie this far apart. `generate` takes its events in turn from up to 64 Markov chains,
# and two events of one chain share a part of the peak. A larger prime never mixes those.
_STRIDE = 67


class Counted(NamedTuple):
    """The jackknife replicas of a sample's sums, and the tally of its events' weights."""

    sums: dict[str, Array]
    tally: Tally


def _finish(*sides: Counts) -> list[Counted]:
    used = np.any([side.sums["events"].any(axis=1) for side in sides], axis=0)
    return [Counted(side.replicas(used), side.tally) for side in sides]


def _numbered(events: Iterator[Event]) -> Iterator[tuple[Array, Batch]]:
    done = 0
    with Clock("events") as clock:
        for batch in batches(events):
            yield np.arange(done, done + len(batch)), batch
            done += len(batch)
            clock.tick(done, None)


def _add(counts: Counts, seen: Seen, rows: Array, weights: Array) -> None:
    counts.add(seen, within_events(seen, rows, weights))
    add_weights(counts.tally, 0.0, weights[seen.counted])


def _distinct(source: Source) -> Iterator[Event]:
    """The events, with the repeats of an unweighting merged into one of their total weight."""
    last = None
    for event in source.events():
        alike = last is not None and last.momenta.shape == event.momenta.shape
        if (
            last is not None
            and alike
            and (len(last.pdg) or last.number == event.number)
            and (last.momenta == event.momenta).all()
        ):
            last = trusted(last, weight=last.weight + event.weight)
            continue
        if last is not None:
            yield last
        last = event
    if last is not None:
        yield last


def count_samples(
    sources: list[Source], acceptance: Acceptance, binning: Binning, by_label: bool
) -> list[Counted]:
    """An event and what was made of it fall into one group, by their place or `by_label`."""
    sides = [Counts(binning) for _ in sources]
    for counts, source in zip(sides, sources, strict=True):
        for index, batch in _numbered(_distinct(source)):
            if by_label:
                index = np.array([zlib.crc32(str(label).encode()) for label in batch.numbers])
            _add(counts, acceptance(batch), index % GROUPS, batch.weights)
    return _finish(*sides)


def count_mixed(source: Source, acceptance: Acceptance, binning: Binning) -> list[Counted]:
    """Mix each event with the last one of its class of multiplicity that lies whole strides back.

    Events that are mixed fall into one group of the jackknife, so that groups stay independent.
    """
    top, bottom = Counts(binning), Counts(binning)
    depth = 1 if binning.triplet_edges is None else 2
    earlier: dict[tuple[int, int], deque[tuple[float, Array, Array]]] = {}
    for index, batch in _numbered(_distinct(source)):
        seen = acceptance(batch)
        places = index % _STRIDE
        _add(top, seen, places % GROUPS, batch.weights)
        classes, rows, weights = binning.class_of(np.diff(seen.starts)), [], []
        parts: list[tuple[float, Array, Array]] = []
        for event in np.flatnonzero(seen.counted).tolist():
            own, place = slice(*seen.starts[event : event + 2]), places[event]
            pool = earlier.setdefault((place, classes[event]), deque(maxlen=depth + 1))
            pool.appendleft((batch.weights[event], seen.p[own].copy(), seen.slots[own].copy()))
            if len(pool) > depth:
                parts += pool
                rows.append(place % GROUPS)
                weights.append(np.prod([entry[0] for entry in pool]))
        if rows:
            ends = np.cumsum([0, *(len(entry[2]) for entry in parts)])
            ranges = np.column_stack([ends[:-1], ends[1:]]).reshape(len(rows), -1)
            p, slots = (np.concatenate([entry[column] for entry in parts]) for column in (1, 2))
            bottom.add(
                seen._replace(p=p, slots=slots), Jobs(ranges, np.array(rows), np.array(weights))
            )
            add_weights(bottom.tally, 0.0, np.array(weights))
    if not bottom.sums["like"].any():
        raise ValueError(
            f"mixed events need more than {depth * _STRIDE} events that have pairs; give more "
            "events, or a reference"
        )
    return _finish(top, bottom)


def count_weighted(
    source: Source,
    acceptance: Acceptance,
    binning: Binning,
    stored: Stored,
    weighed: Selection | None,
) -> list[Counted]:
    """The events with their weights and without. `weighed` is what the weights were made for."""
    factors = np.exp(stored.log_weight - stored.log_weight.max(initial=-np.inf))
    top, bottom, by_class = Counts(binning), Counts(binning), Counts(binning, 0)
    kind, classes, events = stored.settings.get("normalise"), dict[int, int](), []
    done = 0
    for index, batch in _numbered(source.events()):
        n = None if weighed is None else weighed.counts(batch)
        _check_match(stored, index, batch, n)
        seen, weights, done = acceptance(batch), batch.weights * factors[index], index[-1] + 1
        _add(top, seen, index % GROUPS, weights)
        _add(bottom, seen, index % GROUPS, batch.weights)
        if kind and n is not None:
            rows = np.array([classes.setdefault(size, len(classes)) for size in n.tolist()])
            by_class.add(seen, within_events(seen, rows, weights))
            events.append([index % GROUPS, rows, batch.weights, weights])
    if done != len(factors):
        raise ValueError(f"{MISMATCH}: there are {len(factors):,} for {done:,} events")
    used = np.asarray(bottom.sums["events"].any(axis=1))
    sums = top.replicas(used)
    if kind and events:
        columns = map(np.concatenate, zip(*events, strict=True))
        change = _renormalised(kind, np.array(list(classes)), *columns)[used]
        for name, values in by_class.sums.items():
            sums[name][1:] += np.tensordot(change[:, : len(values)], values, 1)
    return [Counted(sums, top.tally), Counted(bottom.replicas(used), bottom.tally)]


def _check_match(stored: Stored, index: Array, batch: Batch, n: Array | None) -> None:
    if index[-1] >= len(stored.log_weight):
        raise ValueError(f"{MISMATCH}: there are only {len(stored.log_weight):,} of them")
    for place, number in zip(index.tolist(), batch.numbers, strict=True):
        if stored.event is not None and stored.event[place].lstrip("'") != str(number):
            raise ValueError(f"{MISMATCH}: event {number} meets row {stored.event[place]}")
    if n is not None and stored.n is not None and (stored.n[index] != n).any():
        number = batch.numbers[np.argmax(stored.n[index] != n)]
        raise ValueError(f"{MISMATCH}: event {number} has another number of bosons")


def _renormalised(kind: str, n: Array, group: Array, row: Array, old: Array, new: Array) -> Array:
    """How a replica changes once it is normalised anew, as a share of each class's sums."""
    by_group = np.zeros((3, GROUPS, len(n)))
    for table, values in zip(by_group, (np.ones(len(row)), old, new), strict=True):
        np.add.at(table, (group, row), values)
    totals, change = by_group.sum(axis=1), np.zeros((GROUPS, len(n)))

    def offsets(events: Array, before: Array, after: Array) -> tuple[Array, Array]:
        kept = (events > 0) & (before != 0) & (after != 0)
        logs = [f(x[kept]) for x in (before, after) for f in (lambda x: np.log(np.abs(x)), np.sign)]
        found = Normalisation.of(ClassSums(n[kept], events[kept], *logs), kind).offsets
        return kept, np.array([found.get(size, 0.0) for size in n.tolist()])

    whole = offsets(*totals)[1]
    for left in range(GROUPS):
        rest = np.delete(by_group, left, axis=1).sum(axis=1)
        kept, own = offsets(*rest)
        kept &= totals[2] != 0
        change[left, kept] = np.expm1(whole - own)[kept] * rest[2, kept] / totals[2, kept]
    return change
