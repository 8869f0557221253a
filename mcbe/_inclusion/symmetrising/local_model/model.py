"""The local model: C = 1 + λA² at every momentum, with spectra, jets and flow left alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._inclusion.symmetrising.local_model import moving
from mcbe._inclusion.symmetrising.local_model.chain import KNOTS
from mcbe._inclusion.symmetrising.local_model.fugacity import Fugacity, momentum_at
from mcbe._inclusion.symmetrising.local_model.kick import reach_at
from mcbe._inclusion.symmetrising.local_model.pilots import calibrate
from mcbe._inclusion.symmetrising.report import Factor, Sums
from mcbe._inclusion.symmetrising.stored import table
from mcbe._inclusion.symmetrising.task import Draws, Request, Sample, Task
from mcbe._particles import particles
from mcbe._particles.event import Event
from mcbe._permutations.exchange import CONDENSED
from mcbe._support.checks import Array

# With fewer close pairs, the height of the whole peak is uncertain by over 7%.
FEW_PAIRS = 500
# The calibration makes up for undone cycles, but beyond this share it changes the peak's shape.
_MOST_UNDONE = 0.1


class LocalModel(NamedTuple):
    """`pairs` is the number of close pairs that it was calibrated on.

    `classes` has the edges between the classes of multiplicity in which a run's peak is fitted.
    """

    fugacity: Fugacity
    pairs: float
    classes: Array

    @classmethod
    def fit(cls, first: Sample, request: Request, seed: int) -> "LocalModel":
        if not len(first.events.bosons):
            first = Sample(*2 * [Task.of(Batch.of([Event(np.zeros(0), np.zeros(0))]), request)])

        def pilot(fugacity: Fugacity, piece: Task, start: int, number: int, copies: int) -> Array:
            return _move(fugacity, piece, request, Draws.of([seed, 2, number], start), copies)[0]

        return cls(*calibrate(first, request, pilot))

    @staticmethod
    def depends_on_correlation() -> bool:
        return True

    def move(self, task: Task, request: Request, draws: Draws) -> tuple[Array, Sums]:
        (momenta,), report = _move(self.fugacity, task, request, draws, 1)
        sums = Sums(
            {
                name: report[name].sum()
                for name in ("free", "moved", "drift", "cycles", "recoil", "undone")
            }
        )
        condensed = report["in_long_cycles"] > CONDENSED * report["free"]
        sums.update(
            condensed=condensed.sum(), in_condensed=condensed @ task.bosons, changed=sums["moved"]
        )
        return momenta, sums

    def factor(self, request: Request) -> Factor:
        families, species = np.unique(request.families).tolist(), request.selection.species
        curves = {
            particles.name_of(species[s]): np.exp(self.fugacity.log_z[s, :-1]) for s in families
        }
        return Factor("z", momentum_at(np.arange(KNOTS - 1)), curves)

    def sample_doubts(self, request: Request) -> Iterator[str]:
        if self.pairs < FEW_PAIRS and request.correlation.typical.strength:
            yield (
                f"the sample is too small to calibrate on: {self.pairs:,.0f} close pairs leave the "
                "peak's height uncertain; give more events"
            )

    def run_doubts(self, sums: Sums) -> Iterator[str]:
        if sums["undone"] > _MOST_UNDONE * sums["cycles"]:
            yield (
                f"too few other particles take the recoil, so {sums['undone']:,.0f} of "
                f"{sums['undone'] + sums['cycles']:,.0f} exchanges between bosons were undone; "
                "give whole events, and not only their bosons"
            )

    def stored(self) -> dict[str, Any]:
        tables = {name: values.tolist() for name, values in self.fugacity._asdict().items()}
        return tables | {"pairs": self.pairs, "classes": self.classes.tolist()}

    @classmethod
    def restored(cls, stored: dict[str, Any], species: int) -> "LocalModel":
        fugacity = Fugacity.restored(stored, species)
        # Version 1 has no classes, so they divide its range of multiplicity.
        edges = np.exp(np.linspace(fugacity.log_n[0], fugacity.log_n[-1], 5)[1:-1])
        classes = table("classes", stored.get("classes", edges), (-1,), 0, 1e14)
        pairs = float(table("pairs", stored["pairs"], (), 0))
        return cls(fugacity, pairs, np.unique(classes.round().astype(int)))


def _move(
    fugacity: Fugacity, task: Task, request: Request, draws: Draws, copies: int
) -> tuple[Array, Array]:
    shifts, widths = fugacity.at(task.bosons)
    settings = moving.Settings(
        request.link,
        request.masses,
        fugacity.log_z,
        shifts,
        widths,
        reach_at(request.correlation.typical.alpha),
        request.axis == "beam",
        # A pilot's states should lie on both sides of the step at which a run takes its own.
        request.steps if copies == 1 else request.steps // 2,
    )
    results, report = (
        np.tile(task.momenta, (copies, 1, 1)),
        np.zeros(len(task.bosons), moving.REPORT),
    )
    moving.move_events(task, settings, draws, results, report)
    return results, report
