"""The weight of one event: the product over its species."""

import contextlib
import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from mcbe._estimate.driver import estimate
from mcbe._events.chunks import Chunk
from mcbe._events.selection import Selection
from mcbe._matrix.blocks import MAX_DENSE, ROUNDING_LINK, check_size, components, submatrix
from mcbe._matrix.correlation import fill, fill_sparse, first_unphysical
from mcbe._matrix.multiplicity import EventCorrelation
from mcbe._particles.event import Event
from mcbe._permutations.glynn import small_log_permanent
from mcbe._sampling.protocol import Estimator
from mcbe._support.checks import Array
from mcbe._support.jit import kernel
from mcbe.estimators._auto import ALWAYS_EXACT, Auto
from mcbe.estimators._exact import Exact
from mcbe.estimators._table import identity


class Row(NamedTuple):
    event: int | str
    n: int
    log_raw_weight: float
    rel_error: float  # NaN for an analytic approximation
    reliable: int
    generator_weight: float


@dataclass(frozen=True)
class Weigher:
    """Everything that decides an event's weight. It travels to the workers."""

    correlation: EventCorrelation
    selection: Selection
    estimator: Estimator
    rtol: float | None  # None where `samples` alone sets the work
    max_seconds: float | None
    seed: int
    samples: int | None = None

    def settings(self) -> dict[str, Any]:
        budget = {"rtol": self.rtol, "max_seconds": self.max_seconds, "seed": self.seed}
        budget["samples"] = self.samples
        if self.max_seconds == math.inf:
            budget["max_seconds"] = None  # JSON has no infinity.
        method = {"method": identity(self.estimator)}
        return self.correlation.settings() | asdict(self.selection) | method | budget

    def __call__(self, chunk: Chunk) -> tuple[list[Row], ValueError | None]:
        """A row for each event up to the first bad one, and the error there."""
        rows = []
        try:
            for index, event in chunk.events(self.selection.needs_origins):
                try:
                    rows.append(self._row(index, event))
                except ValueError as error:
                    raise type(error)(f"{chunk.describe(index)}: {error}") from None
        except ValueError as error:
            return rows, error
        return rows, None

    def is_light(self, event: Event) -> bool:
        """Whether one call into a kernel weighs each of its species."""
        with contextlib.suppress(ValueError):  # The run itself will name the event.
            return not self._small_part(event)[2]
        return False

    def _row(self, index: int, event: Event) -> Row:
        n, log_weight, hard = self._small_part(event)
        log_rest, error, reliable = self._estimated(hard, index) if hard else (0.0, 0.0, True)
        assert event.number is not None
        return Row(event.number, n, log_weight + log_rest, error, int(reliable), event.weight)

    def _small_part(self, event: Event) -> tuple[int, float, list[Any]]:
        """n; ln W of the species that have only small blocks; and the others' matrices."""
        species = list(self.selection.momenta(event))
        correlation = self.correlation.at(n := sum(map(len, species)))
        arguments = correlation.arguments(3)
        largest = ALWAYS_EXACT if isinstance(self.estimator, Auto | Exact) else 1
        log_weight, hard = 0.0, []
        for p in species:
            check_size(len(p))
            if correlation.metric != "euclidean" and (row := first_unphysical(p)) >= 0:
                raise ValueError(f"a particle has E < |p|: (px, py, pz, E) = {p[row].tolist()}")
            if len(p) > MAX_DENSE // 2:
                hard.append(fill_sparse(p, *arguments))
            elif math.isnan(value := _small_blocks(A := fill(p, *arguments), largest)):
                hard.append(A)
            else:
                log_weight += value
        return n, log_weight, hard

    def _estimated(self, matrices: list[Any], index: int) -> tuple[float, float, bool]:
        """ln of the product of their weights, its error, and whether it is reliable."""
        # Seeded by the event's place in the input, however the work is spread.
        rng, hard = np.random.default_rng([self.seed, index]), sorted(matrices, key=np.shape)
        log_weight, variance, reliable, budget = 0.0, 0.0, True, (self.rtol or 0.0) ** 2
        for A in hard:
            share = A.shape[0] / sum(B.shape[0] for B in hard)
            allowed = share * budget
            if A is hard[-1]:  # It costs most, so it also gets the variance that the others left.
                allowed = max(allowed, budget - variance)
            result = estimate(
                A,
                self.estimator,
                samples=self.samples,
                rtol=math.sqrt(allowed) or None,
                max_seconds=self.max_seconds and self.max_seconds * share,
                rng=rng,
            )
            if result.sign <= 0:
                raise ValueError(f"{result.method} gave a weight that is not positive; use auto")
            log_weight += result.log_value
            variance += math.nan if result.rel_error is None else result.rel_error**2
            reliable &= result.reliable
        return log_weight, math.sqrt(variance), reliable


@kernel
def _small_blocks(A: Array, largest: int) -> float:
    """ln W exactly, without a return to Python, or NaN if a block is larger than `largest`."""
    order, starts = components(A, ROUNDING_LINK)
    total = 0.0
    for block in range(len(starts) - 1):
        if starts[block + 1] - starts[block] > largest:
            return np.nan
    for block in range(len(starts) - 1):
        total += small_log_permanent(submatrix(A, order[starts[block] : starts[block + 1]]))
    return total
