"""The like-sign correlation function in Q. The only module that touches hist."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._analysis.peak_fit import Fit, fit_peak, jackknife_error
from mcbe._events.selection import PIONS, Selection, Species
from mcbe._events.source import Source
from mcbe._formats.event import Event
from mcbe._inclusion.weighing import weights_file
from mcbe._inclusion.weighing.sample_statistics import add_weights, sample_warnings
from mcbe._inclusion.weighing.weigh import Weights
from mcbe._inclusion.weighing.weights_file import Stored
from mcbe._matrix.correlation import METRICS, separation
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, choice, count, positive
from mcbe._support.clock import Clock
from mcbe._support.jit import kernel

# Whole events are dealt into groups, and errors come from leaving out one group at a time.
GROUPS = 64
# Pairs are binned this much finer, so that the fit can average its curve over each bin.
FINE = 8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CorrelationFunction:
    """C(Q), the density of like-sign pairs over that of a reference.

    Attributes
    ----------
    edges, q, value, error
        Bin edges and centres in GeV, and C with its error; NaN where a bin is empty.
    covariance
        Between bins. Like the errors, it treats all pairs of one event as correlated.
    fit
        `strength` (λ) and `radius` (fm) with their errors, or None if there is no peak to fit.
        Calling it gives the fitted curve.
    pairs, reference_pairs
        The two `hist.Hist` histograms, per event.
    reference, ess, warnings
        What C is divided by, the effective number of events, and reasons for doubt.
    """

    edges: Array
    value: Array
    error: Array
    covariance: Array
    fit: Fit | None
    pairs: Any
    reference_pairs: Any
    reference: str
    ess: float
    warnings: tuple[str, ...]

    @property
    def q(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def __repr__(self) -> str:
        head = f"like-sign pairs over {self.reference}; {self.ess:,.0f} effective events"
        return "\n  - ".join([f"{head}\n{self.fit or 'no fit'}", *self.warnings])


def correlate(
    events: Any,
    weights: Weights | str | os.PathLike[str] | None = None,
    *,
    reference: Any = None,
    species: Species | None = None,
    direct: bool | str | None = None,
    metric: str | None = None,
    q_max: float | None = None,
    bins: int = 40,
) -> CorrelationFunction:
    """Histogram like-sign pairs in Q, divide by a reference, and fit the peak.

    Parameters
    ----------
    events
        As in `weigh`.
    weights
        Their `Weights`, or the CSV of them. A .hepmc3 file from `weigh` brings its own. The
        reference is then the same events unweighted.
    reference
        For events that are already symmetrised: unsymmetrised events to divide by. Without it,
        pairs are mixed between events, which suits only a source without jets.
    species, direct, metric
        By default, those recorded with the weights or the file.
    q_max, bins
        The histogram: by default to five times the recorded sigma, or 1 GeV.
    """
    import hist

    source = Source(events, origins=True)
    recorded = weights_file.own_settings(source)
    stored = _stored(weights, source, recorded)
    if stored is not None and reference is not None:
        raise ValueError("weighted events are their own reference; give weights or a reference")
    settings = recorded if stored is None else stored.settings or recorded
    if metric is None:
        metric = "euclidean" if settings.get("metric") == "euclidean" else "invariant"
    choice("metric", metric, METRICS[:2])
    q_max = positive("q_max", 5 * max(settings.get("sigma", [0.2])) if q_max is None else q_max)
    weighed = (settings.get("species", PIONS), settings.get("direct"))
    chosen = (weighed[0] if species is None else species, weighed[1] if direct is None else direct)
    source.origins = bool(chosen[1])
    selection = Selection.checked(*chosen, settings.get("max_distance", 20.0), source)
    axis = hist.axis.Regular(FINE * count("bins", bins, 2), 0, q_max, name="Q", label="Q (GeV)")
    top, bottom = (_Pairs(hist, axis, METRICS.index(metric)) for _ in range(2))

    if stored is not None:
        name = "the same pairs unweighted"
        check_n = bool(stored.settings) and chosen == weighed
        _fill_weighted(top, bottom, source, selection, stored, check_n)
    elif reference is not None:
        name, other = "the reference sample's", Source(reference, origins=source.origins)
        Selection.checked(selection.species, selection.direct, selection.max_distance, other)
        for pairs, sample in (top, source), (bottom, other):
            for group, weight, momenta in _distinct(sample, selection):
                pairs.add(group, weight, momenta)
    else:
        name = "pairs from mixed events"
        _fill_mixed(top, bottom, source, selection)
    return _ratio(top, bottom, name, settings.get("alpha", 2.0))


def _stored(weights: Any, source: Source, recorded: dict[str, Any]) -> Stored | None:
    if isinstance(weights, Weights):
        labels = [str(label) for label in weights.event]
        return Stored(weights.log_weight, labels, weights.n, weights.settings)
    if isinstance(weights, str | os.PathLike):
        return weights_file.read_csv(Path(weights))
    if weights is not None:
        raise TypeError(f"weights must come from mcbe.weigh, or be a path; got {type(weights)}")
    has_own = recorded.get("mcbe_format") == "weights"
    return weights_file.read_hepmc(source, recorded) if has_own else None


@kernel
def _pair_q(p: Array, split: int, metric: int) -> Array:
    """Q of all pairs of rows, or with `split` ≥ 0 of those that straddle that row."""
    n, unit = len(p), np.ones(3)
    q = np.empty(n * (n - 1) // 2 if split < 0 else split * (n - split))
    filled = 0
    for i in range(max(split, 0), n):
        for k in range(i if split < 0 else split):
            q[filled] = math.sqrt(separation(p, i, k, unit, metric))
            filled += 1
    return q


class _Pairs:
    """A histogram of pairs in each group of events, and each group's total weight."""

    def __init__(self, hist: Any, axis: Any, metric: int) -> None:
        self.histogram = hist.Hist(hist.axis.Integer(0, GROUPS, name="group", flow=False), axis)
        self.total = np.zeros(GROUPS)
        self.weights: list[float] = []
        self._metric = metric

    def add(
        self, group: int, weight: float, momenta: list[Array], partners: list[Array] | None = None
    ) -> int:
        """Add one event's pairs, or its pairs with `partners`; return how many there were."""
        if partners is None:
            q = np.concatenate([_pair_q(p, -1, self._metric) for p in momenta])
        else:
            joined = [(np.vstack([p, r]), len(p)) for p, r in zip(momenta, partners, strict=True)]
            q = np.concatenate([_pair_q(p, split, self._metric) for p, split in joined])
        if len(q):
            self.histogram.fill(group, q, weight=weight)
        self.total[group] += weight
        self.weights.append(weight)
        return len(q)


