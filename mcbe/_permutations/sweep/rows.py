"""The rows of a sweep in sparse form, with the look-ahead by which it ranks its states."""

import math
from typing import NamedTuple

import numpy as np

from mcbe._matrix.balance import balanced
from mcbe._matrix.blocks import require_nonnegative
from mcbe._matrix.scaling import sinkhorn
from mcbe._permutations.costs import preparing_seconds
from mcbe._permutations.hubs import Hubs
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._support.sorting import sort_together
from mcbe._support.stopping import checkpoint

# P's rows sum to 1 within this. Any scaling is exact, and a finer one would steer no better.
_TOLERANCE = 1e-4
# Entries of P below this are under the rounding of their row's sum.
NEGLIGIBLE = 1e-17
# Links below this are faint: only together can they matter.
FAINT = 0.02
# The look-ahead counts no entry of P as larger than this.
LARGEST_ENTRY = 0.9
# No column is expected to have less mass than this in the rows to come.
_LEAST_MASS = 1e-7
# The guide's quadratic form counts a column as its own competitor. The look-ahead undoes this
# share of that.
_SELF_COMPETITION = 0.7
# A row is *torn* between strong and faint links if the faint ones have more than this mass.
_FAINT_MASS = 0.25
# That mass must also be spread over this many links, as no ordinary neighbourhood's is.
_FAINT_LINKS = 60
# For each torn row, take Σ P² over its strong links, and square it. A matrix is near condensation
# if those add up to this.
_MOST_TORN = 0.2
# Rows are tabulated this many at a time, and between those the work can stop.
_PIECE = 256


class Rows(NamedTuple):
    """A scaled matrix in sparse form, ready to sweep.

    A state's score is its weight times r_j for each free column j, where r_j looks ahead: it is
    about the mass that later rows have in that column. Row t holds the entries `start[t]` to
    `start[t + 1]`. Those before `middle[t]` are its head, and the rest its tail, which is light
    and leaves r alone. Both are sorted by falling odds.
    """

    start: Array
    middle: Array
    column: Array
    odds: Array  # P_tj / r_j after the row
    decay: Array  # r_j after the row over r_j before it; in the tail, the odds from here on
    first_word: Array  # the range of 64-column words that can differ between states
    last_word: Array


def scaled(A: Array, method: str) -> tuple[Array, float]:
    """P, without its negligible entries, and ln (per A / per P)."""
    require_nonnegative(A, method)
    A, log_factor = balanced(A)
    P, _, log_scale = sinkhorn(A, _TOLERANCE)
    # Where the scaling has not settled, a tiny entry may still be part of every term.
    if np.abs(P.sum(axis=1) - 1).max() < 2 * _TOLERANCE:
        P[P < NEGLIGIBLE] = 0.0
    checkpoint(preparing_seconds(P.size))
    return P, log_scale + log_factor


@inner_kernel
def near_condensation(P: Array) -> bool:
    """Whether many rows are torn between a few strong columns and very many faint ones.

    W then comes from short cycles and from long ones, and the look-ahead sees only the latter.
    Sweeps agree with each other and are all too low, so their scatter cannot show it.
    """
    torn = 0.0
    for i in range(len(P)):
        faint = faint_squares = strong_squares = 0.0
        for k in range(len(P)):
            weak, square = P[i, k] < FAINT and k != i, P[i, k] * P[i, k]
            faint += P[i, k] if weak else 0.0
            faint_squares += square if weak else 0.0
            strong_squares += 0.0 if weak else square
        if faint > _FAINT_MASS and faint * faint > _FAINT_LINKS * faint_squares:
            torn += strong_squares * strong_squares
    return torn > _MOST_TORN


class _Rule(NamedTuple):
    """Any positive r keeps a sweep unbiased, so r changes only where that is worth its cost."""

    for_guide: bool
    unreachable: float  # r of a column that no later row can take; a guide has single precision
    step: float  # the least factor by which r changes
    tail: float  # the most that the odds of a row's tail sum to


# A row's work is mostly in its head, so a plain sweep keeps that short.
_PLAIN = _Rule(for_guide=False, unreachable=1e-30, step=1.01, tail=0.03)
# A guide rates only the head's extensions, and is exact enough to feel a coarser r.
_FOR_GUIDE = _Rule(for_guide=True, unreachable=1e-12, step=1.005, tail=0.003)


class _Later(NamedTuple):
    """For each column, its look-ahead r and the sums over the rows to come that give it."""

    r: Array
    mass: Array
    odds: Array
    odds_squares: Array
    own: Array  # the diagonal entry if its row is among them, and otherwise −1
    closing: Array  # as in `Hubs`


class _Entries(NamedTuple):
    """The entries of one row. `rising` is their order by `odds`, which are sorted in place."""

    column: Array
    rising: Array
    odds: Array
    decay: Array


