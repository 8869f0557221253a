"""Summing a sample's weights, and judging what is left of the sample. All in one stream."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._inclusion.weighing.event_weight import Row
from mcbe._inclusion.weighing.normalisation import ClassSums, Normalisation
from mcbe._sampling.tally import VERY_HEAVY, Tally
from mcbe._support.checks import Array, ignored

# A few events may dominate if the effective size is below this share of the sample.
_SMALL_SHARE = 0.6
# They do if it is also below this number, under which errors are themselves uncertain.
_FEW = 100
# Below this share they dominate a sample of any size.
_LEAST_SHARE = 0.02
_ADVICE = (
    "; select direct pions, normalise, lower sigma or strength, or use mcbe symmetrise, which "
    "needs no weights"
)


def _blocks(rows: Iterable[Row]) -> Iterator[tuple[Array, ...]]:
    """Arrays of n, ln W, its error, the reliable flag and the generator's weight."""
    remaining = iter(rows)
    while block := [row[1:] for row in itertools.islice(remaining, 4096)]:
        n, *others = np.array(block, float).T
        yield n.astype(int), *others


def class_sums(rows: Iterable[Row]) -> ClassSums:
    before, after = defaultdict[int, Tally](Tally), defaultdict[int, Tally](Tally)
    for n, log_weight, _, _, generator in _blocks(rows):
        for value in np.unique(n).tolist():
            add_weights(before[value], 0.0, generator[n == value])
            add_weights(after[value], log_weight[n == value], generator[n == value])
    columns = [list(before), [tally.count for tally in before.values()]]
    for tallies in before.values(), after.values():
        columns += [[t.log_mean + math.log(t.count) for t in tallies], [t.sign for t in tallies]]  # type: ignore[misc]
    return ClassSums(*map(np.array, columns))


def add_weights(tally: Tally, log_weight: Array | float, generator: Array) -> None:
    with np.errstate(divide="ignore"):
        tally.add(log_weight + np.log(np.abs(generator)), np.sign(generator))


@dataclass(frozen=True)
class Summary:
    """How usable the weighted sample is, with the generator's weights counted."""

    events: int
    ess: float
    pareto_k: float | None
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        rows: Iterable[Row],
        normalisation: Normalisation,
        rtol: float | None,
        doubts: Iterable[str],
        samples: int | None = None,
    ) -> "Summary":
        rtol = rtol or math.inf
        tally, bosons, unreliable, missed, worst, analytic = Tally(), 0, 0, 0, 0.0, 0
        for n, log_weight, error, reliable, generator in _blocks(rows):
            missed, worst = missed + int((error > rtol).sum()), np.fmax.reduce(error, initial=worst)
            analytic += int(np.isnan(error).sum())
            offsets = np.array([normalisation.offsets.get(value, 0.0) for value in n.tolist()])
            add_weights(tally, log_weight - offsets, generator)
            bosons, unreliable = bosons + n.sum(), unreliable + int((reliable == 0).sum())
        warnings = [*doubts, *normalisation.warnings, *sample_warnings(tally)]
        if not bosons:
            found = (
                "no event has any of the selected bosons" if tally.count else "there are no events"
            )
            warnings.append(found)
        if unreliable:
            warnings.append(f"the weights of {unreliable:,} events are unreliable")
        if missed:
            warnings.append(
                f"the target rtol = {rtol:.3g} was missed in {missed:,} events; "
                f"the largest error is {worst:.3g}"
            )
        if samples is not None and not worst:
            warnings += ignored(
                ["samples"], "no weight was sampled; choose a sampling method, such as sis"
            )
        if analytic:
            warnings.append(f"the weights of {analytic:,} events are approximations without errors")
        return cls(tally.count, tally.ess, tally.pareto_k(), tuple(warnings))

    def __str__(self) -> str:
        k = "needs 100 distinct weights" if self.pareto_k is None else f"{self.pareto_k:.2f}"
        head = f"events: {self.events:,}, effective sample size: {self.ess:,.1f}, Pareto k: {k}"
        return "\n  - ".join([head, *self.warnings])


def sample_warnings(tally: Tally, advise: bool = True) -> list[str]:
    """Whether a few events dominate."""
    found, k = [], tally.pareto_k()
    advice = _ADVICE if advise else ""
    if tally.ess < max(min(_SMALL_SHARE * tally.count, _FEW), _LEAST_SHARE * tally.count):
        size = f"{tally.ess:.3g} of {tally.count:,}"
        found.append(f"a few events dominate: the effective sample size is {size}{advice}")
    if k is not None and k > VERY_HEAVY.k and tally.largest_share() > VERY_HEAVY.share:
        heavy = f"the weights' tail is heavy (Pareto k = {k:.2f}), so errors will be too small"
        found.append(heavy + ("" if found else advice))
    return found