def _events(source: Source) -> Iterator[tuple[int, Event]]:
    with Clock("events") as clock:
        for index, event in enumerate(source.events()):
            clock.tick(index, None)
            yield index, event


def _fill_weighted(
    top: _Pairs, bottom: _Pairs, source: Source, selection: Selection, stored: Stored, check_n: bool
) -> None:
    factors = np.exp(stored.log_weight - stored.log_weight.max(initial=-np.inf))
    mismatch, index = "the weights do not belong to these events", -1
    for index, event in _events(source):
        momenta = list(selection.momenta(event))
        if index == len(factors):
            raise ValueError(f"{mismatch}: there are only {len(factors):,} of them")
        if stored.event is not None and stored.event[index].lstrip("'") != str(event.number):
            raise ValueError(f"{mismatch}: event {event.number} meets row {stored.event[index]}")
        if check_n and stored.n is not None and stored.n[index] != sum(map(len, momenta)):
            raise ValueError(f"{mismatch}: event {event.number} has another number of bosons")
        top.add(index % GROUPS, event.weight * factors[index], momenta)
        bottom.add(index % GROUPS, event.weight, momenta)
    if index + 1 != len(factors):
        raise ValueError(f"{mismatch}: there are {len(factors):,} for {index + 1:,} events")


def _distinct(source: Source, selection: Selection) -> Iterator[tuple[int, float, list[Array]]]:
    """Each event's group, weight and momenta, with the repeats of an unweighting merged."""
    last, weight, number = None, 0.0, 0
    for _, event in _events(source):
        if last is not None and not (len(last.pdg) and np.array_equal(last.momenta, event.momenta)):
            yield number % GROUPS, weight, list(selection.momenta(last))
            weight, number = 0.0, number + 1
        last, weight = event, weight + event.weight
    if last is not None:
        yield number % GROUPS, weight, list(selection.momenta(last))


def _fill_mixed(top: _Pairs, bottom: _Pairs, source: Source, selection: Selection) -> None:
    """Mix within each group, so that groups stay independent; both sides count per pair."""
    previous: dict[int, tuple[float, list[Array]]] = {}
    same, mixed = np.zeros((2, GROUPS))
    for group, weight, momenta in _distinct(source, selection):
        same[group] += weight * top.add(group, weight, momenta)
        if group in previous:
            both = weight * previous[group][0]
            mixed[group] += both * bottom.add(group, both, momenta, previous[group][1])
        previous[group] = weight, momenta
    if not mixed.any():
        raise ValueError(f"mixing needs more than {GROUPS} events with pairs; give a reference")
    top.total, bottom.total = same, mixed


def _ratio(top: _Pairs, bottom: _Pairs, reference: str, alpha: float) -> CorrelationFunction:
    if not (top.histogram.values().any() and bottom.histogram.values().any()):
        raise ValueError("there are no like-sign pairs below q_max; check species and direct")
    used = (top.total != 0) | (bottom.total != 0)

    def density(pairs: _Pairs) -> Array:
        """Pairs per unit weight in fine bins: for all events, then without each group."""
        counts, total = pairs.histogram.values(), pairs.total[:, None]
        counts = np.vstack([counts.sum(axis=0), (counts.sum(axis=0) - counts)[used]])
        total = np.vstack([total.sum(axis=0), (total.sum(axis=0) - total)[used]])
        return (counts / total).reshape(len(counts), -1, FINE)

    with np.errstate(divide="ignore", invalid="ignore"):
        above, below = density(top), density(bottom)
        ratios = above.sum(axis=-1) / below.sum(axis=-1)
    ratios[~np.isfinite(ratios) | (ratios[0] == 0)] = np.nan
    scatter = ratios[1:] - ratios[1:].mean(axis=0)
    error = jackknife_error(ratios[1:])
    axis = top.histogram.axes["Q"]
    fit = fit_peak(axis.centers.reshape(-1, FINE), below[0], ratios, error, alpha)
    tally = Tally()
    add_weights(tally, 0.0, np.array(top.weights))
    warnings = sample_warnings(tally)
    if used.sum() < 20:
        warnings.append(f"{used.sum()} events are too few to judge the errors")
    if fit is None:
        warnings.append("there is no significant peak to fit")
    histograms = [p.histogram.project("Q")[:: FINE * 1j] / p.total.sum() for p in (top, bottom)]
    return CorrelationFunction(
        edges=axis.edges[::FINE],
        value=ratios[0],
        error=error,
        covariance=scatter.T @ scatter * (1 - 1 / len(scatter)),
        fit=fit,
        pairs=histograms[0],
        reference_pairs=histograms[1],
        reference=reference,
        ess=tally.ess,
        warnings=tuple(warnings),
    )
