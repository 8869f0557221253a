"""The table of models, and what a calibrated one does to a batch of events."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._inclusion.symmetrising import likeness, report
from mcbe._inclusion.symmetrising.global_model.model import GlobalModel
from mcbe._inclusion.symmetrising.local_model.model import LocalModel
from mcbe._inclusion.symmetrising.report import Factor, Sums
from mcbe._inclusion.symmetrising.task import Draws, Request, Sample, Task
from mcbe._matrix.multiplicity import EventCorrelation
from mcbe._particles.event import Event, trusted
from mcbe._support.checks import Array


class Limits(NamedTuple):
    """A sample ends with whichever of these is reached first."""

    events: int
    bosons: int
    particles: int

    def reached(self, events: int, bosons: int, particles: int) -> bool:
        return events >= self.events or bosons >= self.bosons or particles >= self.particles


# The calibration keeps this much of the sample as whole events. They take memory, and pilots on
# them take time.
WHOLE = Limits(events=20_000, bosons=100_000, particles=600_000)
# It counts the pairs in this much of the sample. That is cheap, and their noise is what limits the
# local model.
WIDE = Limits(events=60_000, bosons=450_000, particles=3_000_000)

# The share of the bosons in condensed events from which there is a warning. Those events are the
# largest, so even this shows in a peak.
_MOST_CONDENSED = 0.01
# If this share of the bosons cannot move, a tenth of the pairs have no peak.
_MOST_STUCK = 0.05
# The chains have not mixed if the number of bosons that moved still drifts by this share.
_MOST_DRIFT = 0.01
# The drift must also be this many errors, so that a small sample's noise is not taken for one.
_SIGNIFICANT = 4


class Model(Protocol):
    @classmethod
    def fit(cls, first: Sample, request: Request, seed: int) -> Self: ...

    @property
    def classes(self) -> Array | None:
        """The edges between the classes of multiplicity in which a fit must give λ and R back."""

    @staticmethod
    def depends_on_correlation() -> bool:
        """Whether σ, λ and α enter `fit`."""

    def move(self, task: Task, request: Request, draws: Draws) -> tuple[Array, Sums]:
        """New momenta for all particles, and the sums that `run_doubts` reads."""

    def factor(self, request: Request) -> Factor: ...

    def sample_doubts(self, request: Request) -> Iterator[str]: ...

    def run_doubts(self, sums: Sums) -> Iterator[str]: ...

    def stored(self) -> dict[str, Any]:
        """The model as JSON, which `restored` reads."""

    @classmethod
    def restored(cls, stored: dict[str, Any], species: int) -> Self: ...


MODELS: dict[str, type[Model]] = {"local": LocalModel, "global": GlobalModel}


def first_sample(events: Iterable[Event], selection: Selection, model: str) -> tuple[Batch, Batch]:
    """The first events whole, and the selected bosons of as many as this model can use."""
    whole, wide, bosons, size = list[Event](), list[Event](), 0, 0
    for event in events:
        if not WHOLE.reached(len(wide), bosons, size):
            whole.append(event)
        seen = selection.seen_event(event)
        rows = selection.rows(seen)
        wide.append(trusted(pdg=seen.pdg[rows], momenta=seen.momenta[rows], weight=event.weight))
        bosons, size = bosons + len(wide[-1].pdg), size + len(event.pdg)
        if (WIDE if model == "local" else WHOLE).reached(len(wide), bosons, size):
            break
    return selection.seen(Batch.of(whole)), Batch.of(wide)


def warn_if_sorted(first: tuple[Batch, Batch]) -> None:
    """Warn now, and not only in the result, so that the user need not wait for a spoilt run."""
    if likeness.is_sorted(np.diff(first[1].starts)):
        warnings.warn(likeness.SORTED, stacklevel=3)


@dataclass(frozen=True)
class Calibrated:
    """A request, and its model calibrated on a sample.

    `profile` describes that sample, but a calibration stored in version 1 has none.
    """

    request: Request
    model: Model
    profile: Array | None = None
    is_sorted: bool = False

    @classmethod
    def of(cls, first: tuple[Batch, Batch], request: Request, seed: int) -> "Calibrated":
        sample = Sample(*(Task.of(batch, request) for batch in first))
        model, wide = MODELS[request.model].fit(sample, request, seed), sample.bosons
        profile = likeness.profile_of(wide, request)
        return cls(request, model, profile, likeness.is_sorted(wide.bosons))

    @classmethod
    def for_each(
        cls, first: tuple[Batch, Batch], request: Request, seed: int
    ) -> Callable[[EventCorrelation], "Calibrated"]:
        """`of` for any correlation. A model that does not depend on it is calibrated once."""
        if MODELS[request.model].depends_on_correlation():
            return lambda given: cls.of(first, replace(request, correlation=given), seed)
        once = cls.of(first, request, seed)
        return lambda given: replace(once, request=replace(request, correlation=given))

    def move(self, batch: Batch, draws: Draws, *, audited: bool = True) -> tuple[Array, Sums]:
        undecayed = self.request.selection.undecayed(batch)
        task = Task.of(batch if undecayed is None else undecayed.batch, self.request)
        momenta, sums = self.model.move(task, self.request, draws)
        if audited:
            sums.add(report.audit(task, momenta, self.request, self.model.classes))
        return momenta if undecayed is None else undecayed.carried(momenta), sums

    def audit(self, batch: Batch, momenta: Array) -> Sums:
        """What `move` left out, if it was not `audited`."""
        if (undecayed := self.request.selection.undecayed(batch)) is not None:
            batch, momenta = undecayed.batch, undecayed.gathered(momenta)
        return report.audit(Task.of(batch, self.request), momenta, self.request, self.model.classes)

    @property
    def is_idle(self) -> bool:
        """Whether the strength is 0. Nothing moves then, so nothing about the model is in doubt."""
        return not self.request.correlation.typical.strength

    def sample_doubts(self) -> Iterator[str]:
        if self.is_idle:
            return
        if self.is_sorted:
            yield likeness.SORTED
        yield from self.model.sample_doubts(self.request)

    def unlike(self, sums: Sums) -> Iterator[str]:
        if self.profile is not None and "profile" in sums:
            yield from likeness.unlike(self.profile, sums["profile"])

    def doubts(self, sums: Sums) -> Iterator[str]:
        """The reasons to doubt a run that gave these sums."""
        if not sums["bosons"]:
            yield (
                "no event has any of the selected bosons"
                if sums["events"]
                else "there are no events"
            )
            return
        if self.is_idle:
            return
        yield from self.sample_doubts()
        yield from self.model.run_doubts(sums)
        yield from _chain_doubts(sums, self.request.steps)
        yield from self.unlike(sums)
        yield from self.misses(sums)

    def misses(self, sums: Sums) -> Iterator[str]:
        for text in report.misses(sums, self.request.correlation.typical, self.model.classes):
            if self.request.model == "global":
                text += (
                    "; the global model takes bosons out of their jets and their flow, and "
                    "--model local does not"
                )
            yield text


def _chain_doubts(sums: Sums, steps: int) -> Iterator[str]:
    bosons = sums["bosons"]
    if sums["in_condensed"] > _MOST_CONDENSED * bosons:
        yield (
            f"{sums['condensed']:,.0f} events, with {sums['in_condensed'] / bosons:.0%} of "
            "the bosons, are near condensation, which softens their spectrum; lower sigma, or let "
            "it fall with the multiplicity as measured ones do (--sigma-power)"
        )
    # The number that moved scatters as a Poisson count of pairs would.
    if abs(sums["drift"]) > max(
        _MOST_DRIFT * sums["moved"], _SIGNIFICANT * (2 * sums["moved"] + 1) ** 0.5
    ):
        yield f"the chains have not mixed in {steps} steps; raise --steps"
    if sums["held"]:
        yield (
            f"{sums['held']:,.0f} bosons ({sums['held'] / bosons:.0%}) were held back, so that "
            "their ancestors narrower than 1 MeV keep their masses; --direct resonances leaves "
            "them out"
        )
    if (stuck := 1 - (sums["free"] + sums["held"]) / bosons) > _MOST_STUCK:
        yield (
            f"{stuck:.0%} of the bosons could not move: their p_T is too high, rounding has left "
            "them no mass, or their species is not in the first events"
        )
