"""What a run of `symmetrise` did to the events: sums over chunks, and the figures that follow."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising import peak_fit
from mcbe._inclusion.symmetrising.close_pairs import Pairs, close_pairs
from mcbe._inclusion.symmetrising.likeness import profile_of
from mcbe._inclusion.symmetrising.task import Request, Task
from mcbe._matrix.correlation import HBAR_C, Correlation
from mcbe._support.checks import Array

# The edges, in GeV, between the ranges of a pair's mean momentum.
PEAK_EDGES = np.array([0.2, 0.4, 0.8, 1.6])
# The edges, in GeV, between the bins of the spectrum.
SPECTRUM_EDGES = 0.05 * 2.0 ** np.arange(0, 9.5, 0.5)
# A change is reported if it exceeds both its tolerance and this many errors. With twenty figures
# in each run, noise alone then gives a warning in about one run of a hundred.
_SIGNIFICANT = 3.5
# The tolerance in C(Q < σ), which is a tenth of a typical peak's mean height.
_PEAK_TOLERANCE = 0.05
# The relative tolerance in the mean momentum. A tuned generator describes it about this well.
_SPECTRUM_TOLERANCE = 0.02
# The relative tolerance in v₂, which is measured about this well.
_FLOW_TOLERANCE = 0.03
# The relative tolerance in a fit's λ. It is below the usual systematic error of a measurement.
_STRENGTH_TOLERANCE = 0.07
# The relative tolerance in a fit's R, for the same reason.
_RADIUS_TOLERANCE = 0.04
# A class with fewer original pairs below σ has no fit, since its errors would mean nothing.
_FEW_PAIRS = 50
MISSED_PEAK = "the peak C(Q < σ) misses its asked height"
MISSED_FIT = "a fit does not give back the asked peak"


class Sums(dict[str, Any]):
    """Numbers or arrays that add over chunks of events. What is absent is 0."""

    def __missing__(self, name: str) -> float:
        return 0.0

    def add(self, more: dict[str, Any]) -> None:
        for name, value in more.items():
            self[name] = self[name] + np.asarray(value, float)[()]

    def dumps(self) -> str:
        return json.dumps({name: np.asarray(value, float).tolist() for name, value in self.items()})


class Peak(NamedTuple):
    """C(Q < σ) in ranges of the pair's mean momentum, and the original pairs in each."""

    edges: Array
    asked: Array
    reached: Array
    error: Array
    pairs: Array


class ByMultiplicity(NamedTuple):
    """Fits of N (1 + λ exp(−(QR)^α)) below 5σ, in classes of the number of selected bosons.

    Class i runs from `edges[i]` up to, but without, `edges[i + 1]`. R is in fm. `pairs` counts the
    original ones with Q < σ, and a class with too few of them has NaN.
    """

    edges: Array
    norm: Array
    strength: Array
    radius: Array
    strength_error: Array
    radius_error: Array
    asked_radius: Array
    pairs: Array


class SpectrumChange(NamedTuple):
    """The bosons in bins of momentum, before and after, and the error of the difference."""

    edges: Array
    before: Array
    after: Array
    error: Array


class Change(NamedTuple):
    """A relative change."""

    value: float
    error: float


class Factor(NamedTuple):
    """What a model was calibrated to: "z" against k for each family, or "crowding" against n."""

    name: str
    at: Array
    curves: dict[str, Array]


def audit(task: Task, momenta: Array, request: Request, classes: Array | None) -> Sums:
    """The sums that compare the new `momenta` with the task's. Errors come from whole events."""
    old, new = (
        Pairs.of(close_pairs(task, p, request, PEAK_EDGES).sum(axis=1))
        for p in (task.momenta, momenta)
    )
    asked = old.close + request.correlation.typical.strength * old.overlap
    w, rows = task.weights, np.flatnonzero(task.selected >= 0)
    sums = Sums(events=len(w), bosons=len(rows), held=len(rows) - (task.free >= 0).sum())
    sums |= {"pairs": w @ old.close, "asked": w @ asked, "reached": w @ new.close}
    # A range in which no pair arrived still has the Poisson variance of those that should have.
    sums["peak_variance"] = w**2 @ (new.close - asked) ** 2
    sums["peak_floor"] = w**2 @ (asked - old.close)
    sums["profile"] = profile_of(task, request)
    if classes is not None:
        sums |= _class_sums(task, old, new, request.correlation.typical, classes)

    event, both = np.arange(len(w)).repeat(task.bosons), (task.momenta[rows], momenta[rows])
    axes = 2 if request.axis == "beam" else 3
    sizes = [np.sqrt(np.einsum("ik,ik->i", p[:, :axes], p[:, :axes])) for p in both]
    sums |= _spectrum_sums(sizes[0], sizes[1], w[event])
    before, after = (w * np.bincount(event, k, len(w)) for k in sizes)
    sums["momentum"] = _moments(before, after - before)
    if request.axis == "beam":
        sums["flow"] = _flow_sums(both[0], both[1], event, w)
    return sums


