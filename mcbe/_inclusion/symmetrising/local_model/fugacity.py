"""The factor z of each moved boson, and the pilot runs that find it.

A kick smears pairs apart where they crowd, as in a jet, and z makes up for that:

    ln z = θ(k) + β (ln n − its typical value),

with θ linear between knots. It is chosen so that, in every range of k and of n, the pairs
with Q < σ gain λ Σ exp(−(Q/σ)^α), summed over the original ones. That is what C = 1 + λA² means.
The pilots are whole runs, so the recoil and the undone cycles are calibrated away too.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.close_pairs import OVERLAP, PAIRS, RING, close_pairs
from mcbe._inclusion.symmetrising.local_model.chain import KNOTS, PIVOT
from mcbe._inclusion.symmetrising.task import Request, Sample, Task
from mcbe._support.checks import Array
from mcbe._support.threads import thread_map


def _momentum_at(places: Array) -> Array:
    return np.asarray(PIVOT * places / (KNOTS - 1 - places))


# The knots in GeV, but for the last, at infinity.
MOMENTA = _momentum_at(np.arange(KNOTS - 1))
# Pairs are counted in two cells from knot to knot.
_EDGES, _PLACES = _momentum_at(np.arange(0.5, KNOTS - 1, 0.5)), np.arange(0.25, KNOTS - 1, 0.5)
_CLASSES = 4  # of multiplicity
# The gain grows as z² from pairs alone, and faster with longer cycles. Where a step overshoots, the
# power that is assumed there grows by the second number.
_RESPONSE, _CAUTION = 2.2, 1.6
# No pilot moves ln z further. A long step could condense the gas.
_LONGEST_STEP = 0.4
# The variance of (wanted − gained) over the wanted number: both counts scatter.
_DISPERSION = 1.2
# What is expected of ln z before any pilot: its size, slope and curvature per knot, and β.
_PRIOR_SIZE, _PRIOR_SLOPE, _PRIOR_CURVATURE, _PRIOR_BETA = 2.0, 0.3, 0.15, 0.2
# Beyond these z, too few or too many bosons move for the peak to keep its shape.
_LIMITS = np.log([0.1, 8.0])
# Each pilot's share of the sample, and how many states it takes from each chain.
_PILOTS = (0.04, 6), (0.04, 6), (0.06, 6), (0.1, 6), (0.25, 8), (1.0, 8)
# A pilot goes over a small sample several times, to count about this many bosons.
_ENOUGH_BOSONS, _MOST_PASSES = 60_000, 8
_BOSONS_IN_A_PIECE = 2000
# Pairs are conserved, so the peak stands in a shallow dip. C itself and the λ of a fit with a free
# normalisation cannot both be right, and the peak is lowered by this share of the dip.
_SHARE_OF_DIP = 0.25
# A dip seen in fewer pairs than this is mostly noise, and is shrunk.
_FEW_IN_RING = 1000
_WORTH_OF_COPIES = 4.0


class Fugacity(NamedTuple):
    """θ by species and knot; β by species; and the (least, typical, most) ln n."""

    log_z: Array
    beta: Array
    log_n: Array

    def shifts(self, bosons: Array) -> Array:
        """The term with β, by event and species."""
        return np.outer(self.spread(bosons), self.beta)

    def spread(self, bosons: Array) -> Array:
        least, typical, most = self.log_n
        return np.asarray(np.clip(np.log(np.maximum(bosons, 1)), least, most) - typical)


class Cells:
    """Sums over close pairs by (species with its family, class of multiplicity and range of k)."""

    def __init__(self, sample: Task, request: Request) -> None:
        self.request, weights = request, np.abs(sample.weights)
        # In this unit, weighted counts have Poisson's variance.
        self.unit = weights.sum() / max(weights @ weights, 1e-300)
        # Pairs grow as n², so that is the weight by which the classes are equal.
        log_n, share = np.log(np.maximum(sample.bosons, 1)), weights * sample.bosons**2 + 1e-300
        levels = [0.005, 0.5, 0.995, *np.arange(1, _CLASSES) / _CLASSES]
        found = np.quantile(log_n, levels, weights=share, method="inverted_cdf")
        self.log_n, self.bounds = found[:3], found[3:]
        inside = self._classes(sample) * sample.bosons**2
        spread = np.clip(log_n, found[0], found[2]) - found[1]
        self.terms = _terms(inside @ spread / np.maximum(inside.sum(axis=1), 1e-300))

    def _classes(self, task: Task) -> Array:
        """Each event's weight, in the row of its class."""
        own = np.searchsorted(self.bounds, np.log(np.maximum(task.bosons, 1)))
        return np.asarray((own == np.arange(_CLASSES)[:, None]) * np.abs(task.weights) * self.unit)

    def count(self, task: Task, momenta: Array) -> Array:
        sums, families = close_pairs(task, momenta, self.request, _EDGES), self.request.families
        by_class = np.einsum("ce,eskq->sckq", self._classes(task), sums)
        kin = (families == families[:, None]).astype(float)
        return np.asarray(np.einsum("ts,sckq->tckq", kin, by_class).reshape(len(kin), -1, 3))


def _pieces(task: Task, size: int) -> list[tuple[int, Task]]:
    """Parts of about this many bosons, each with the place of its first event."""
    cuts = np.searchsorted(np.cumsum(task.bosons), np.arange(0, task.bosons.sum(), size))
    bounds = np.unique([0, *cuts, len(task.bosons)]).tolist()
    return [(a, task.part(a, b)) for a, b in itertools.pairwise(bounds)]


