"""Turning any generator's weighted events into unweighted ones."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._events.batch import batches
from mcbe._events.selection import MIN_WIDTH, PIONS, Species
from mcbe._events.source import Source
from mcbe._events.writing import files_of, hepmc_output, kind_of, write_events
from mcbe._formats.hepmc.writing import as_text
from mcbe._inclusion.weighing.weigh import DefaultRtol, Weights, weigh
from mcbe._particles.event import Event, trusted
from mcbe._sampling.protocol import Estimator
from mcbe._storage.outputs import claim
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, Seed, choice, positive, recorded_seed
from mcbe._support.display import Shown

ALGORITHMS = ("accept-reject", "metropolis")
# By default this share of the total weight lies above the bound, and becomes repeats.
_ABOVE = 0.05
# The default error of a weight. Noise leaves the distribution as it is, and this much costs about a
# tenth of the effective events.
_RTOL = DefaultRtol(0.3)


@dataclass(frozen=True, eq=False, repr=False)
class Unweighted(Shown):
    """An unweighted sample. Iterating gives its events in input order, with their repeats.

    Attributes
    ----------
    counts
        How many times each input event appears.
    weights
        The `Weights` by which the events were chosen.
    settings
        Everything that decided the sample. `correlate` reads it.
    """

    _shown = ("efficiency", "repeats", "ess")
    counts: Array
    weights: Weights
    settings: dict[str, Any]
    _source: Source = field(repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the sample, which are those of its weights."""
        return self.weights.warnings

    @property
    def efficiency(self) -> float:
        """The share of input events that appear at all."""
        return float(np.count_nonzero(self.counts) / len(self.counts))

    @property
    def repeats(self) -> int:
        """How many output events are copies of the one before."""
        return len(self) - int(np.count_nonzero(self.counts))

    @property
    def ess(self) -> float:
        """The effective number of events. Repeats make it smaller than the sample's length."""
        return float(len(self) ** 2 / max((self.counts**2).sum(), 1))

    @property
    def _files(self) -> list[Path]:
        return self._source.protected

    def __len__(self) -> int:
        return int(self.counts.sum())

    def __iter__(self) -> Iterator[Event]:
        for event, copies in zip(self._source.events(), self.counts.tolist(), strict=True):
            if copies:
                yield from itertools.repeat(trusted(event, weight=1.0), copies)

    def __repr__(self) -> str:
        head = (
            f"{len(self):,} events from {len(self.counts):,}: efficiency {self.efficiency:.1%}, "
            f"{self.repeats:,} repeats, effective size {self.ess:,.0f}"
        )
        return "\n  - ".join([head, *self.weights.warnings])


