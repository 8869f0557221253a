"""The weight of one event: the product over its species."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from mcbe._estimate.driver import estimate
from mcbe._events.selection import Selection
from mcbe._events.source import Chunk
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
    rtol: float
    max_seconds: float | None
    seed: int

    def settings(self) -> dict[str, Any]:
        budget = {"rtol": self.rtol, "max_seconds": self.max_seconds, "seed": self.seed}
        if self.max_seconds == math.inf:
            budget["max_seconds"] = None  # JSON has no infinity.
        method = {"method": identity(self.estimator)}
        return self.correlation.settings() | asdict(self.selection) | method | budget

    def __call__(self, chunk: Chunk) -> tuple[list[Row], ValueError | None]:
        """A row for each event up to the first bad one, and the error there."""
        rows = []
        try:
            for index, event in chunk.events(self.selection.direct is not None):
                try:
                    rows.append(self._row(index, event))
                except ValueError as error:
                    raise type(error)(f"{chunk.describe(index)}: {error}") from None
        except ValueError as error:
            return rows, error
        return rows, None

    def _row(self, index: int, event: Event) -> Row:
        species = list(self.selection.momenta(event))
        correlation = self.correlation.at(sum(map(len, species)))
        arguments = correlation.arguments(3)
        largest = ALWAYS_EXACT if isinstance(self.estimator, Auto | Exact) else 1
        n, log_weight, hard = 0, 0.0, []
        for p in species:
            check_size(len(p))
            if correlation.metric != "euclidean" and (row := first_unphysical(p)) >= 0:
                raise ValueError(f"a particle has E < |p|: (px, py, pz, E) = {p[row].tolist()}")
            n += len(p)
            large = len(p) > MAX_DENSE // 2
            A = (fill_sparse if large else fill)(p, *arguments)
            value = math.nan if large else _small_blocks(A, largest)
            if math.isnan(value):
                hard.append(A)
            else:
                log_weight += value
        variance, reliable = 0.0, True
        # Seeded by the event's place in the input, however the work is spread.
        rng = np.random.default_rng([self.seed, index]) if hard else None
        hard.sort(key=lambda A: A.shape[0])
        for done, A in enumerate(hard):
            share = A.shape[0] / sum(B.shape[0] for B in hard)
            # The largest species, which costs most, also gets the variance that the others left.
            allowed = share * self.rtol**2
            if done == len(hard) - 1 and variance < self.rtol**2 - allowed:
                allowed = self.rtol**2 - variance
            result = estimate(
                A,
                self.estimator,
                rtol=math.sqrt(allowed),
                max_seconds=self.max_seconds and self.max_seconds * share,
                rng=rng,
            )
            if result.sign <= 0:
                raise ValueError(f"{result.method} gave a weight that is not positive; use auto")
            log_weight += result.log_value
            variance += math.nan if result.rel_error is None else result.rel_error**2
            reliable &= result.reliable
        assert event.number is not None
        return Row(event.number, n, log_weight, math.sqrt(variance), int(reliable), event.weight)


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
