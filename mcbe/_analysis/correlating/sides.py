"""What `correlate` divides by what, and the doubts that come with each side."""

import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._analysis.correlating import references
from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.counts import Binning
from mcbe._analysis.correlating.references import Counted
from mcbe._events.batch import Batch
from mcbe._events.selection import MAX_DISTANCE, MIN_WIDTH, PIONS, Selection, supported_routes
from mcbe._events.source import Source
from mcbe._inclusion.run import SYMMETRISED_FORMATS
from mcbe._inclusion.weighing import weights_file
from mcbe._inclusion.weighing.sample_statistics import sample_warnings
from mcbe._inclusion.weighing.weigh import Weights
from mcbe._inclusion.weighing.weights_file import Stored

UNLIKE = "unlike-sign"
# With fewer events than this, the jackknife has too few groups to judge an error.
_FEW_EVENTS = 20
# Beyond this Pareto k, weights have no variance for a jackknife to find.
_NO_VARIANCE = 0.5
# Beyond this Pareto k, weights have no third moment. `counts.widened` allows for that.
_NO_SKEWNESS = 1 / 3
# That allowance was checked only on samples whose effective size is at least this share of their
# events.
_CHECKED = 0.5


@dataclass(frozen=True)
class Sides:
    """A sample, and its weights or the `other` sample. With `alone` it needs neither."""

    source: Source
    stored: Stored | None
    other: Source | None
    alone: bool
    over_unlike: bool
    files: tuple[Path, ...]

    @classmethod
    def of(
        cls, source: Source, weights: Any, reference: Any, double_ratio: bool, observable: str
    ) -> "Sides":
        stored, unlike = (
            _stored(weights, source),
            isinstance(reference, str) and reference == UNLIKE,
        )
        other = None if reference is None or unlike else Source(reference, origins=True)
        if stored is not None and other is not None:
            raise ValueError("weighted events are their own reference; give weights or a reference")
        if double_ratio and (unlike or (stored is None and other is None)):
            raise ValueError("a double ratio needs weights, or a sample as its reference")
        files = [*source.protected, *(other.protected if other else ())]
        files += [Path(weights)] if isinstance(weights, str | os.PathLike) else []
        alone = unlike or observable == "delta"
        return cls(
            source, stored, None if alone else other, alone, unlike or double_ratio, tuple(files)
        )

    @property
    def per_pair(self) -> bool:
        return self.stored is None and self.other is None

    @property
    def name(self) -> str:
        if self.alone:
            return "unlike-sign pairs"
        name = "the reference sample's" if self.other else "pairs from mixed events"
        name = "the same pairs unweighted" if self.stored else name
        return f"{name}, each over their unlike-sign pairs" if self.over_unlike else name

    def settings(self) -> tuple[dict[str, Any], list[str]]:
        """What was recorded with the weights or the events, and its warnings."""
        settings = self.source.settings if self.stored is None else self.stored.settings
        warnings = [*self.source.settings.get("warnings", ()), *settings.get("warnings", ())]
        if self.stored is not None and not settings:
            settings = _guessed(self.stored, self.source)
            remedy = "other particles may be paired than were weighed; give --species and --direct"
            warnings.append(
                "the settings of the weights are missing (keep NAME.csv.json beside them), so "
                + ("the particles were guessed from their number" if settings else remedy)
            )
        return settings, warnings

    def selection(
        self,
        settings: dict[str, Any],
        species: Any = None,
        direct: Any = None,
        width: Any = None,
        decayed: bool | None = None,
    ) -> Selection:
        """The choice of particles that was recorded, changed by whichever options the user gave."""
        return Selection.supported(
            settings.get("species", PIONS) if species is None else species,
            settings.get("direct") if direct is None else direct,
            settings.get("max_distance", MAX_DISTANCE),
            settings.get("min_width", MIN_WIDTH) if width is None else width,
            self.source,
            settings.get("decayed", False) if decayed is None else decayed,
        )

    def count(self, settings: dict[str, Any], seen: Acceptance, binning: Binning) -> list[Counted]:
        source, selection = self.source, seen.selection
        weighed = self.selection(settings) if self.stored and "species" in settings else None
        source.origins = selection.needs_origins or bool(weighed and weighed.needs_origins)
        if self.stored is not None:
            counted = references.count_weighted(source, seen, binning, self.stored, weighed)
        elif self.other is not None:
            self.other.origins = source.origins
            Selection.supported(
                selection.species, selection.direct, 1.0, 1.0, self.other, selection.decayed
            )
            by_label = settings.get("mcbe_format") == "unweighted"
            counted = references.count_samples([source, self.other], seen, binning, by_label)
        elif self.alone:
            counted = references.count_samples([source], seen, binning, False)
        else:
            counted = references.count_mixed(source, seen, binning)
        counted = counted[:1] if self.alone else counted
        if not all(side.sums["like"][0, ..., :-1].any() for side in counted):
            raise ValueError(
                "there are no like-sign pairs below q_max; check species, direct and the cuts"
            )
        return counted

    def doubts(
        self, settings: dict[str, Any], counted: list[Counted], known: list[str]
    ) -> list[str]:
        found = list(self.source.warnings)
        if not any("dominate" in text for text in known):
            found += sample_warnings(counted[0].tally)
        k = settings.get("pareto_k") or 0
        if k > _NO_VARIANCE or (
            k > _NO_SKEWNESS and settings["ess"] < _CHECKED * settings["events"]
        ):
            found.append(
                f"the weights have a long tail (Pareto k = {k:.2f}), so these errors can be too "
                "small by a third or more; mcbe symmetrise needs no weights"
            )
        if self.other is not None:
            own = self.other.settings
            texts = [*own.get("warnings", ()), *sample_warnings(counted[1].tally, advise=False)]
            found += [*self.other.warnings, *(f"the reference: {text}" for text in texts)]
            if own.get("mcbe_format") in SYMMETRISED_FORMATS and own.get("strength"):
                found.append("the reference is itself symmetrised")
        fewest = min(len(counted[0].sums["events"]) - 1, *(side.tally.count for side in counted))
        if fewest < _FEW_EVENTS:
            found.append(f"{fewest} events are too few to judge the errors")
        return found


def _stored(weights: Any, source: Source) -> Stored | None:
    if isinstance(weights, Weights):
        labels = [str(label) for label in weights.event]
        return Stored(weights.log_weight, labels, weights.n, weights.settings)
    if isinstance(weights, str | os.PathLike):
        return weights_file.read(Path(weights))
    if weights is not None:
        raise TypeError(f"weights must come from mcbe.weigh, or be a path; got {type(weights)}")
    return (
        weights_file.read_own(source) if source.settings.get("mcbe_format") == "weights" else None
    )


def _guessed(stored: Stored, source: Source) -> dict[str, Any]:
    """The usual choice of particles that gives the first events their recorded multiplicity."""
    events = source.probe()[: len(stored.log_weight)]
    batch, usual = Batch.of(events), [(211, -211, 111), (211, -211), (211,), (-211,), (111,)]
    for species, route in itertools.product(usual, [None, *supported_routes(events)]):
        n = batch.total(Selection(species, route, MAX_DISTANCE).slots(batch) >= 0)
        if stored.n is not None and np.array_equal(n, stored.n[: len(n)]):
            return {"species": species, "direct": route}
    return {}
