"""A calibrated model that can be stored, shared, and applied to one event at a time."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcbe._events.adapters import editable
from mcbe._events.batch import Batch
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._inclusion.run import inherited_warnings
from mcbe._inclusion.symmetrising.event_loop import Tally
from mcbe._inclusion.symmetrising.models import MODELS, Calibrated, first_sample, warn_if_sorted
from mcbe._inclusion.symmetrising.result import Symmetrised, figures_of
from mcbe._inclusion.symmetrising.running import Job, checked_request, joined, opened
from mcbe._inclusion.symmetrising.stored import table
from mcbe._inclusion.symmetrising.symmetriser import first_fault
from mcbe._inclusion.symmetrising.task import STEPS, AskedPeak, Draws
from mcbe._particles.event import ONE_VERTEX, notes_of
from mcbe._storage.outputs import atomically, claim, plain
from mcbe._storage.versions import check_stamp, stamp
from mcbe._support.checks import FileError, Seed, generator, recorded_seed
from mcbe._support.display import Shown

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """A model of `symmetrise` with its options, ready to be used on further events.

    `calibrate` makes one from a sample. It serves events of the same process, energy and generator
    as that sample.

    Attributes
    ----------
    settings
        The model and its options.
    warnings
        The reasons to doubt the calibration. They go into every result that is made with it.
    """

    _shown = ("settings",)
    warnings: tuple[str, ...]
    _calibrated: Calibrated = field(repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        return self._calibrated.request.settings()

    def apply(self, event: T, *, rng: Seed = None) -> T:
        """Symmetrise one event in place, and return it.

        The event is an `Event`, a pyhepmc event, or a Pythia object or its event record. In all but
        the first, decayed hadrons and their vertices follow their daughters. Make one numpy
        Generator before the loop, and give it to every call as `rng`. An integer seed would give
        all events the same random numbers.

        Each of these mistakes raises a warning, once: events that are unlike those of the
        calibration, 64 first events without any of its bosons, an event that comes twice in a row,
        and random numbers that repeat.
        """
        selection = self._calibrated.request.selection
        final, write_back = editable(event, selection.direct == "vertex")
        selection.require_origins(final)
        batch = Batch.of([final])
        if fault := first_fault(batch, selection):
            raise ValueError(fault[1])
        notes = notes_of(final)
        self._tally.note(x for x in notes if x != ONE_VERTEX or selection.direct == "vertex")
        key = generator(rng).integers(2**64, dtype=np.uint64)
        self._tally.check_call(final.momenta, int(key))
        momenta, sums = self._calibrated.move(batch, Draws(key, 0), audited=False)
        if sums["moved"]:
            write_back(momenta)
        self._tally.add(batch, momenta, sums)
        return event

    @cached_property
    def _tally(self) -> Tally:
        return Tally(self._calibrated)

    def report(self) -> Symmetrised:
        """Return a `Symmetrised` with the figures and warnings of all events given to `apply` so
        far.

        The result does not hold the events. `plots.symmetrisation` draws it.
        """
        tally, calibrated = self._tally, self._calibrated
        tally.audit()
        return Symmetrised(
            **figures_of(tally.sums, calibrated),
            warnings=joined(self.warnings, [*tally.warned, *calibrated.doubts(tally.sums)]),
            settings=self.settings | {"events": int(tally.sums["events"])},
            _events=None,
        )

    def symmetrise(
        self,
        events: Any,
        *,
        draws: int | None = None,
        output: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        jobs: int | None = None,
        executor: Any = None,
        rng: Seed = None,
    ) -> Symmetrised:
        """Symmetrise a whole sample with this calibration. The arguments are those of
        `mcbe.symmetrise`.
        """
        source, rng = opened(events, draws, rng)
        selection, first = self._calibrated.request.selection, source.probe()
        Selection.supported(
            selection.species, selection.direct, 1.0, 1.0, source, selection.decayed, first
        )
        source.warnings += [x for x in selection.left_out(first) if x not in source.warnings]
        job = Job.claimed(source, output, resume, overwrite, jobs, executor, rng)
        return job.run(self._calibrated, self.warnings, shared=True)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the calibration as JSON. A σ that is a function of n is kept as a table of its
        values.
        """
        request = self._calibrated.request
        stored = stamp("calibration") | self.settings | {"warnings": self.warnings}
        stored |= {
            "law": request.correlation.stored_law(),
            "tables": self._calibrated.model.stored(),
            "profile": plain(self._calibrated.profile),
        }
        claim([Path(path)], overwrite)
        with atomically(Path(path)) as temporary:
            temporary.write_text(json.dumps(stored) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read a calibration that `save` wrote."""
        try:
            stored = json.loads(Path(path).read_bytes())
        except ValueError:
            stored = None
        check_stamp(stored, Path(path), "calibration")
        try:
            return cls(tuple(map(str, stored["warnings"])), _restored(stored))
        except (LookupError, TypeError, ValueError, ArithmeticError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileError(f"{path} is a damaged calibration: {cause}") from None

    def __repr__(self) -> str:
        settings = self.settings
        names = ["model", "sigma", "strength", "alpha", "metric", "species", "direct"]
        names += {"vertex": ["max_distance"], "resonances": ["min_width"]}.get(
            settings["direct"], []
        )
        head = ", ".join(f"{name}: {settings[name]}" for name in [*names, "decayed", "axis"])
        return "\n  - ".join([head, *self.warnings])


def _restored(stored: dict[str, Any]) -> Calibrated:
    law = stored["law"]
    for name in law or ():
        table(name, law[name], (-1,), *([] if name == "power" else [1e-300]))
    correlation, selection = AskedPeak.restored(stored, law), Selection.recorded(stored)
    request = checked_request(
        correlation, selection, stored["model"], stored["axis"], stored["steps"]
    )
    model = MODELS[request.model].restored(stored["tables"], len(request.masses))
    profile = stored.get("profile")  # Version 1 has none.
    return Calibrated(
        request, model, None if profile is None else table("profile", profile, (2, 3))
    )


def calibrate(
    events: Any,
    sigma: ArrayLike | Callable[[int], ArrayLike],
    *,
    species: Species = PIONS,
    metric: str = "invariant",
    alpha: float = 2.0,
    strength: float = 1.0,
    direct: bool | str = False,
    max_distance: float = 20.0,
    min_width: float = MIN_WIDTH,
    decayed: bool = False,
    model: str = "global",
    axis: str = "beam",
    steps: int = STEPS,
    draws: int | None = None,
    rng: Seed = None,
) -> Calibration:
    """Calibrate a model of `symmetrise` once, to use it in an event loop or in many batch jobs.

    To *calibrate* is to learn from the first events of a sample how strongly the model must act to
    reach its peak. The arguments are those of `symmetrise`, which with the same seed would find the
    same calibration.

    Returns
    -------
    Calibration
        Read its `warnings`: a small sample gives an uncertain peak.

    Raises
    ------
    ValueError
        For a bad option, or if the events have none of the selected bosons.

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.3, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211, 2212] * 1000)
    >>> table["event"] = np.arange(2000) // 40
    >>> calibration = mcbe.calibrate(table, 0.2, model="local", rng=1)
    >>> rng = np.random.default_rng(2)
    >>> len([calibration.apply(event, rng=rng) for event in mcbe.read_events(table)])
    50
    """
    correlation = AskedPeak.checked(sigma, metric, alpha, strength)
    source, rng = opened(events, draws, rng)
    selection = Selection.checked(species, direct, max_distance, min_width, source, decayed)
    request = checked_request(correlation, selection, model, axis, steps)
    inherited_warnings(source)  # A pipe's settings can be read only now.
    sample = first_sample(source.peek(strict=True), selection, model)
    if not len(sample[1].pdg):
        cause = "no event has any of the selected bosons, so nothing can be calibrated"
        raise ValueError("; ".join([cause, *selection.left_out(source.probe())]))
    warn_if_sorted(sample)
    calibrated = Calibrated.of(sample, request, recorded_seed(rng))
    return Calibration((*inherited_warnings(source), *calibrated.sample_doubts()), calibrated)
