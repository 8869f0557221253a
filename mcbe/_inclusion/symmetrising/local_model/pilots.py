"""The pilot runs that calibrate the local model.

They aim at two things. In each class of multiplicity, the fit of `peak_fit.py` must give the asked
λ and σ, which fixes s and ω. And the pairs with Q < σ must gain alike in every range of k, which
fixes θ. After each pilot, one step of a regression moves all three, under a prior that keeps them
smooth. The pilots are whole runs, so the recoil and the undone cycles are calibrated away too.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.close_pairs import Pairs, close_pairs
from mcbe._inclusion.symmetrising.local_model.chain import KNOTS
from mcbe._inclusion.symmetrising.local_model.fugacity import Fugacity, momentum_at
from mcbe._inclusion.symmetrising.peak_fit import TAIL, departure
from mcbe._inclusion.symmetrising.task import Request, Sample, Task
from mcbe._support.checks import Array
from mcbe._support.threads import thread_map

# Pairs are counted in two ranges of k from each knot to the next. These are the edges between the
# ranges.
_EDGES = momentum_at(np.arange(0.5, KNOTS - 1, 0.5))
# This matrix takes θ at its knots to θ in the middle of each range.
_IN_RANGE = np.maximum(1 - np.abs(np.arange(0.25, KNOTS - 1, 0.5)[:, None] - np.arange(KNOTS)), 0)
# The share of all bosons below each edge between classes of multiplicity. The small events have
# few pairs, but need classes of their own, since s changes fastest there.
_CLASS_EDGES = 0.03, 0.12, 0.28, 0.48, 0.7, 0.89
# s and ω have this many knots, about one for each class. They are equally spaced in √n, in which
# ω is nearly straight.
_SIZE_KNOTS = 7
# The share of all bosons that lies beyond each outer knot.
_BEYOND = 0.002
# The knots span at least this much of ln n, also where all events are of one size.
_LEAST_SPAN = 0.5
# The places of θ, s and ω among the parameters.
_THETA = slice(KNOTS)
_SHIFT = slice(KNOTS, KNOTS + _SIZE_KNOTS)
_OMEGA = slice(KNOTS + _SIZE_KNOTS, KNOTS + 2 * _SIZE_KNOTS)
# How the peak answers to z, as d ln λ / d ln z. Pairs alone give 2, and longer cycles add to it.
_RESPONSE = 2.5
# Where a step has overshot, the response that is assumed there grows by this factor, so the next
# step is shorter.
_CAUTION = 1.6
# An excess counts as an overshoot at this many errors. A false alarm would slow the search down.
_SIGNIFICANT = 4.0
# Earlier pilots keep this share of their weight at each new step, which averages their noise away.
# They fade because the responses that carry them forward are only rough.
_MEMORY = 0.6
# How the fitted width answers to the link's, as d ln σ / d ln w. It is above 1 because a wider link
# also makes more long cycles.
_WIDENING = 1.6
# How the fitted height answers to the link's width, as d ln λ / d ln w.
_FLATTENING = -0.4
# No pilot changes ln z by more than this, since a long step could condense the gas.
_LONGEST_STEP = 0.4
# No pilot changes ln w by more than this, which changes the link's volume by as much.
_LONGEST_WIDENING = 0.12
# The variance of the wanted less the gained number of pairs, over the wanted number. It exceeds
# Poisson's 1 because both counts scatter.
_DISPERSION = 1.2
# Beyond these z, too few or too many bosons move for the peak to keep its shape.
_Z_LIMITS = np.log([0.1, 8.0])
# A peak that needs a w beyond these is that of a condensate, which no width mends.
_W_LIMITS = np.log([0.6, 1.4])
# Each pilot's share of the sample, and how many states it takes from each chain.
_PILOTS = (0.04, 6), (0.04, 6), (0.08, 8), (0.15, 8), (0.4, 8), (1.0, 12)
# A pilot goes over a small sample several times, to count about this many bosons.
_ENOUGH_BOSONS = 60_000
# More passes than this would only measure the noise of the sample itself.
_MOST_PASSES = 8
# One thread takes about this many bosons at a time.
_BOSONS_IN_A_PIECE = 2000
# A pilot takes several states of each chain, so its noise is that of a run this many times larger.
_WORTH_OF_COPIES = 3.0
# A class with fewer pairs than this outside the peak cannot measure what share of it a pilot has
# seen.
_FEW_IN_TAIL = 30


class _Prior(NamedTuple):
    """What is expected of a curve before any pilot: its size, slope and curvature by knot."""

    size: float
    slope: float
    curvature: float

    def rows(self, knots: int) -> Array:
        unit = np.eye(knots)
        slopes = np.diff(unit, axis=0) / self.slope
        curvatures = np.diff(unit, 2, axis=0) / self.curvature
        return np.vstack([unit / self.size, slopes, curvatures])


# θ changes by about 2 from the softest bosons to those of a jet's core.
_THETA_PRIOR = _Prior(size=2.0, slope=0.3, curvature=0.15)
# The common level of ln z is θ's, so s is held nearer to 0.
_SHIFT_PRIOR = _Prior(size=0.7, slope=0.35, curvature=0.22)
# The width changes by about a quarter from the least events to the largest.
_OMEGA_PRIOR = _Prior(size=0.4, slope=0.17, curvature=0.11)


class Cells:
    """The classes of multiplicity, and the pairs of each species' family within them."""

    def __init__(self, sample: Task, request: Request) -> None:
        self.request, weights, n = request, np.abs(sample.weights), sample.bosons
        # In this unit, weighted counts have Poisson's variance.
        self.unit = weights.sum() / max(weights @ weights, 1e-300)
        levels, share = [_BEYOND, 1 - _BEYOND, *_CLASS_EDGES], weights * n * (n > 1) + 1e-300
        least, most, *edges = np.quantile(n, levels, weights=share, method="inverted_cdf")
        self.edges = np.unique([edge + 1 for edge in edges if edge < most]).astype(int)
        low, high = np.log(np.maximum([least, most], 1))
        ends = np.exp(np.array([low, max(high, low + _LEAST_SPAN)]) / 2)
        self.log_n = 2 * np.log(np.linspace(ends[0], ends[1], _SIZE_KNOTS))
        log_n, inside = np.log(np.maximum(n, 1)), self._classes(sample) * n * (n - 1)
        hats = np.column_stack([np.interp(log_n, self.log_n, x) for x in np.eye(_SIZE_KNOTS)])
        # This matrix gives the mean s or ω of each class's pairs from the knots.
        self.in_class = inside @ hats / np.maximum(inside.sum(axis=1, keepdims=True), 1e-300)

    def _classes(self, task: Task) -> Array:
        """Each event's weight, in the row of its class."""
        own = np.searchsorted(self.edges, task.bosons, "right")
        chosen = own == np.arange(len(self.edges) + 1)[:, None]
        return np.asarray(chosen * np.abs(task.weights) * self.unit)

    def count(self, task: Task, momenta: Array) -> Array:
        """The sums of `close_pairs`, by species and class."""
        sums, families = close_pairs(task, momenta, self.request, _EDGES), self.request.families
        by_class = np.einsum("ce,esq->scq", self._classes(task), sums)
        return np.asarray(np.einsum("ts,scq->tcq", 1.0 * (families == families[:, None]), by_class))

    def prior(self) -> Array:
        """The inverse covariance of (θ, s, ω) before any pilot."""
        found = np.zeros((_OMEGA.stop, _OMEGA.stop))
        for own, rows in (
            (_THETA, _THETA_PRIOR.rows(KNOTS)),
            (_SHIFT, _SHIFT_PRIOR.rows(_SIZE_KNOTS)),
            (_OMEGA, _OMEGA_PRIOR.rows(_SIZE_KNOTS)),
        ):
            found[own, own] = rows.T @ rows
        return found