def _class_sums(
    task: Task, old: Pairs, new: Pairs, asked: Correlation, classes: Array
) -> dict[str, Array]:
    """What `fits_of` needs. R is the geometric mean over the axes, and differs between events."""
    inside = np.searchsorted(classes, task.bosons, "right") == np.arange(len(classes) + 1)[:, None]
    w, close = inside * task.weights, old.close.sum(axis=1)
    miss = new.by_q - peak_fit.asked_curve(asked) * old.by_q
    radius = HBAR_C * np.exp(np.log(task.inverses).mean(axis=1))
    return {
        "by_q": np.array([w @ old.by_q, w @ new.by_q]),
        "by_q_covariance": (w[:, None, :] ** 2 * miss.T) @ miss,
        "by_class": np.array([inside @ close, w @ close, w @ (close * radius)]),
        "asked_by_class": w @ (old.close + asked.strength * old.overlap),
    }


def _moments(before: Array, change: Array) -> Array:
    return np.array([before.sum(), before @ before, change.sum(), change @ change])


def _spectrum_sums(before: Array, after: Array, weights: Array) -> dict[str, Array]:
    old, new = (np.searchsorted(SPECTRUM_EDGES, k) for k in (before, after))
    bins, crossing = len(SPECTRUM_EDGES) + 1, weights**2 * (old != new)
    variance = np.bincount(old, crossing, bins) + np.bincount(new, crossing, bins)
    counts = [np.bincount(place, weights, bins) for place in (old, new)]
    return {"spectrum": np.array([*counts, variance])}


def _flow_sums(before: Array, after: Array, event: Array, weights: Array) -> Array:
    """v₂ is proportional to Σ cos 2(φ_i − φ⁰_j), with j over the other bosons as they were."""
    old, new = (
        (p[:, 0] + 1j * p[:, 1]) ** 2 / np.maximum(p[:, 0] ** 2 + p[:, 1] ** 2, 1e-300)
        for p in (before, after)
    )
    size = len(weights)
    total = np.bincount(event, old.real, size) + 1j * np.bincount(event, old.imag, size)
    others = np.conj(total[event] - old)
    was, change = (weights * np.bincount(event, (u * others).real, size) for u in (old, new - old))
    return _moments(was, change)


def peak_of(sums: Sums) -> Peak:
    pairs = sums["pairs"] + np.zeros(len(PEAK_EDGES) + 1)
    error = np.sqrt(np.maximum(sums["peak_variance"], sums["peak_floor"]))
    per_pair = 1 / np.where(pairs > 0, pairs, np.nan)
    values = (x * per_pair for x in (sums["asked"], sums["reached"], error))
    return Peak(np.array([0, *PEAK_EDGES, np.inf]), *values, pairs)  # type: ignore[call-arg]


def fits_of(sums: Sums, asked: Correlation, classes: Array | None) -> ByMultiplicity | None:
    if classes is None or "by_q" not in sums or not asked.strength:
        return None
    pairs, weighted, radii = sums["by_class"]
    counts = zip(*sums["by_q"], sums["by_q_covariance"], strict=True)
    fits = np.array([peak_fit.fitted(before, after, c, asked) for before, after, c in counts])
    norm, strength, radius, *errors = np.where(pairs >= _FEW_PAIRS, fits.T, np.nan)
    wanted, edges = radii / np.where(weighted, weighted, np.nan), np.array([2, *classes, np.inf])
    return ByMultiplicity(
        edges, norm, strength, radius * wanted, errors[0], errors[1] * wanted, wanted, pairs
    )


def norms_of(sums: Sums, fits: ByMultiplicity | None) -> Array:
    """The fits' N, averaged over the pairs in each range of k; 1 where there is no fit."""
    if fits is None:
        return np.ones(len(PEAK_EDGES) + 1)
    asked = np.abs(sums["asked_by_class"]) + 1e-300
    return np.asarray(np.nan_to_num(fits.norm, nan=1.0) @ asked / asked.sum(axis=0))


