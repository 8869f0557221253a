"""Which particles of an event are symmetrised."""

import itertools
import numbers
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.decayed import Undecayed
from mcbe._events.source import PROBED_EVENTS, Source
from mcbe._particles.event import ETA, K0S, ONE_VERTEX, PI0, Event
from mcbe._particles.particles import code_of, name_of
from mcbe._support.checks import Array, choice, ignored, positive

Species: TypeAlias = str | int | Iterable[str | int]

PIONS = ("pi+", "pi-", "pi0")
# Each way to select direct particles, and the attribute of an `Event` that it needs.
ROUTES = {"ancestry": "primary", "vertex": "distance", "resonances": "ancestor_width"}
# The default cut on the ancestors' width, in GeV. It is Pythia's BoseEinstein:widthSep.
MIN_WIDTH = 0.02
# The default cut on the distance, in fm. It keeps the daughters of a ρ or K*, and drops most of
# those of an ω.
MAX_DISTANCE = 20.0
# A particle that is narrower than this, in GeV, flies a millimetre. A record with vertices would
# show its decay.
_FLYING = 2e-13


def boson_codes(species: Species) -> tuple[int, ...]:
    """PDG codes from names or numbers, given singly, in a list or with commas between."""
    if isinstance(species, str):
        species = species.split(",")
    codes = []
    for entry in species if isinstance(species, Iterable) else [species]:
        text = str(entry).strip()
        whole = isinstance(entry, numbers.Integral) or text.lstrip("+-").isdecimal()
        code = int(text) if whole else code_of(text)
        size = abs(code)
        if size >= 10**9:  # a nucleus, by its mass number
            boson = size // 10 % 2 == 0
        else:
            boson = 21 <= size <= 25 or size in (130, 310) or (size > 100 and size % 2 == 1)
        if not boson:
            raise ValueError(f"PDG code {code} is not a boson")
        codes.append(code)
    if not codes:
        raise ValueError("species is empty")
    return tuple(dict.fromkeys(codes))


