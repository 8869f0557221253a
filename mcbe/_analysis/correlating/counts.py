"""Sums over pairs and triplets in groups of whole events, and their errors from the jackknife.

A *replica* is a result computed without one of the groups. Arrays of replicas have the result of
all groups first.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from mcbe._analysis.correlating.acceptance import Seen
from mcbe._analysis.correlating.pairs import Bins, Jobs, count_pairs, count_triplets
from mcbe._matrix.correlation import Metric
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array

# Whole events are dealt into groups, and errors come from leaving out one group at a time.
GROUPS = 64
# The most sums that one group may hold. With all groups and both sides, they take about 500 MB.
_MOST_NUMBERS = 1 << 19
# If the groups' results were normal numbers, the largest would make about this share of the
# variance.
_USUAL_SHARE = 0.1
# A larger share shows a skewed sum, and the variance is raised by this times the excess. That gave
# 95% coverage in five families of weighted samples.
_UNSEEN = 6.0


@dataclass(frozen=True)
class Binning:
    """What is counted. `opposites` asks for unlike-sign pairs, and `triplet_edges` for triplets."""

    metric: int
    edges: Array
    species: int
    opposites: Array | None = None
    kt_edges: Array = field(default_factory=lambda: np.empty(0))
    multiplicity_edges: Array = field(default_factory=lambda: np.empty(0))
    triplet_edges: Array | None = None

    @property
    def is_cubic(self) -> bool:
        return self.metric == Metric.OUT_SIDE_LONG

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the sums in one row. The last entry of each axis takes what is out of
        range.
        """
        classes, bins = max(len(self.multiplicity_edges), 1), len(self.edges) - 1
        pairs = (classes, max(len(self.kt_edges), 1), bins ** (3 if self.is_cubic else 1) + 1)
        shapes = {"events": (classes,), "particles": (classes,), "like": pairs}
        shapes |= {} if self.opposites is None else {"unlike": pairs}
        if self.triplet_edges is not None:
            shapes["triplets"] = (classes, *2 * [len(self.triplet_edges)])
        if sum(map(math.prod, shapes.values())) > _MOST_NUMBERS:
            raise ValueError(
                f"these bins make more than {_MOST_NUMBERS:,} cells, which is the limit"
            )
        return shapes

    def class_of(self, sizes: Array) -> Array:
        classes = max(len(self.multiplicity_edges), 1)
        return np.asarray((np.searchsorted(self.multiplicity_edges, sizes, "right") - 1) % classes)


def within_events(seen: Seen, rows: Array, weights: Array) -> Jobs:
    ranges = np.tile(np.column_stack([seen.starts[:-1], seen.starts[1:]]), 3)
    return Jobs(ranges[seen.counted], rows[seen.counted], weights[seen.counted])


class Counts:
    """Sums with a first axis of rows, which are groups of events or classes of them."""

    def __init__(self, binning: Binning, rows: int = GROUPS) -> None:
        self.binning, self.tally = binning, Tally()
        self.sums = {name: np.zeros((rows, *shape)) for name, shape in binning.shapes().items()}

    def add(self, seen: Seen, jobs: Jobs) -> None:
        """Count pairs from the first two ranges of each job, and triplets from all three."""
        binning, (ranges, rows, weights) = self.binning, jobs
        if (lack := rows.max(initial=0) + 1 - len(self.sums["events"])) > 0:
            self.sums = {
                n: np.concatenate([x, np.zeros((lack, *x.shape[1:]))]) for n, x in self.sums.items()
            }
        sizes, sums = ranges[:, 1] - ranges[:, 0], self.sums
        rows = rows * sums["events"].shape[1] + binning.class_of(sizes)
        flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in sums.items()}
        np.add.at(flat["events"], rows, weights)
        if binning.opposites is not None:  # Δ(Q) is per charged particle.
            charged = np.append(0, np.cumsum(binning.opposites[seen.slots] >= 0))
            sizes = charged[ranges[:, 1]] - charged[ranges[:, 0]]
        np.add.at(flat["particles"], rows, weights * sizes)
        like = np.arange(binning.species)
        partners = {"like": like}
        if binning.opposites is not None:  # Then only charged species count at all.
            partners = {
                "like": np.where(binning.opposites < 0, -1, like),
                "unlike": binning.opposites,
            }
        jobs, bins = jobs._replace(rows=rows), Bins(binning.metric, binning.edges, binning.kt_edges)
        for name, partner in partners.items():
            count_pairs(seen.p, seen.slots, partner, jobs, bins, flat[name])
        if binning.triplet_edges is not None:
            bins = bins._replace(edges=binning.triplet_edges)
            count_triplets(seen.p, seen.slots, jobs, bins, flat["triplets"])

    def replicas(self, used: Array) -> dict[str, Array]:
        """The sums over all groups, and then without each of the `used` ones."""
        totals = {name: x.sum(axis=0, keepdims=True) for name, x in self.sums.items()}
        return {
            n: np.concatenate([total, total - self.sums[n][used]]) for n, total in totals.items()
        }


def scatter(replicas: Array) -> Array:
    """Deviations whose squares sum to the variance, from a total and its replicas."""
    left = replicas[1:]
    return np.asarray((left - left.mean(axis=0)) * math.sqrt(1 - 1 / max(len(left), 1)))


def jackknife_error(replicas: Array) -> Array:
    return np.asarray(np.sqrt((scatter(replicas) ** 2).sum(axis=0)))


def widened(deviations: Array) -> Array:
    """Allow for skewed sums. A sample that lacks their rare large terms has too small a variance.

    With t the largest group's share of a variance, that is multiplied by 1 + 6 max(t − 0.1, 0).
    """
    squares = deviations**2
    share = squares.max(axis=0, initial=0) / np.maximum(squares.sum(axis=0), 1e-300)
    usual = _USUAL_SHARE * GROUPS / max(len(deviations), 1)
    return np.asarray(deviations * np.sqrt(1 + _UNSEEN * np.maximum(share - usual, 0)))
