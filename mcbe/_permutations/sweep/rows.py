"""The order in which a sweep takes the rows, and the look-ahead by which it ranks its states."""

import math
from typing import NamedTuple

import numpy as np

from mcbe._matrix.blocks import matching, require_nonnegative
from mcbe._matrix.scaling import sinkhorn
from mcbe._support.checks import Array, MethodError
from mcbe._support.jit import kernel

# Entries of P below this are under the rounding of their row's sum.
NEGLIGIBLE = 1e-17
# Links below this are faint: only together can they matter.
FAINT = 0.02
# The look-ahead counts no entry of P as larger than this.
LARGEST_ENTRY = 0.9


class Rows(NamedTuple):
    """A scaled matrix in sparse form, ready to sweep.

    A state's score is its weight times r_j for each free column j, where r_j looks ahead: it is
    about the mass that later rows have in that column. Row t holds the entries `start[t]` to
    `start[t + 1]`. Those before `middle[t]` are its head, and the rest its tail, which is light
    and leaves r alone. Both are sorted by falling odds.
    """

    critical: bool  # near condensation, where the look-ahead fails
    front: float  # the mean of Σ q(1 − q), where q are the column sums of the rows so far
    start: Array
    middle: Array
    column: Array
    odds: Array  # P_tj / r_j after the row
    decay: Array  # r_j after the row over r_j before it; in the tail, the odds from here on
    first_word: Array  # the range of 64-column words that can differ between states
    last_word: Array
    log_scale: float
    head_entries: int
    order: Array  # the rows and the columns of P, as they are taken
    columns: Array


def scaled(A: Array, method: str) -> tuple[Array, float]:
    """P, without its negligible entries, and ln (per A / per P)."""
    require_nonnegative(A, method)
    P, _, log_scale = sinkhorn(A, 1e-4)
    P[P < NEGLIGIBLE] = 0.0
    return P, log_scale


def plan_rows(P: Array, log_scale: float) -> Rows:
    """Order a scaled matrix, and tabulate its rows."""
    columns = matching(P)
    if columns is None:
        raise MethodError("the matrix could not be scaled; use method='exact' or 'naive'")
    order, front = best_order(P @ P)
    # Column t is now the partner of row t in a term that is known not to vanish.
    tables = _tabulate(P, order, columns[order], log_scale, False)
    return Rows._make([_near_condensation(P), front, *tables, order, columns[order]])


def guided_rows(rows: Rows, P: Array, log_scale: float) -> Rows:
    """The same rows, with the r that goes with a `Guide`."""
    tables = _tabulate(P, rows.order, rows.columns, log_scale, True)
    return Rows._make([rows.critical, rows.front, *tables, rows.order, rows.columns])


@kernel
def _near_condensation(P: Array) -> bool:
    """Whether many rows are torn between a few strong columns and very many faint ones.

    W then comes from short cycles and from long ones, and the look-ahead sees only the latter.
    Sweeps agree with each other and are all too low, so their scatter cannot show it.
    """
    torn = 0.0
    for i in range(len(P)):
        faint = faint_squares = strong_squares = 0.0
        for k in range(len(P)):
            weak = P[i, k] < FAINT and k != i
            faint += P[i, k] if weak else 0.0
            faint_squares += P[i, k] ** 2 if weak else 0.0
            strong_squares += 0.0 if weak else P[i, k] ** 2
        if faint > 0.25 and faint**2 > 60 * faint_squares:
            torn += strong_squares**2
    return torn > 0.2