def _terms(spreads: Array) -> Array:
    """ln z in each cell is this matrix times (θ, β)."""
    hats = np.maximum(1 - np.abs(_PLACES[:, None] - np.arange(KNOTS)), 0)
    return np.column_stack([np.tile(hats, (_CLASSES, 1)), spreads.repeat(len(_PLACES))])


def _prior() -> Array:
    """The inverse covariance of (θ, β) before any pilot."""
    unit = np.eye(KNOTS + 1)
    rows = np.vstack(
        [
            unit[:-1] / _PRIOR_SIZE,
            np.diff(unit[:-1], axis=0) / _PRIOR_SLOPE,
            np.diff(unit[:-1], 2, axis=0) / _PRIOR_CURVATURE,
            unit[-1:] / _PRIOR_BETA,
        ]
    )
    return np.asarray(rows.T @ rows)


def _step(terms: Array, values: Array, wanted: Array, gained: Array, response: Array) -> Array:
    """The change of (θ, β) that takes the gain to `wanted`: one step of a Poisson regression."""
    prior, size = _prior(), np.maximum((gained + wanted) / 2, wanted / 2) / _DISPERSION
    slope = (response * (wanted - gained) / _DISPERSION) @ terms - prior @ values
    step = np.linalg.solve((terms.T * response**2 * size) @ terms + prior, slope)
    return np.asarray(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))


class _Search:
    """The current (θ, β) of each species, and the response that each cell is taken to have."""

    def __init__(self, cells: Cells, whole: Array) -> None:
        self.cells, self.whole = cells, whole
        self.values = np.zeros((len(whole), KNOTS + 1))
        self.response = np.full(whole.shape[:2], _RESPONSE)
        self.last_excess = np.zeros_like(self.values)

    @property
    def fugacity(self) -> Fugacity:
        return Fugacity(self.values[:, :-1].copy(), self.values[:, -1].copy(), self.cells.log_n)

    def _balance(self, before: Array, change: Array) -> tuple[Array, Array]:
        """The wanted gain and the pilot's, in a unit in which their variance is Poisson's."""
        # The ring has twenty times the pairs of the peak, so it measures the pilot's size best.
        ring, whole_ring, ring_change = (
            x[..., RING].sum(axis=1, keepdims=True) for x in (before, self.whole, change)
        )
        size = np.where(whole_ring > 0, ring / np.maximum(whole_ring, 1e-300), 0.0)
        wanted = self.cells.request.correlation.typical.strength * self.whole[..., OVERLAP]
        dip = ring_change / np.maximum(ring, _FEW_IN_RING)
        wanted = np.maximum(wanted + _SHARE_OF_DIP * dip * (self.whole[..., PAIRS] + wanted), 0)
        # A pilot's copies make it worth more than its size, but never more than the whole sample.
        worth = np.minimum(_WORTH_OF_COPIES * size, 1.0)
        return worth * wanted, worth * change[..., PAIRS] / np.maximum(size, 1e-300)

    def learn(self, before: Array, change: Array) -> None:
        terms, (wanted, gained) = self.cells.terms, self._balance(before, change)
        excess = (gained - wanted) @ terms
        significant = excess**2 > 4 * _DISPERSION * (wanted @ terms**2 + 1)
        overshot = (significant & (excess * self.last_excess < 0))[:, :-1] @ terms[:, :-1].T
        self.response, self.last_excess = self.response * _CAUTION**overshot, excess * significant
        for s, values in enumerate(self.values):
            values += _step(terms, values, wanted[s], gained[s], self.response[s])
        np.clip(self.values, *_LIMITS, out=self.values)


def calibrate(
    sample: Sample, request: Request, pilot: Callable[[Fugacity, Task, int, int, int], Array]
) -> tuple[Fugacity, float]:
    """z, and the number of close pairs that it rests on.

    `pilot(z, piece, its first event, a number for its random draws, copies)` gives that many
    sets of new momenta.
    """
    cells, pieces = Cells(sample.bosons, request), _pieces(sample.events, _BOSONS_IN_A_PIECE)

    def count(piece: tuple[int, Task]) -> Array:
        return cells.count(piece[1], piece[1].momenta)

    whole = np.sum(list(thread_map(count, _pieces(sample.bosons, 10 * _BOSONS_IN_A_PIECE))), axis=0)
    pairs = float(whole[np.unique(request.families), :, PAIRS].sum())
    search, before = _Search(cells, whole), list(thread_map(count, pieces))
    if not (pairs and request.correlation.typical.strength):
        return search.fugacity, pairs

    def gain(number: int, run: int) -> Array:
        turn, index = divmod(run, len(pieces))
        (first, piece), draws = pieces[index], number * (_MOST_PASSES + 1) + turn
        moved = pilot(search.fugacity, piece, first, draws, _PILOTS[number][1])
        after = np.mean([cells.count(piece, momenta) for momenta in moved], axis=0)
        return np.stack([before[index], after - before[index]])

    passes = np.clip(_ENOUGH_BOSONS / sample.events.bosons.sum().clip(1), 1, _MOST_PASSES)
    for number, (share, _) in enumerate(_PILOTS):
        runs = range(max(round(share * passes * len(pieces)), 1))
        search.learn(*np.sum(list(thread_map(partial(gain, number), runs)), axis=0))
    return search.fugacity, pairs
