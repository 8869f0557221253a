"""A symmetrised sample, and the figures that describe its run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from mcbe._events.batch import Batch
from mcbe._events.source import Source
from mcbe._inclusion.symmetrising import report
from mcbe._inclusion.symmetrising.models import Calibrated
from mcbe._inclusion.symmetrising.report import (
    ByMultiplicity,
    Change,
    Factor,
    Peak,
    SpectrumChange,
    Sums,
)
from mcbe._particles.event import Event
from mcbe._support.checks import Array
from mcbe._support.display import Shown
from mcbe._support.spool import Spool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Symmetrised(Shown):
    """A symmetrised sample, with figures that say what the run did to it.

    Iterating gives its events in input order, as often as you like. `plots.symmetrisation` draws
    the figures. Below, k is the size of a momentum, or of its transverse part where there is a
    beam.

    Attributes
    ----------
    moved
        The share of the selected bosons that were given a new momentum.
    peak
        The correlation of the pairs with Q < σ, in ranges of their mean k. It has the ranges'
        `edges`, the value `asked` for, the one `reached`, its `error`, and the number of original
        `pairs`.
    peak_norm
        The factor N by which the asked value is to be multiplied in each of those ranges. It is 1
        in the global model.
    by_multiplicity
        In the local model, fits of N (1 + λ exp(−(QR)^α)) below 5σ, in classes of the number of
        selected bosons. It has the classes' `edges`; N as `norm`; λ as `strength`, with
        `strength_error`; R in fm as `radius`, with `radius_error` and `asked_radius`; and the
        `pairs` below σ. It is None in the global model.
    spectrum
        The number of bosons in bins of k, as `edges`, `before`, `after`, and the `error` of the
        difference.
    spectrum_change
        The relative change of their mean k. The global model gives that of their p_T about the
        axis.
    flow_change
        The relative change of their elliptic flow v₂, as (value, error). It is None without a beam,
        or without flow.
    factor
        What the calibration found: the factor z that sets how readily bosons exchange places. The
        local model gives it against k, and the global model against the multiplicity.
    recoil
        The root mean square of the relative change of the momenta that took the recoil.
    held
        How many bosons were not allowed to move, so that an ancestor narrower than 1 MeV keeps its
        mass.
    undone
        In the local model, how many groups of exchanging bosons were put back, because no hadrons
        could take their recoil.
    redrawn, unchanged
        In the global model, how many events were drawn again for that reason, and how many were
        left as they were in the end.
    condensed
        How many events are near Bose-Einstein condensation.
    warnings
        The reasons to doubt the sample. `correlate` repeats them.
    settings
        Everything that decided the result.
    """

    _shown = ("moved", "spectrum_change", "recoil", "unchanged", "condensed")
    moved: float
    spectrum_change: float
    peak: Peak
    peak_norm: Array
    by_multiplicity: ByMultiplicity | None
    spectrum: SpectrumChange
    flow_change: Change | None
    factor: Factor
    recoil: float
    held: int
    undone: int
    unchanged: int
    redrawn: int
    condensed: int
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    _events: Path | Spool[bytes] | None = field(repr=False)

    @property
    def _files(self) -> list[Path]:
        return [self._events] if isinstance(self._events, Path) else []

    def __len__(self) -> int:
        return int(self.settings["events"])

    def __iter__(self) -> Iterator[Event]:
        if self._events is None:
            raise ValueError(
                "these events were not kept: they went to standard output, or to apply"
            )
        if isinstance(self._events, Path):
            yield from Source(self._events, origins=True).events() if len(self) else ()
        else:
            for data in self._events:
                yield from Batch.unpacked(data).events()

    def __repr__(self) -> str:
        mean = (
            "|p|"
            if (self.settings["model"], self.settings["axis"]) == ("local", "thrust")
            else "p_T"
        )
        head = (
            f"events: {len(self):,}, bosons moved: {self.moved:.1%}, their mean {mean}: "
            f"{self.spectrum_change:+.1%}, recoil: {self.recoil:.1%}"
        )
        return "\n  - ".join(["\n".join([head, *self._tables()]), *self.warnings])

    def _tables(self) -> list[str]:
        return report.peak_table(self.peak, self.peak_norm) + report.fit_table(self.by_multiplicity)

    def _repr_html_(self) -> str:
        table = escape("\n".join(self._tables()))
        return f"{super()._repr_html_()}<pre>{table}</pre>"


def figures_of(sums: Sums, calibrated: Calibrated) -> dict[str, Any]:
    """The attributes of a `Symmetrised` that describe its run."""
    momentum = report.change_of(sums, "momentum") or Change(0.0, 0.0)
    about_axis = sums["pt_after"] / sums["pt_before"] - 1 if sums["pt_before"] else momentum.value
    counts = ("unchanged", "redrawn", "condensed", "undone", "held")
    fits = report.fits_of(sums, calibrated.request.correlation.typical, calibrated.model.classes)
    return {name: int(sums[name]) for name in counts} | {
        "moved": float(sums["moved"] / max(sums["bosons"], 1)),
        "spectrum_change": float(about_axis),
        "recoil": math.sqrt(sums["recoil"] / max(sums["changed"], 1)),
        "peak": report.peak_of(sums),
        "peak_norm": report.norms_of(sums, fits),
        "by_multiplicity": fits,
        "spectrum": report.spectrum_of(sums),
        "flow_change": report.change_of(sums, "flow"),
        "factor": calibrated.model.factor(calibrated.request),
    }