@kernel
def best_order(overlap: Array) -> tuple[Array, float]:
    """An order that keeps few columns partly used, from P², and its mean width.

    The width after some rows is Σ q(1 − q), where q are their column sums. Each attempt starts
    at another edge.
    """
    n = len(overlap)
    best, least, first = np.arange(n), np.inf, np.argmax(np.diag(overlap))
    for attempt in range(2 if n < 64 else 6):
        order = _greedy(overlap, first)
        cost = (_refine(overlap, order, 2) ** 4).sum()
        if cost < least:
            best, least = order, cost
        first = order[n - 1] if attempt % 2 == 0 else order[(attempt + 1) * n // 6 - 1]
    return best, _refine(overlap, best, 5).mean()


@kernel
def _greedy(overlap: Array, row: int) -> Array:
    n = len(overlap)
    order, change = np.empty(n, np.int64), 1 - np.diag(overlap)
    for t in range(n):
        order[t] = row
        change[row] = np.inf
        for i in range(n):
            change[i] -= 2 * overlap[row, i]
        row = int(np.argmin(change))
    return order


@kernel
def _refine(overlap: Array, order: Array, passes: int) -> Array:
    """Move each row to where the squared widths sum least, in place; return the widths."""
    n = len(order)
    width = np.zeros(n + 1)  # after each number of rows
    for t in range(n):
        width[t + 1] = width[t] + 1 - overlap[order[t], order[t]]
        for earlier in range(t):
            width[t + 1] -= 2 * overlap[order[t], order[earlier]]
    without, within = np.empty(n), np.empty(n)
    for _ in range(passes):
        moved = False
        for row in order.copy():
            place = 0
            while order[place] != row:
                place += 1
            for t in range(place, n - 1):
                order[t] = order[t + 1]
            change, cost, least, best = 1 - overlap[row, row], 0.0, np.inf, place
            for t in range(n):
                without[t] = width[t] if t <= place else width[t + 1] - change
                within[t] = without[t] + change
                change -= 2 * overlap[row, order[t]]
                cost += without[t] ** 2
                if cost - (1e-9 if t == place else 0.0) < least:
                    least, best = cost - (1e-9 if t == place else 0.0), t
                cost -= within[t] ** 2
            for t in range(n - 1, best, -1):
                order[t] = order[t - 1]
            order[best] = row
            for t in range(1, n + 1):
                width[t] = without[t] if t <= best else within[t - 1]
            moved |= best != place
        if not moved:
            break
    return width


@kernel
def _tabulate(P: Array, order: Array, columns: Array, log_scale: float, guided: bool) -> tuple:
    n = len(P)
    size = np.count_nonzero(P)
    start, middle = np.zeros(n + 1, np.int64), np.zeros(n, np.int64)
    column, odds, decay = np.empty(size, np.int32), np.empty(size), np.empty(size)
    first_word, last_word = np.zeros(n, np.int64), np.zeros(n, np.int64)
    # Backwards from the last row. Any positive r keeps the sweep unbiased, so r changes only
    # in steps worth their cost; it starts tiny, for a column that no later row can take.
    mass, ahead = np.zeros(n), np.full(n, 1e-12 if guided else 1e-30)
    step, tail = (1.005, 0.003) if guided else (1.01, 0.03)
    odds_sum, odds_squares = np.zeros(n), np.zeros(n)
    where, value, ratio = np.empty(n, np.int32), np.empty(n), np.empty(n)
    start[n], lowest = size, n
    for t in range(n - 1, -1, -1):
        count, row_odds = 0, (P[order[t]] / (1 - np.minimum(P[order[t]], LARGEST_ENTRY))).sum()
        for j in range(n):
            entry = P[order[t], columns[j]]
            if entry > 0:
                where[count], value[count], ratio[count] = j, entry / ahead[j], 1.0
                rest = 1 - min(entry, LARGEST_ENTRY)
                if guided:
                    # The guide's quadratic form makes a column compete with itself; undo that.
                    mass[j] += entry
                    odds_sum[j] += entry / rest
                    odds_squares[j] += (entry / rest) ** 2 / row_odds
                    wanted = mass[j] * math.exp(0.7 * odds_squares[j] / odds_sum[j] ** 2)
                else:
                    # A row that has few other columns needs this one more than its entry says.
                    wanted = mass[j] = mass[j] + entry / math.sqrt(rest)
                wanted = max(wanted, 1e-7)
                if not ahead[j] / step <= wanted <= step * ahead[j]:
                    ratio[count] = np.float32(ahead[j] / wanted)  # Exact in a guided sweep too.
                    ahead[j] /= ratio[count]
                count += 1
        lowest = min(lowest, where[0], t)
        first_word[t], last_word[t] = lowest >> 6, max(where[count - 1], t) >> 6
        rising = np.argsort(value[:count])
        place, light = start[t + 1], 0.0
        for k in rising:
            if ratio[k] == 1 and light + value[k] < tail:
                place -= 1
                light += value[k]
                column[place], odds[place], decay[place] = where[k], value[k], light
                where[k] = -1
        middle[t] = place
        for k in rising:
            if where[k] >= 0:
                place -= 1
                column[place], odds[place], decay[place] = where[k], value[k], ratio[k]
        start[t] = place
    for t in range(n):
        log_scale += math.log(ahead[t])
        last_word[t] = max(last_word[t], last_word[max(t - 1, 0)])
    heads = (middle - start[:-1]).sum()
    return start, middle, column, odds, decay, first_word, last_word, log_scale, heads
