"""What a run of `symmetrise` did to the events: sums over chunks, and the figures that follow."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.close_pairs import OVERLAP, PAIRS, close_pairs
from mcbe._inclusion.symmetrising.task import Request, Task
from mcbe._support.checks import Array

# In GeV, between the ranges of a pair's mean momentum, and between the bins of the spectrum.
PEAK_EDGES = np.array([0.2, 0.4, 0.8, 1.6])
SPECTRUM_EDGES = 0.05 * 2.0 ** np.arange(0, 9.5, 0.5)
# A change is reported if it exceeds both its tolerance and this many errors. With a dozen figures
# in each run, noise alone then gives a warning in under one run of a hundred.
_SIGNIFICANT = 3.5
_PEAK_TOLERANCE, _SPECTRUM_TOLERANCE, _FLOW_TOLERANCE = 0.05, 0.02, 0.03
MISSED_PEAK = "the peak C(Q < σ) misses 1 + λA²"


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


def audit(task: Task, momenta: Array, request: Request) -> Sums:
    """The sums that compare the new `momenta` with the task's. Errors come from whole events."""
    old, new = (
        close_pairs(task, p, request, PEAK_EDGES).sum(axis=1) for p in (task.momenta, momenta)
    )
    asked = old[..., PAIRS] + request.correlation.typical.strength * old[..., OVERLAP]
    w, rows = task.weights, np.flatnonzero(task.selected >= 0)
    sums = Sums(events=len(w), bosons=len(rows), held=len(rows) - (task.free >= 0).sum())
    sums |= {"pairs": w @ old[..., PAIRS], "asked": w @ asked, "reached": w @ new[..., PAIRS]}
    # A range in which no pair arrived still has the Poisson variance of those that should have.
    sums["peak_variance"] = w**2 @ (new[..., PAIRS] - asked) ** 2
    sums["peak_floor"] = w**2 @ (asked - old[..., PAIRS])

    event, both = np.arange(len(w)).repeat(task.bosons), (task.momenta[rows], momenta[rows])
    axes = 2 if request.axis == "beam" else 3
    sizes = [np.sqrt(np.einsum("ik,ik->i", p[:, :axes], p[:, :axes])) for p in both]
    sums |= _spectrum_sums(sizes[0], sizes[1], w[event])
    before, after = (w * np.bincount(event, k, len(w)) for k in sizes)
    sums["momentum"] = _moments(before, after - before)
    if request.axis == "beam":
        sums["flow"] = _flow_sums(both[0], both[1], event, w)
    return sums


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


def spectrum_of(sums: Sums) -> SpectrumChange:
    before, after, variance = sums["spectrum"] + np.zeros((3, len(SPECTRUM_EDGES) + 1))
    return SpectrumChange(np.array([0, *SPECTRUM_EDGES, np.inf]), before, after, np.sqrt(variance))


def change_of(sums: Sums, name: str) -> Change | None:
    """Of the mean "momentum" or the "flow"; None if the events had no significant one."""
    before, before_variance, change, variance = sums[name] + np.zeros(4)
    if not before > (_SIGNIFICANT * math.sqrt(before_variance) if name == "flow" else 0):
        return None
    return Change(float(change / before), float(math.sqrt(variance) / before))


def misses(sums: Sums) -> Iterator[str]:
    """Where the events differ, beyond their noise, from the asked peak and the old spectrum."""
    peak = peak_of(sums)
    missed = np.abs(peak.reached - peak.asked) > np.maximum(
        _PEAK_TOLERANCE, _SIGNIFICANT * peak.error
    )
    parts = [
        f"{peak.reached[i]:.2f} ± {peak.error[i]:.2f} for {peak.asked[i]:.2f} at {range_name(i)}"
        for i in np.flatnonzero(missed).tolist()
    ]
    if parts:
        yield f"{MISSED_PEAK}: {', '.join(parts)}"
    for name, what, tolerance in (
        ("momentum", "mean momentum", _SPECTRUM_TOLERANCE),
        ("flow", "elliptic flow v₂", _FLOW_TOLERANCE),
    ):
        change = change_of(sums, name)
        if change and abs(change.value) > max(tolerance, _SIGNIFICANT * change.error):
            yield f"the bosons' {what} changed by {change.value:+.1%}"


def range_name(index: int) -> str:
    if index == len(PEAK_EDGES):
        return f"over {PEAK_EDGES[-1]:g} GeV"
    return f"{PEAK_EDGES[index - 1] if index else 0:g}–{PEAK_EDGES[index]:g} GeV"


def peak_table(peak: Peak) -> list[str]:
    rows = [
        f"{range_name(i):>14}{peak.asked[i]:8.2f}{peak.reached[i]:8.2f} ± {peak.error[i]:.2f}"
        for i in np.flatnonzero(peak.pairs > 0).tolist()
    ]
    return [f"{'C(Q < σ) at k':>14}{'asked':>8}{'reached':>9}", *rows] if rows else []