def tabulated(
    P: Array, order: Array, columns: Array, for_guide: bool, hubs: Hubs | None = None
) -> tuple[Rows, float, int]:
    """P's rows and columns in these orders; ln ∏ r_j before the first; and the heads' entries."""
    n, size, rule = len(P), int(np.count_nonzero(P)), _FOR_GUIDE if for_guide else _PLAIN
    (middle, first, last), (odds, decay) = np.zeros((3, n), np.int64), np.empty((2, size))
    rows = Rows(np.full(n + 1, size), middle, np.empty(size, np.int32), odds, decay, first, last)
    closing, (mass, later_odds, squares) = (
        hubs.closing[columns] if hubs else np.ones(n),
        np.zeros((3, n)),
    )
    later = _Later(
        np.full(n, rule.unreachable), mass, later_odds, squares, np.full(n, -1.0), closing
    )
    entries = _Entries(*np.empty((2, n), np.int64), *np.empty((2, n)))
    for end in range(n, 0, -_PIECE):
        checkpoint(preparing_seconds(P.size))
        _tabulate(P, order[:end], columns, rule, rows, later, entries)
    np.minimum.accumulate(first[::-1], out=first[::-1])
    np.maximum.accumulate(last, out=last)
    return rows, float(np.log(later.r).sum()), int((middle - rows.start[:-1]).sum())


@inner_kernel
def _tabulate(
    P: Array,
    order: Array,
    columns: Array,
    rule: _Rule,
    rows: Rows,
    later: _Later,
    entries: _Entries,
) -> None:
    """One piece of the rows, backwards from the last one in `order`."""
    for t in range(len(order) - 1, max(len(order) - _PIECE, 0) - 1, -1):
        count = _pass_row(P, order[t], columns, rule, later, entries)
        rows.first_word[t] = min(entries.column[0], t) >> 6
        rows.last_word[t] = max(entries.column[count - 1], t) >> 6
        sort_together(entries.odds[:count], entries.rising[:count])
        _split(t, entries, count, rule.tail, rows)


@inline
def _pass_row(
    P: Array, i: int, columns: Array, rule: _Rule, later: _Later, entries: _Entries
) -> int:
    """List row i's entries, and add it to the rows to come. Return their number."""
    row, count, row_odds = P[i], 0, 0.0
    for j in range(len(row)):
        row_odds += row[j] / (1 - min(row[j], LARGEST_ENTRY))
    for j in range(len(row)):
        entry, decay = row[columns[j]], 1.0
        if columns[j] == i:
            later.own[j] = entry
        if entry > 0:
            wanted = max(_wanted(j, entry, row_odds, rule.for_guide, later), _LEAST_MASS)
            if later.closing[j] < 1:
                wanted = _at_hub(wanted, later.own[j], later.closing[j])
            if not later.r[j] / rule.step <= wanted <= rule.step * later.r[j]:
                decay = np.float64(np.float32(later.r[j] / wanted))  # Exact beside a guide too.
            entries.column[count], entries.rising[count] = j, count
            entries.odds[count], entries.decay[count] = entry / later.r[j], decay
            later.r[j] /= decay
            count += 1
    return count


@inline
def _wanted(j: int, entry: float, row_odds: float, for_guide: bool, later: _Later) -> float:
    """The best r of column j, once this entry is among the rows to come."""
    rest = 1 - min(entry, LARGEST_ENTRY)
    if not for_guide:
        # A row that has few other columns needs this one more than its entry says.
        later.mass[j] += entry / math.sqrt(rest)
        return float(later.mass[j])
    later.mass[j] += entry
    later.odds[j] += entry / rest
    later.odds_squares[j] += entry * entry / (rest * rest * row_odds)
    competition = later.odds_squares[j] / (later.odds[j] * later.odds[j])
    return float(later.mass[j] * math.exp(_SELF_COMPETITION * competition))


@inline
def _at_hub(mass: float, own: float, closing: float) -> float:
    """The r of a hub's column, which only a row that closes the hub's cycle can take."""
    if own < 0:  # The hub's row has opened that cycle already.
        return min(mass, closing)
    return own + closing * max(mass - own, _LEAST_MASS)


@inline
def _split(t: int, entries: _Entries, count: int, tail: float, rows: Rows) -> None:
    """Put a row's tail, and then its head, before the rows after it."""
    place, light = rows.start[t + 1], 0.0
    for rank in range(count):
        k, odds = entries.rising[rank], entries.odds[rank]
        if entries.decay[k] == 1 and light + odds < tail:
            place, light = place - 1, light + odds
            entries.rising[rank] = -1
            rows.column[place], rows.odds[place] = entries.column[k], odds
            rows.decay[place] = light
    rows.middle[t] = place
    for rank in range(count):
        k = entries.rising[rank]
        if k >= 0:
            place -= 1
            rows.column[place], rows.odds[place] = entries.column[k], entries.odds[rank]
            rows.decay[place] = entries.decay[k]
    rows.start[t] = place
