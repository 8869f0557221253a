"""The factor z of each moved boson, and the pilot runs that find it.

A kick smears pairs apart where they crowd, as in a jet, and z makes up for that:

    ln z = θ(k) + β (ln n − its typical value),

with θ linear between knots. It is chosen so that, in every range of k and of n, the pairs
with Q < σ gain λ Σ exp(−(Q/σ)^α), summed over the original ones. That is what C = 1 + λA² means.
The pilots are whole runs, so the recoil and the undone cycles are calibrated away too.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.close_pairs import OVERLAP, PAIRS, close_pairs
from mcbe._inclusion.symmetrising.local_model.chain import KNOTS, PIVOT
from mcbe._inclusion.symmetrising.task import Request, Task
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
_PILOTS = (0.04, 4), (0.04, 4), (0.06, 4), (0.1, 4), (0.2, 6), (1.0, 6)
# A pilot goes over a small sample several times, to count about this many bosons.
_ENOUGH_BOSONS, _MOST_PASSES = 60_000, 8
_BOSONS_IN_A_PIECE = 4000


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
    """Sums over a sample's close pairs by (family of species, class of multiplicity, k)."""

    def __init__(self, sample: Task, request: Request) -> None:
        self.request = request
        self.weights = np.abs(sample.weights)
        self.weights *= self.weights.sum() / max(self.weights @ self.weights, 1e-300)
        cuts = np.searchsorted(
            np.cumsum(sample.bosons), np.arange(0, sample.bosons.sum(), _BOSONS_IN_A_PIECE)
        )
        bounds = np.unique([0, *cuts, len(sample.bosons)]).tolist()
        self.pieces = [(a, sample.part(a, b)) for a, b in itertools.pairwise(bounds)]
        # Pairs grow as n², so that is the weight by which the classes are equal.
        log_n = np.log(np.maximum(sample.bosons, 1))
        share = self.weights * sample.bosons**2 + 1e-300
        levels = [0.005, 0.5, 0.995, *np.arange(1, _CLASSES) / _CLASSES]
        found = np.quantile(log_n, levels, weights=share, method="inverted_cdf")
        self.log_n, self.classes = found[:3], np.searchsorted(found[3:], log_n)
        inside = (self.classes == np.arange(_CLASSES)[:, None]) * share
        spread = np.clip(log_n, found[0], found[2]) - found[1]
        self.terms = _terms(inside @ spread / np.maximum(inside.sum(axis=1), 1e-300))

    def count(self, first: int, piece: Task, momenta: Array) -> Array:
        own = slice(first, first + len(piece.bosons))
        classes = (self.classes[own] == np.arange(_CLASSES)[:, None]) * self.weights[own]
        families = self.request.families
        sums = np.einsum(
            "ce,eskq->sckq", classes, close_pairs(piece, momenta, self.request, _EDGES)
        )
        kin = (families == families[:, None]).astype(float)
        return np.asarray(np.einsum("ts,sckq->tckq", kin, sums).reshape(len(kin), -1, 2))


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


def calibrate(
    sample: Task, request: Request, pilot: Callable[[Fugacity, Task, int, int, int], Array]
) -> tuple[Fugacity, float]:
    """z, and the number of close pairs that it rests on.

    `pilot(z, piece, its first event, a number for its random draws, copies)` gives that many
    sets of new momenta.
    """
    cells, strength = Cells(sample, request), request.correlation.typical.strength
    values = np.zeros((len(request.masses), KNOTS + 1))
    before = list(thread_map(lambda x: cells.count(*x, x[1].momenta), cells.pieces))
    whole = np.sum(before, axis=0)
    pairs = float(whole[np.unique(request.families), :, PAIRS].sum())
    passes = min(_ENOUGH_BOSONS / max(sample.bosons.sum(), 1), _MOST_PASSES)
    response, last_excess = np.full(whole.shape[:2], _RESPONSE), np.zeros_like(values)
    for number, (share, copies) in enumerate(_PILOTS if strength and pairs else ()):
        fugacity = Fugacity(values[:, :-1].copy(), values[:, -1].copy(), cells.log_n)
        runs = max(round(share * max(passes, 1) * len(cells.pieces)), 1)

        def gain(
            run: int, fugacity: Fugacity = fugacity, number: int = number, copies: int = copies
        ) -> Array:
            turn, index = divmod(run, len(cells.pieces))
            first, piece = cells.pieces[index]
            moved = pilot(fugacity, piece, first, number * (_MOST_PASSES + 1) + turn, copies)
            change = np.mean([cells.count(first, piece, p) for p in moved], axis=0) - before[index]
            return np.stack([change[..., PAIRS], before[index][..., OVERLAP]])

        change, overlap = np.sum(list(thread_map(gain, range(runs))), axis=0)
        # A pilot on part of the sample knows that much less, and several passes know no more.
        covered = max(overlap.sum() / whole[..., OVERLAP].sum(), 1e-300)
        wanted, gained = strength * overlap / max(covered, 1), change / max(covered, 1)
        excess = (gained - wanted) @ cells.terms
        significant = excess**2 > 4 * _DISPERSION * (wanted @ cells.terms**2 + 1)
        overshot = (significant & (excess * last_excess < 0))[:, :-1] @ cells.terms[:, :-1].T
        response, last_excess = response * _CAUTION**overshot, excess * significant
        for s in range(len(values)):
            values[s] += _step(cells.terms, values[s], wanted[s], gained[s], response[s])
        values = np.clip(values, *_LIMITS)
    return Fugacity(values[:, :-1].copy(), values[:, -1].copy(), cells.log_n), pairs
