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
    """A symmetrised sample. Iterating gives its events in input order, as often as you like.

    Attributes
    ----------
    moved
        The share of the selected bosons that were given a new momentum.
    peak
        C(Q < σ) in ranges of the pair's mean momentum k: their `edges`, the value `asked` by
        1 + λA², the one `reached`, its `error`, and the original `pairs`. k is transverse where
        there is a beam.
    by_multiplicity, peak_norm
        In the local model, fits of N (1 + λ exp(−(QR)^α)) below 5σ in classes of the number of
        selected bosons: their `edges`, `norm`, `strength` and `radius` in fm, the last two with an
        `_error`, the `asked_radius` and the `pairs` below σ. `peak_norm` is the mean N in each of
        the `peak`'s ranges, by which its asked value is to be multiplied. Otherwise None and 1.
    spectrum, spectrum_change
        The bosons `before` and `after` in bins of k, with `edges` and the difference's `error`;
        and the relative change of their mean k, or in the global model of their p_T about the axis.
    flow_change
        The relative change of their v₂, as (value, error); None without a beam or without flow.
    factor
        What the model was calibrated to: z against k, or the crowding against the multiplicity.
        `plots.symmetrisation` draws it with the figures above.
    recoil
        The root mean square of the relative change that other particles' momenta needed.
    held
        How many bosons stayed, so that an ancestor narrower than 1 MeV keeps its mass.
    undone, unchanged, redrawn, condensed
        How many cycles (local) or events (global) were left as they were because no recoil would
        do, how many events needed another draw for it, and how many are near condensation.
    warnings, settings
        Reasons for doubt, and everything that decided the result. `correlate` reads both.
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