def _pieces(task: Task, size: int) -> list[tuple[int, Task]]:
    """Parts of about this many bosons, each with the place of its first event."""
    cuts = np.searchsorted(np.cumsum(task.bosons), np.arange(0, task.bosons.sum(), size))
    bounds = np.unique([0, *cuts, len(task.bosons)]).tolist()
    return [(a, task.part(a, b)) for a, b in itertools.pairwise(bounds)]


class _Search:
    """The current (θ, s, ω) of one species, and the response that each cell is taken to have."""

    def __init__(self, cells: Cells, whole: Array) -> None:
        self.cells, self.whole, self.asked = (
            cells,
            Pairs.of(whole),
            cells.request.correlation.typical,
        )
        self.values, self.last_excess = np.zeros(_OMEGA.stop), np.zeros(KNOTS)
        self.response = np.full(len(_IN_RANGE), _RESPONSE)
        # Of the log-likelihood that the pilots so far give, at the current values.
        self.slope, self.curvature = np.zeros(_OMEGA.stop), np.zeros((_OMEGA.stop, _OMEGA.stop))

    def learn(self, before: Array, change: Array) -> None:
        """Take one step of the regression, given a pilot's original pairs and their change by
        class.
        """
        # The tail has fifty times the pairs of the peak, so it measures the pilot's size best.
        own, whole = (x.by_q[:, TAIL:].sum(axis=1) for x in (Pairs.of(before), self.whole))
        overall = max(own.sum() / max(whole.sum(), 1e-300), 1e-300)
        sizes = (own + _FEW_IN_TAIL) / (whole + _FEW_IN_TAIL / overall)
        # A pilot's copies make it worth more than its size, but never more than the whole sample.
        worth = 1 / (1 + 1 / (_WORTH_OF_COPIES * sizes[:, None]))
        old, gain = (Pairs.of(worth * x) for x in (np.hstack(self.whole), change / sizes[:, None]))
        fits = [departure(a, a + b, self.asked) for a, b in zip(old.by_q, gain.by_q, strict=True)]
        norms = np.array([[fit.norm] for fit in fits])
        wanted = norms * (old.close + self.asked.strength * old.overlap) - old.close
        wanted = np.maximum(wanted, self.asked.strength * old.overlap / 2)
        self._mind_overshoot(wanted.sum(axis=0), gain.close.sum(axis=0))

        curvature, slope = _MEMORY * self.curvature, _MEMORY * self.slope
        for c, fit in enumerate(fits):
            size = np.maximum(gain.close[c] + wanted[c], wanted[c]) / (2 * _DISPERSION)
            terms = self.response[:, None] * _IN_RANGE
            mean = size @ terms / max(size.sum(), 1e-300)
            # The fit sets the class's level, so the ranges of k count only against their mean.
            curvature[_THETA, _THETA] += ((terms - mean).T * size) @ (terms - mean)
            slope[_THETA] += (wanted[c] - gain.close[c]) / _DISPERSION @ (terms - mean)
            response = self._response_of_fit(mean, self.cells.in_class[c])
            # A peak of twice or half the height needs a step of ln 2. This bends the first-order
            # step so that it gives that.
            shifts = fit.shifts / max(1 + fit.shifts[0] / 2, 0.5)
            curvature += response.T @ fit.information @ response
            slope -= response.T @ fit.information @ shifts
        prior, start = self.cells.prior(), self.values.copy()
        self._take(np.linalg.solve(curvature + prior, slope - prior @ start))
        self.curvature, self.slope = curvature, slope - curvature @ (self.values - start)

    @staticmethod
    def _response_of_fit(by_theta: Array, in_class: Array) -> Array:
        """The derivatives of a class's (ln λ, ln σ) by the parameters."""
        response = np.zeros((2, _OMEGA.stop))
        response[0, _THETA], response[0, _SHIFT] = by_theta, by_theta.sum() * in_class
        response[:, _OMEGA] = np.outer([_FLATTENING, _WIDENING], in_class)
        return response

    def _mind_overshoot(self, wanted: Array, gained: Array) -> None:
        """Near condensation the gain rises steeply with z, and its excess then changes sign."""
        excess = (gained - wanted) @ _IN_RANGE
        significant = excess**2 > _SIGNIFICANT**2 * _DISPERSION * (wanted @ _IN_RANGE**2 + 1)
        overshot = _IN_RANGE @ (significant & (excess * self.last_excess < 0))
        self.response, self.last_excess = self.response * _CAUTION**overshot, excess * significant

    def _take(self, step: Array) -> None:
        longest = np.full(len(step), _LONGEST_STEP)
        longest[_OMEGA] = _LONGEST_WIDENING
        self.values += np.clip(step, -longest, longest)
        for own, limits in (_THETA, _Z_LIMITS), (_SHIFT, _Z_LIMITS), (_OMEGA, _W_LIMITS):
            self.values[own] = np.clip(self.values[own], *limits)