@dataclass(frozen=True)
class Selection:
    """The bosons of some species. With `decayed`, use it on what `seen` makes of a batch."""

    species: tuple[int, ...]
    direct: str | None
    max_distance: float
    min_width: float = MIN_WIDTH
    decayed: bool = False

    @classmethod
    def checked(
        cls,
        species: Species,
        direct: bool | str | None,
        max_distance: float,
        min_width: float,
        source: Source,
        decayed: bool = False,
    ) -> "Selection":
        """`direct=True` becomes "ancestry" or "vertex", whichever the events support."""
        events = source.probe()
        found = cls.supported(species, direct, max_distance, min_width, source, decayed, events)
        if max_distance != MAX_DISTANCE and found.direct != "vertex":
            ignored(["max_distance"], "it is a cut for --direct vertex")
        if min_width != MIN_WIDTH and found.direct != "resonances":
            ignored(["min_width"], "it is a cut for --direct resonances")
        if decayed and not found.decayed:
            ignored(["decayed"], "it serves only the species pi0, eta and K0S")
        # Most generators decay the π⁰, so this stands only with the result, and is not also raised.
        source.warnings += [x for x in found.left_out(events) if x not in source.warnings]
        return found

    @classmethod
    def supported(
        cls,
        species: Species,
        direct: bool | str | None,
        max_distance: float,
        min_width: float,
        source: Source,
        decayed: bool = False,
        events: list[Event] | None = None,
    ) -> "Selection":
        """The same for options that were recorded, of which an idle one needs no warning."""
        limits = positive("max_distance", max_distance), positive("min_width", min_width)
        codes, events = boson_codes(species), source.probe() if events is None else events
        decayed = bool(decayed) and not {PI0, ETA, K0S}.isdisjoint(codes)
        found = cls(codes, _route(direct, events, source.name), *limits, decayed)
        if found.direct == "vertex" and decayed:
            raise ValueError(
                "a decayed boson is selected by its ancestors, so with --decayed use "
                "--direct resonances or --direct ancestry in place of vertex"
            )
        if found.direct == "vertex" and ONE_VERTEX in source.notes:
            source.doubt(ONE_VERTEX)
        for name, first in [(source.name, events), *found._later_files(source)]:
            _route(found.direct, first, name)
            if decayed and _has_particles(first) and all(e.decayed_label is None for e in first):
                source.doubt(
                    f"{name or 'the input'} shows no decays, so decayed (--decayed) finds no "
                    "bosons in it beyond the final ones"
                )
        return found

    @classmethod
    def recorded(cls, settings: Mapping[str, Any]) -> "Selection":
        """The selection in stored settings. Old files have neither `min_width` nor `decayed`."""
        species, direct = boson_codes(settings["species"]), settings["direct"]
        decayed = settings.get("decayed", False)
        if not isinstance(decayed, bool):
            raise ValueError(f"decayed must be true or false, got {decayed!r}")
        return cls(
            species,
            choice("direct", direct, ROUTES) if direct else None,
            positive("max_distance", settings["max_distance"]),
            positive("min_width", settings.get("min_width", MIN_WIDTH)),
            decayed,
        )

    @property
    def needs_origins(self) -> bool:
        return bool(self.direct or self.decayed)

    def _later_files(self, source: Source) -> Iterator[tuple[str, list[Event]]]:
        """The name and first events of each. One file's ancestry says nothing of the next's."""
        needed = [ROUTES[self.direct]] if self.direct else []
        needed += ["decayed_label"] if self.decayed else []
        for path in source.paths if needed and len(source.inputs) > 1 else ():
            events = []
            with warnings.catch_warnings():  # The run itself gives them.
                warnings.simplefilter("ignore")
                own = Source(path, origins=True, layout=source.layout)
                for event in itertools.islice(own.peek(), PROBED_EVENTS):
                    events.append(event)
                    if all(getattr(event, name) is not None for name in needed):
                        break
            yield path.name, events

    def left_out(self, events: list[Event]) -> list[str]:
        """A warning that names the species that these events have only as decayed particles."""
        batch = Batch.of([] if self.decayed else events)
        seen = {*np.unique(batch.origin("decayed_pdg")).tolist()}
        seen |= {PI0} if (batch.origin("decayed_pion") >= 0).any() else set()
        names = [name_of(code) for code in self.species if code in seen and code not in batch.pdg]
        text = (
            f"the generator has decayed every {' and '.join(names)}, so none is taken as a boson; "
            "take them with --decayed, or leave them out of --species"
        )
        return [text] if names else []

    def require_origins(self, event: Event) -> None:
        """Refuse a single event that lacks what `direct` needs.

        Within a file, other events could show that this one merely had no decays.
        """
        if self.direct is None or getattr(event, ROUTES[self.direct]) is not None:
            return
        widths = event.ancestor_width
        all_prompt = widths is not None and (widths > _FLYING).all()
        if not (self.direct == "vertex" and all_prompt) and self.rows(event).sum() > 1:
            _route(self.direct, [event], "this event")

    def undecayed(self, batch: Batch) -> Undecayed | None:
        known = self.decayed and "decayed_label" in batch.origins
        return Undecayed.of(batch, self.species) if known else None

    def seen(self, batch: Batch) -> Batch:
        """The events with their decayed bosons in place of the daughters, if those are wanted."""
        found = self.undecayed(batch)
        return batch if found is None else found.batch

    def seen_event(self, event: Event) -> Event:
        return next(self.seen(Batch.of([event])).events()) if self.decayed else event

    def counts(self, batch: Batch) -> Array:
        """The number of selected bosons in each event."""
        batch = self.seen(batch)
        return batch.total(self.slots(batch) >= 0)

    def passes(self, values: Array | None) -> Array | bool:
        """Which particles are direct, from the attribute that the route needs.

        An event without the information, in a file that has it, had no decays.
        """
        if self.direct is None or values is None:
            return True
        if self.direct == "vertex":
            return values <= self.max_distance
        return values if self.direct == "ancestry" else values > self.min_width

    def is_direct(self, event: Event) -> Array | bool:
        return self.passes(getattr(event, ROUTES[self.direct]) if self.direct else None)

    def momenta(self, event: Event) -> Iterator[Array]:
        """The (px, py, pz, E) rows of each species in turn."""
        event = self.seen_event(event)
        allowed = self.is_direct(event)
        for code in self.species:
            yield event.momenta[(event.pdg == code) & allowed]

    def rows(self, event: Event) -> Array:
        """Which particles are selected."""
        chosen = (event.pdg == np.array(self.species)[:, None]).any(axis=0)
        return np.asarray(chosen & self.is_direct(event))

    def slots(self, batch: Batch) -> Array:
        """For each particle, the index of its species, or −1 if it is not selected."""
        allowed = self.passes(batch.origins.get(ROUTES.get(self.direct or "", "")))
        slots = np.full(len(batch.pdg), -1)
        for index, code in enumerate(self.species):
            slots[(batch.pdg == code) & allowed] = index
        return slots


def _has_particles(events: list[Event]) -> bool:
    return any(len(event.pdg) for event in events)


def _route(direct: bool | str | None, events: list[Event], name: str | None) -> str | None:
    """The way to select direct particles that is asked for, if these events allow it."""
    if not direct:
        return None
    wanted = ["ancestry", "vertex"] if direct is True else [choice("direct", direct, ROUTES)]
    known = supported_routes(events)
    for route in wanted:
        if route in known or not _has_particles(events):
            return route
    lack = f"no {wanted[0]} information; use --direct {known[0]}" if known else ""
    raise ValueError(
        f"direct particles cannot be selected: {name or 'the input'} has "
        + (lack or "neither production vertices nor ancestry")
    )


def supported_routes(events: list[Event]) -> list[str]:
    return [r for r, name in ROUTES.items() if any(getattr(e, name) is not None for e in events)]
