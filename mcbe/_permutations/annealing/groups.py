"""Groups of strongly linked particles, small enough to sweep almost exactly."""

from typing import Any, NamedTuple

import numpy as np

from mcbe._permutations.annealing.partition import partition
from mcbe._permutations.costs import group_seconds, preparing_seconds
from mcbe._permutations.sweep.rows import FAINT, scaled
from mcbe._permutations.sweep.sweep import Sweeper
from mcbe._support.checks import Array
from mcbe._support.stopping import checkpoint

# The largest group. Its sets of columns then fit one 64-bit word, and a narrow sweep of it is
# nearly exact.
LARGEST = 64
# Small groups share a sweep of about this many particles, which spares calls.
_SHARED = 32
# However wide it may be, a sweep meets at most about `_FEWEST_SETS` × this^front sets.
# `sweep/order.py` defines the front.
_SETS_BASE = 20
# The sets that the sweep of a group meets even if its front is 0.
_FEWEST_SETS = 4


class Groups(NamedTuple):
    """Each particle's `label`, and the sweeps. `log_alone` is the weight of those in none."""

    label: Array
    members: list[Array]
    sweepers: list[Sweeper]
    log_alone: float

    @classmethod
    def of(cls, P: Any) -> "Groups":
        """Cut a scaled matrix, given in compressed rows, into groups.

        Faint links join nothing, because they are what misleads a sweep. No group has more than a
        quarter of the particles, so that annealing stays a method of another kind.
        """
        label = partition(P.multiply(P > FAINT).tocsr(), min(LARGEST, P.shape[0] // 4))
        sizes, members, sweepers = np.bincount(label)[label], [], []
        waiting = np.lexsort((label, sizes))[(sizes == 1).sum() :]
        while len(waiting):
            checkpoint(preparing_seconds(max(P.nnz, LARGEST * len(label))))
            last = label[waiting[:_SHARED][-1]]
            own, waiting = np.split(waiting, [np.flatnonzero(label[waiting] == last)[-1] + 1])
            block = P[own][:, own].toarray() * (label[own, None] == label[own])
            members.append(own)
            sweepers.append(Sweeper.of(*scaled(block, "annealed")))
        return cls(label, members, sweepers, float(np.log(P.diagonal()[sizes == 1]).sum()))

    def seconds(self, width: int) -> float:
        return sum(
            group_seconds(sweeper.seconds(min(width, _FEWEST_SETS * _SETS_BASE**sweeper.front)))
            for sweeper in self.sweepers
        )

    def sample(self, width: int, rng: np.random.Generator) -> tuple[float, Array]:
        """As `Sweeper.sample`, for the matrix without its links across groups."""
        log_weight, holder = self.log_alone, np.arange(len(self.label))
        seconds = self.seconds(width)
        for own, sweeper in zip(self.members, self.sweepers, strict=True):
            checkpoint(seconds)
            log_value, rows = sweeper.sample(width, rng)
            log_weight, holder[own] = log_weight + log_value, own[rows]
        return log_weight, holder