def calibrate(
    sample: Sample, request: Request, pilot: Callable[[Fugacity, Task, int, int, int], Array]
) -> tuple[Fugacity, float, Array]:
    """z and w, the number of close pairs that they rest on, and the edges between the classes.

    `pilot(z, piece, its first event, a number for its random draws, copies)` gives that many
    sets of new momenta.
    """
    cells, pieces = Cells(sample.bosons, request), _pieces(sample.events, _BOSONS_IN_A_PIECE)

    def count(piece: tuple[int, Task]) -> Array:
        return cells.count(piece[1], piece[1].momenta)

    whole = np.sum(list(thread_map(count, _pieces(sample.bosons, 10 * _BOSONS_IN_A_PIECE))), axis=0)
    searches = {s: _Search(cells, whole[s]) for s in np.unique(request.families).tolist()}
    pairs = float(sum(search.whole.close.sum() for search in searches.values()))

    def fugacity() -> Fugacity:
        values = np.array([searches[s].values for s in request.families.tolist()])
        theta, shift, omega = (values[:, own].copy() for own in (_THETA, _SHIFT, _OMEGA))
        return Fugacity(theta, shift, omega, cells.log_n)

    if not (pairs and request.correlation.typical.strength):
        return fugacity(), pairs, cells.edges
    before = list(thread_map(count, pieces))

    def gain(number: int, run: int) -> Array:
        turn, index = divmod(run, len(pieces))
        (first, piece), draws = pieces[index], number * (_MOST_PASSES + 1) + turn
        moved = pilot(fugacity(), piece, first, draws, _PILOTS[number][1])
        after = np.mean([cells.count(piece, momenta) for momenta in moved], axis=0)
        return np.stack([before[index], after - before[index]])

    passes = np.clip(_ENOUGH_BOSONS / sample.events.bosons.sum().clip(1), 1, _MOST_PASSES)
    for number, (share, _) in enumerate(_PILOTS):
        runs = range(max(round(share * passes * len(pieces)), 1))
        old, change = np.sum(list(thread_map(partial(gain, number), runs)), axis=0)
        for s, search in searches.items():
            search.learn(old[s], change[s])
    return fugacity(), pairs, cells.edges
