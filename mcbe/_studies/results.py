"""The results of a study so far, and from them what is left to do."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcbe._studies.design import Design, Place, Task
from mcbe._studies.reference import Reference
from mcbe._studies.runs import FIELDS

# A sampled reference is refined until its error is this many times below a run's, at least.
_LEAST_MARGIN = 4.0
# The margin grows as √replicates, to match the error of their mean, but no further than this.
_MOST_MARGIN = 10.0

_ERROR, _RELIABLE, _BOUND = map(FIELDS.index, ("rel_error", "reliable", "error_is_bound"))

Cell = tuple[int, int, int, int]


class Results:
    """`runs` is over (estimator, family, n, budget, event, replicate, FIELDS)."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.coords: dict[str, list[Any]] = {
            "estimator": list(design.estimators),
            "family": list(design.families),
            "n": list(design.n),
            "budget": list(design.budgets),
            "event": list(range(design.most_events)),
            "replicate": list(range(design.replicates)),
        }
        self.runs = np.full((*map(len, self.coords.values()), len(FIELDS)), np.nan)
        # For each cell, the (event, replicate) at which the estimator refused, and its words.
        self.refusals = defaultdict[Cell, dict[tuple[int, int], str]](dict)
        self.proposals, self.samplers = (defaultdict[Cell, set[str]](set) for _ in range(2))
        self.references: dict[Place, Reference] = {}
        self.saddles: dict[Place, list[float]] = {}
        self.naive_variances: dict[Place, list[float]] = {}
        # By event and target. None where the refinement failed.
        self.refined: dict[tuple[Place, Any], Reference | None] = {}

    def cell(self, task: Task) -> Cell:
        coords, place = self.coords, task.place
        return (
            coords["estimator"].index(task.estimator),
            coords["family"].index(place.family),
            coords["n"].index(place.n),
            coords["budget"].index(task.budget),
        )

    def add(self, task: Task, result: list[Any]) -> None:
        place = task.place
        if task.kind == "reference":
            self.references[place], self.saddles[place] = Reference(*result[:3]), result[3:]
        elif task.kind == "naive variance":
            self.naive_variances[place] = result
        elif task.kind == "refinement":
            good = result and "unreliable" not in result[2]
            self.refined[place, task.budget] = Reference(*result) if good else None
        else:
            rows, refusal, proposals, samplers = result
            cell, stop = self.cell(task), task.start + len(rows)
            if len(rows):
                self.runs[(*cell, place.event)][task.start : stop] = rows
            if refusal:
                self.refusals[cell].setdefault((place.event, stop), refusal)
            self.proposals[cell].update(proposals)
            self.samplers[cell].update(samplers)

    def planned(self) -> Iterator[Task]:
        """The design's tasks, less what is done. A refusal ends its task."""
        for task in self.design.tasks():
            if task.kind != "runs":
                done = self.references if task.kind == "reference" else self.naive_variances
                if task.place not in done:
                    yield task
                continue
            cell, event = self.cell(task), task.place.event
            flags = self.runs[(*cell, event)][task.start : task.stop, _RELIABLE]
            start = task.start + int(np.isfinite(flags).sum())
            if start < task.stop and (event, start) not in self.refusals[cell]:
                yield task._replace(start=start)

    def targets(self) -> dict[Place, float]:
        """The errors to which references must be refined, for their event's most precise cell."""
        margin = min(max(math.sqrt(self.design.replicates), _LEAST_MARGIN), _MOST_MARGIN)
        found = {}
        for place, first in self.references.items():
            if first.error == 0:
                continue
            family, n = self.coords["family"].index(place.family), self.coords["n"].index(place.n)
            cells = self.runs[:, family, n, :, place.event].reshape(-1, *self.runs.shape[-2:])
            errors = (
                runs[(runs[:, _ERROR] > 0) & (runs[:, _RELIABLE] == 1) & (runs[:, _BOUND] != 1)]
                for runs in cells
            )
            best = min((np.median(e[:, _ERROR]) for e in errors if len(e)), default=math.inf)
            if first.error > best / margin:
                found[place] = float(best / margin)
        return found

    def refinements(self) -> list[Task]:
        return [
            Task("refinement", place, None, target)
            for place, target in self.targets().items()
            if (place, target) not in self.refined
        ]