def unweight(
    events: Any,
    sigma: ArrayLike | Callable[[int], ArrayLike],
    *,
    draws: int | None = None,
    algorithm: str = "accept-reject",
    bound: float | None = None,
    species: Species = PIONS,
    metric: str = "invariant",
    alpha: float = 2.0,
    strength: float = 1.0,
    direct: bool | str = False,
    max_distance: float = 20.0,
    min_width: float = MIN_WIDTH,
    decayed: bool = False,
    method: str | Estimator = "auto",
    samples: int | None = None,
    rtol: float = _RTOL,
    normalise: str | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Unweighted:
    """Keep, drop or repeat whole events in proportion to their weight, so that they need none.

    The weight is W times the generator's own. Any unbiased, positive estimate of W gives the same
    distribution as W itself, so `rtol` is loose by default. The arguments that are not listed here
    are those of `weigh`.

    Parameters
    ----------
    events
        Events as in `weigh`, or a function that returns one event at each call. If the function
        takes `rng=`, it is given a Generator.
    draws
        How often to call that function. Any other input is cut off after this many events.
    algorithm
        "accept-reject" keeps an event with the chance W/bound, and repeats one above the bound
        W/bound times on average. "metropolis" runs a Markov chain over the events. It needs no
        bound and returns as many events as it read, but more of them are repeats.
    bound
        The bound of "accept-reject", in units of the mean weight. By default 5% of the total weight
        lies above it.

    Returns
    -------
    Unweighted
        It never has more effective events than the weights had.

    Raises
    ------
    ValueError
        As `weigh` does. Also for a negative generator weight, and for a `method` that is only an
        approximation, such as "one-loop".

    References
    ----------
    The Metropolis chain is the pseudo-marginal one of Andrieu and Roberts (2009).

    Examples
    --------
    >>> pair = mcbe.Event([211, 211], [[0.1, 0, 0, 0.1717], [0.1, 0, 0, 0.1717]])
    >>> len(mcbe.unweight([pair] * 10, 0.2, rng=1))
    10
    """
    choice("algorithm", algorithm, ALGORITHMS)
    if bound is not None and (positive("bound", bound) < 0.01 or algorithm == "metropolis"):
        raise ValueError("bound is for accept-reject, and must be at least 0.01 of the mean weight")
    seed = recorded_seed(rng)
    weigh_rng, own_rng = np.random.default_rng(seed).spawn(2)
    source = Source.first(events, draws, own_rng, twice=True)
    path = None if output is None else Path(output)
    if path is not None:
        claim(files_of(path), overwrite, source.protected)
    weights = weigh(
        source,
        sigma,
        species=species,
        metric=metric,
        alpha=alpha,
        strength=strength,
        direct=direct,
        max_distance=max_distance,
        min_width=min_width,
        decayed=decayed,
        method=method,
        samples=samples,
        rtol=rtol,
        normalise=normalise,
        jobs=jobs,
        executor=executor,
        rng=weigh_rng,
    )
    relative = _relative(weights)
    if algorithm == "metropolis":
        counts = metropolis(relative, own_rng)
    else:
        bound = bound or _default_bound(relative)
        counts = accept_reject(relative, bound, own_rng)
    settings = weights.settings | stamp("unweighted") | {"algorithm": algorithm, "bound": bound}
    result = Unweighted(counts, weights, settings, source)
    settings |= {"seed": seed, "efficiency": result.efficiency, "repeats": result.repeats}
    if path is not None and kind_of(path) == ".hepmc3":
        with hepmc_output(path, settings) as writer:
            for index, (item, copies) in enumerate(zip(source.items(), counts, strict=True)):
                if copies:
                    header, text = as_text(item, index)
                    for _ in range(copies):
                        writer.unit_weight(header, text)
    elif path is not None:
        write_events(path, batches(result), settings, labels=("source_event", "event_label"))
    return result


def _relative(weights: Weights) -> Array:
    """Each event's weight, the generator's included, over the mean of all."""
    if np.isnan(weights.rel_error).any():
        raise ValueError("unweighting needs unbiased estimates, not an analytic approximation")
    if (weights.generator_weight < 0).any():
        raise ValueError("events with negative generator weights cannot be unweighted; use weigh")
    if not weights.generator_weight.any():
        raise ValueError("there are no events with any weight to unweight")
    with np.errstate(divide="ignore"):
        logs = weights.log_weight + np.log(weights.generator_weight)
    relative = np.exp(logs - logs.max())
    return np.asarray(relative / relative.mean())


def _default_bound(weights: Array) -> float:
    ordered = np.sort(weights)[::-1]
    above = np.cumsum(ordered) - ordered * np.arange(1, len(ordered) + 1)
    return float(max(ordered[np.searchsorted(above, _ABOVE * len(ordered), "right") - 1], 1.0))


def accept_reject(weights: Array, bound: float, rng: np.random.Generator) -> Array:
    """Draw each event's number of copies. Its mean is weight/bound, even above the bound."""
    return np.floor(weights / bound + rng.random(len(weights))).astype(int)


def metropolis(weights: Array, rng: np.random.Generator) -> Array:
    """Each event is proposed once. The current one keeps the estimate that it came in with.

    Proposals must be independent, so they come in random order, however the input is sorted.
    The chain starts at an event drawn by weight, so it needs no burn-in.
    """
    size = len(weights)
    counts = np.zeros(size, int)
    current = int(rng.choice(size, p=weights / math.fsum(weights)))
    for proposed, u in zip(rng.permutation(size).tolist(), rng.random(size).tolist(), strict=True):
        if u * weights[current] < weights[proposed]:
            current = proposed
        counts[current] += 1
    return counts
