"""The order in which a sweep takes the rows, so that few columns are partly used at any time.

After some rows the *front* is Σ q(1 − q), where q are their column sums. It follows from P².
"""

import numpy as np

from mcbe._permutations.costs import preparing_seconds
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._support.stopping import checkpoint

# The search starts from this many rows. The order sets a large matrix's whole cost, so several
# attempts pay.
_ATTEMPTS = 6
# A matrix below this size is swept almost exactly in any good order.
_LARGE = 64
# So a small matrix gets only this many attempts, one from each end.
_FEW_ATTEMPTS = 2
# Each attempt is refined in this many passes over the rows, which show how good it is.
_PASSES = 2
# Further passes for the best one, after which rows seldom move.
_LAST_PASSES = 5
# P² is multiplied in pieces of this many rows, between which the work can stop.
_PIECE = 256
# A row moves only if that gains more than rounding could.
_LEAST_GAIN = 1e-9


def overlap_of(P: Array) -> Array:
    """P², whose entries say how much two rows want the same columns."""
    overlap = np.empty_like(P)
    for first in range(0, len(P), _PIECE):
        checkpoint(preparing_seconds(P.size))
        np.matmul(P[first : first + _PIECE], P, out=overlap[first : first + _PIECE])
    return overlap


def best_order(overlap: Array) -> tuple[Array, float]:
    """The order with the least Σ front⁴, and its mean front. Attempts start at different edges."""
    n, attempts = len(overlap), _ATTEMPTS if len(overlap) >= _LARGE else _FEW_ATTEMPTS
    fronts, workspace = np.zeros(n + 1), np.empty((2, n))
    best, least, first = np.arange(n), np.inf, int(overlap.diagonal().argmax())
    for attempt in range(attempts):
        checkpoint(preparing_seconds(overlap.size))
        order = np.empty(n, np.int64)
        _greedy(overlap, first, order, workspace[0])
        _refine(overlap, order, order.copy(), _PASSES, fronts, workspace)
        if (cost := (fronts**4).sum()) < least:
            best, least = order, cost
        first = order[(attempt + 1) * n // _ATTEMPTS - 1] if attempt % 2 else order[-1]
    checkpoint(preparing_seconds(overlap.size))
    _refine(overlap, best, best.copy(), _LAST_PASSES, fronts, workspace)
    return best, float(fronts.mean())


@inner_kernel
def _greedy(overlap: Array, row: int, order: Array, change: Array) -> None:
    """Build an order that starts at this row, and always adds the least to the front."""
    n = len(order)
    for i in range(n):
        change[i] = 1 - overlap[i, i]
    for t in range(n):
        order[t], change[row], following = row, np.inf, 0
        for i in range(n):
            change[i] -= 2 * overlap[row, i]
        for i in range(n):
            following = i if change[i] < change[following] else following
        row = following


@inner_kernel
def _refine(
    overlap: Array, order: Array, rows: Array, passes: int, fronts: Array, workspace: Array
) -> None:
    """Move each row to where Σ front² is least. `fronts` gets that after each number of rows."""
    n = len(order)
    for t in range(n):
        fronts[t + 1] = fronts[t] + 1 - overlap[order[t], order[t]]
        for earlier in range(t):
            fronts[t + 1] -= 2 * overlap[order[t], order[earlier]]
    for _ in range(passes):
        moved = False
        for t in range(n):
            rows[t] = order[t]
        for t in range(n):
            moved |= _move(overlap, order, rows[t], fronts, workspace)
        if not moved:
            return


@inline
def _move(overlap: Array, order: Array, row: int, fronts: Array, workspace: Array) -> bool:
    """Take one row out, and put it back at its best place. Return whether that is another."""
    n, place, without, within = len(order), 0, workspace[0], workspace[1]
    while order[place] != row:
        place += 1
    for t in range(place, n - 1):
        order[t] = order[t + 1]
    change, cost, least, best = 1 - overlap[row, row], 0.0, np.inf, place
    for t in range(n):
        without[t] = fronts[t] if t <= place else fronts[t + 1] - change
        within[t] = without[t] + change
        change -= 2 * overlap[row, order[t]]
        cost += without[t] * without[t]
        bonus = _LEAST_GAIN if t == place else 0.0
        if cost - bonus < least:
            least, best = cost - bonus, t
        cost -= within[t] * within[t]
    for t in range(n - 1, best, -1):
        order[t] = order[t - 1]
    order[best] = row
    for t in range(1, n + 1):
        fronts[t] = without[t] if t <= best else within[t - 1]
    return best != place
