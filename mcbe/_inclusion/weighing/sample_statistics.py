"""Normalising a sample's weights, and judging what is left of the sample. All in one stream."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcbe._inclusion.weighing.event_weight import Row
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array

NORMALISATIONS = ("multiplicity", "fit")
_SPARSE = 10


def _blocks(rows: Iterable[Row]) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Arrays of n, ln W, the reliable flag and the generator's weight."""
    remaining = iter(rows)
    while block := [row[1:] for row in itertools.islice(remaining, 4096)]:
        n, log_weight, _, reliable, generator = np.array(block, float).T
        yield n.astype(int), log_weight, reliable, generator


def add_weights(tally: Tally, log_weight: Array | float, generator: Array) -> None:
    with np.errstate(divide="ignore"):
        tally.add(log_weight + np.log(np.abs(generator)), np.sign(generator))


@dataclass(frozen=True)
class Normalisation:
    """ln of what the weights at each multiplicity are divided by."""

    offsets: dict[int, float]
    fit: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, rows: Iterable[Row], kind: str | None) -> "Normalisation":
        if kind is None:
            return cls({})
        before, after = defaultdict[int, Tally](Tally), defaultdict[int, Tally](Tally)
        for n, log_weight, _, generator in _blocks(rows):
            for value in np.unique(n).tolist():
                add_weights(before[value], 0.0, generator[n == value])
                add_weights(after[value], log_weight[n == value], generator[n == value])
        if not before:
            return cls({})
        return cls._by_class(before, after) if kind == "multiplicity" else cls._fit(before, after)

    @classmethod
    def _by_class(cls, before: dict[int, Tally], after: dict[int, Tally]) -> "Normalisation":
        # Negative generator weights can leave a class without a mean; the fit stands in there.
        broken = [n for n in before if before[n].sign * after[n].sign <= 0]
        offsets = cls._fit(before, after).offsets if broken else {}
        offsets |= {n: after[n].log_mean - before[n].log_mean for n in before.keys() - broken}
        sizes = np.array([tally.count for tally in before.values()])
        sparse = sizes[sizes < _SPARSE].sum() / sizes.sum()
        warnings = []
        if sparse > 0.05:
            warnings.append(
                f"{sparse:.0%} of the events share their multiplicity with fewer than {_SPARSE}, "
                "so normalising erases their effect; use more events, or normalise by the fit"
            )
        if broken:
            warnings.append(
                f"generator weights cancel at n = {sorted(broken)}; the fit is used there"
            )
        return cls(offsets, None, tuple(warnings))

    @classmethod
    def _fit(cls, before: dict[int, Tally], after: dict[int, Tally]) -> "Normalisation":
        """c and V such that dividing by c·Vⁿ keeps the total weight and the mean multiplicity."""
        from scipy.optimize import brentq

        n = np.array(list(before))

        def sums(tallies: dict[int, Tally]) -> tuple[Array, Array]:
            logs = [tallies[k].log_mean + math.log(tallies[k].count) for k in before]
            return np.array(logs), np.array([tallies[k].sign for k in before])

        def mean(logs: Array, signs: Array) -> float:
            shares = signs * np.exp(logs - logs.max())
            return float(shares @ n / shares.sum()) if shares.sum() > 0 else math.nan

        (old, old_signs), (new, new_signs) = sums(before), sums(after)

        def excess(log_v: float) -> float:
            return mean(new - n * log_v, new_signs) - mean(old, old_signs)

        log_v = 0.0
        if np.count_nonzero(old_signs) > 1:
            reach = next((r for r in 0.05 * 2.0 ** np.arange(14) if excess(-r) > 0 > excess(r)), 0)
            log_v = brentq(excess, -reach, reach, xtol=1e-13) if reach else math.nan
        if math.isnan(log_v) or math.isnan(excess(log_v)):
            raise ValueError("the weights cannot be normalised: the generator's weights cancel")
        log_c = special.logsumexp(new - n * log_v, b=new_signs) - special.logsumexp(
            old, b=old_signs
        )
        offsets = {k: float(log_c + k * log_v) for k in before}
        return cls(offsets, {"log_c": float(log_c), "V": math.exp(log_v)})

    def apply(self, row: Row) -> float:
        return row.log_raw_weight - self.offsets.get(row.n, 0.0)


@dataclass(frozen=True)
class Summary:
    """How usable the weighted sample is, with the generator's weights counted."""

    events: int
    ess: float
    pareto_k: float | None
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, rows: Iterable[Row], normalisation: Normalisation) -> "Summary":
        tally, bosons, unreliable = Tally(), 0, 0
        for n, log_weight, reliable, generator in _blocks(rows):
            offsets = np.array([normalisation.offsets.get(value, 0.0) for value in n.tolist()])
            add_weights(tally, log_weight - offsets, generator)
            bosons, unreliable = bosons + n.sum(), unreliable + int((reliable == 0).sum())
        warnings = [*normalisation.warnings, *sample_warnings(tally)]
        if not bosons:
            found = (
                "no event has any of the selected bosons" if tally.count else "there are no events"
            )
            warnings.append(found)
        if unreliable:
            warnings.append(f"the weights of {unreliable:,} events are unreliable")
        return cls(tally.count, tally.ess, tally.pareto_k(), tuple(warnings))

    def __str__(self) -> str:
        k = "needs 100 distinct weights" if self.pareto_k is None else f"{self.pareto_k:.2f}"
        head = f"events: {self.events:,}, effective sample size: {self.ess:,.1f}, Pareto k: {k}"
        return "\n  - ".join([head, *self.warnings])


def sample_warnings(tally: Tally) -> list[str]:
    """Whether a few events dominate."""
    found, k = [], tally.pareto_k()
    if tally.ess < max(min(0.6 * tally.count, 100), 0.02 * tally.count):
        found.append(
            f"a few events dominate: the effective sample size is {tally.ess:.3g} of "
            f"{tally.count:,}; select direct pions, normalise, or lower sigma or strength"
        )
    if k is not None and k > 0.7 and tally.largest_share() > 0.02:
        found.append(
            f"the weights' tail is heavy (Pareto k = {k:.2f}), so errors will be too small"
        )
    return found
