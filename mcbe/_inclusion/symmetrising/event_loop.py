"""What a calibration remembers of the single events that it was applied to."""

import warnings
from collections.abc import Iterable

import numpy as np

from mcbe._events.batch import Batch
from mcbe._inclusion.symmetrising.models import Calibrated
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._particles.event import Event
from mcbe._support.checks import Array

# Events are compared with their originals in batches, which is ten times cheaper than one by one.
# The first batch has this many, so that a wrong calibration is noticed early. Each later one has as
# many as came before it.
_FIRST_AUDIT = 16
# A batch ends at this many particles too, to bound the memory.
_MOST_WAITING = 50_000
# If this many events lack the bosons, that is no accident, even for a rare species.
_EMPTY_EVENTS = 64
# A few calls may share a seed to compare two events. This many in a row are a loop's mistake.
_SAME_DRAWS = 10
# Momenta that agree to this share are the same, after a change of unit in the record.
_ROUNDING = 1e-12


class Tally:
    """The sums of a whole run, kept one event at a time, and the warnings given so far."""

    def __init__(self, calibrated: Calibrated) -> None:
        self.calibrated, self.sums, self.warned = calibrated, Sums(), list[str]()
        self._waiting, self._particles = list[tuple[Event, Array]](), 0
        self._looking, self._next_look = True, _FIRST_AUDIT
        self._last_moved, self._last_key, self._repeats = np.zeros(0), -1, 0

    def check_call(self, momenta: Array, key: int) -> None:
        """Warn of a loop's two silent mistakes, given the next event and its random key."""
        self._repeats, self._last_key = self._repeats + 1 if key == self._last_key else 1, key
        found, last = [], self._last_moved
        if self._repeats == _SAME_DRAWS:
            found.append(
                "every event gets the same random numbers, so the events are not independent; make "
                "one numpy Generator before the loop, and give that as rng"
            )
        if momenta.shape == last.shape and np.allclose(momenta, last, rtol=_ROUNDING, atol=0):
            found.append("an event was given to apply twice, so the effect counts twice in it")
        self.note(found, stacklevel=4)

    def add(self, batch: Batch, momenta: Array, sums: Sums) -> None:
        """One event as it was, its new momenta, and the model's own sums."""
        self.sums.add(sums)
        self._waiting.append((next(batch.events()), momenta.copy()))
        self._last_moved = self._waiting[-1][1] if sums["moved"] else np.zeros(0)
        self._particles += len(momenta) + 1
        due = self.sums["events"] + len(self._waiting) >= self._next_look
        if due or self._particles > _MOST_WAITING:
            self.audit()
            self._look(due)

    def audit(self) -> None:
        waiting, self._waiting, self._particles = self._waiting, [], 0
        if waiting:
            events, momenta = zip(*waiting, strict=True)
            self.sums.add(self.calibrated.audit(Batch.of(events), np.concatenate(momenta)))

    def _look(self, due: bool) -> None:
        """Warn once of events that do not suit the calibration."""
        if due and self._next_look == _EMPTY_EVENTS and not self.sums["bosons"]:
            warnings.warn(
                f"none of the first {_EMPTY_EVENTS} events has any of the selected bosons, so "
                "nothing has moved; call apply after hadronisation",
                stacklevel=4,
            )
        self._next_look *= 2 if due else 1
        found = list(self.calibrated.unlike(self.sums))
        # Without a profile of the calibration's sample, only the result can tell.
        if due and self.calibrated.profile is None and self.calibrated.request.model == "local":
            found += self.calibrated.misses(self.sums)
        if found and self._looking:
            self._looking = False
            warnings.warn(found[0], stacklevel=4)

    def note(self, texts: Iterable[str], stacklevel: int = 3) -> None:
        for text in texts:
            if text not in self.warned:
                self.warned.append(text)
                warnings.warn(text, stacklevel=stacklevel)