def spectrum_of(sums: Sums) -> SpectrumChange:
    before, after, variance = sums["spectrum"] + np.zeros((3, len(SPECTRUM_EDGES) + 1))
    return SpectrumChange(np.array([0, *SPECTRUM_EDGES, np.inf]), before, after, np.sqrt(variance))


def change_of(sums: Sums, name: str) -> Change | None:
    """The change of the mean "momentum" or the "flow". It is None if the events had none."""
    before, before_variance, change, variance = sums[name] + np.zeros(4)
    if not before > (_SIGNIFICANT * math.sqrt(before_variance) if name == "flow" else 0):
        return None
    return Change(float(change / before), float(math.sqrt(variance) / before))


def misses(sums: Sums, asked: Correlation, classes: Array | None) -> Iterator[str]:
    """Warn where the events differ, beyond their noise, from the asked peak or the old spectrum."""
    peak, fits = peak_of(sums), fits_of(sums, asked, classes)
    wanted = peak.asked * norms_of(sums, fits)
    missed = np.abs(peak.reached - wanted) > np.maximum(_PEAK_TOLERANCE, _SIGNIFICANT * peak.error)
    parts = [
        f"{peak.reached[i]:.2f} ± {peak.error[i]:.2f} instead of {wanted[i]:.2f} at {range_name(i)}"
        for i in np.flatnonzero(missed).tolist()
    ]
    if parts:
        yield f"{MISSED_PEAK}. By the pair's mean momentum, it is {', '.join(parts)}"
    if fits is not None and (parts := list(_missed_fits(fits, asked.strength))):
        yield f"{MISSED_FIT}: {'; '.join(parts)}"
    for name, what, tolerance in (
        ("momentum", "mean momentum", _SPECTRUM_TOLERANCE),
        ("flow", "elliptic flow v₂", _FLOW_TOLERANCE),
    ):
        change = change_of(sums, name)
        if change and abs(change.value) > max(tolerance, _SIGNIFICANT * change.error):
            yield f"the bosons' {what} changed by {change.value:+.1%}"


def _missed_fits(fits: ByMultiplicity, strength: float) -> Iterator[str]:
    for i, radius in enumerate(fits.asked_radius.tolist()):
        parts = [
            f"{name} = {value:.2f} ± {error:.2f} instead of {asked:.2f}{unit}"
            for name, unit, value, error, asked, tolerance in (
                ("λ", "", fits.strength[i], fits.strength_error[i], strength, _STRENGTH_TOLERANCE),
                ("R", " fm", fits.radius[i], fits.radius_error[i], radius, _RADIUS_TOLERANCE),
            )
            if abs(value - asked) > max(tolerance * asked, _SIGNIFICANT * error)
        ]
        if parts:
            yield f"{' and '.join(parts)} with {class_name(fits.edges, i)} bosons"


def class_name(edges: Array, index: int) -> str:
    low, high = edges[index], edges[index + 1] - 1
    return f"{low:.0f}+" if high == math.inf else f"{low:.0f}" + f"–{high:.0f}" * int(high > low)


def range_name(index: int) -> str:
    if index == len(PEAK_EDGES):
        return f"over {PEAK_EDGES[-1]:g} GeV"
    return f"{PEAK_EDGES[index - 1] if index else 0:g}–{PEAK_EDGES[index]:g} GeV"


def peak_table(peak: Peak, norms: Array) -> list[str]:
    rows = [
        f"{range_name(i):>14}{peak.asked[i]:8.2f}{norms[i]:7.2f}"
        f"{peak.reached[i]:8.2f} ± {peak.error[i]:.2f}"
        for i in np.flatnonzero(peak.pairs > 0).tolist()
    ]
    header = f"{'k':>14}{'asked':>8}{'N':>7}{'reached':>15}"
    title = "C(Q < σ) by the pair's mean momentum k. It should reach asked × N."
    return [title, header, *rows] if rows else []


def fit_table(fits: ByMultiplicity | None) -> list[str]:
    if fits is None or not np.isfinite(fits.norm).any():
        return []
    rows = [
        f"{class_name(fits.edges, i):>14}{fits.norm[i]:8.2f}"
        f"{fits.strength[i]:7.2f} ± {fits.strength_error[i]:.2f}"
        f"{fits.radius[i]:7.2f} ± {fits.radius_error[i]:.2f}{fits.asked_radius[i]:9.2f}"
        for i in np.flatnonzero(np.isfinite(fits.norm)).tolist()
    ]
    header = f"{'bosons':>14}{'N':>8}{'λ':>14}{'R (fm)':>14}{'asked R':>9}"
    return ["Fits of the peak, by the event's number of selected bosons.", header, *rows]
