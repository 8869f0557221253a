"""The weights behind an estimate, kept for those who study them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array, MethodError

# A run may keep this many numbers, which is 2 GB.
MOST_KEPT = 2**28

# Takes a proposal's points to x, y and ln |integrand| there.
Locate = Callable[[Array, np.random.Generator], tuple[Array, Array, Array]]

_keeping: ContextVar[bool] = ContextVar("keeping", default=False)


class Weighed(NamedTuple):
    """A batch of weights, and the points that gave them as columns. No `signs` means all +1."""

    log_weights: Array
    signs: Array | None = None
    points: Array | None = None


@dataclass(frozen=True, eq=False)
class Draws:
    """The samples behind one block's estimate, from `estimate(..., keep=True)`.

    Attributes
    ----------
    log_weights, signs
        ln |w| and the sign, ±1, of each weight w. The block's W is the plain mean of `signs *
        exp(log_weights)`. Both are None for `mcmc`, which averages no weights.
    groups
        An integer for each sample. Samples in different groups are independent, so the error comes
        from the scatter between groups. For most methods a group is a single sample. It is one
        random scramble of the Sobol points for `importance` around the saddle, and one chain for
        `mcmc`.
    x, y
        The points, of shape (samples, n), in the coordinates that `Integrand` has for this block.
        For `mcmc` they are the draws of its chains. They are None for the methods whose samples are
        no such points, and under the Wick rotation.
    log_density
        The logarithm of the proposal's density q at those points. A weight is the integrand I(x, y)
        over q, and the mean of f/q estimates the integral of any other function f.
    """

    log_weights: Array | None
    signs: Array | None
    groups: Array
    x: Array | None = None
    y: Array | None = None
    log_density: Array | None = None

    def scaled(self, log_factors: Array) -> Draws:
        """Return these draws with each weight multiplied by a factor, and q divided by it."""
        density = None if self.log_density is None else self.log_density - log_factors
        return replace(self, log_weights=self.log_weights + log_factors, log_density=density)


@contextmanager
def keeping(wanted: bool) -> Iterator[None]:
    token = _keeping.set(wanted)
    try:
        yield
    finally:
        _keeping.reset(token)


def is_keeping() -> bool:
    return _keeping.get()


class Keeper:
    """Collects a run's batches, if the user has asked for them."""

    def __init__(self, samples: int, locate: Locate | None, seed: int) -> None:
        self._wanted, self._batches = is_keeping(), list[Weighed]()
        self._samples, self._locate, self._seed = samples, locate, seed

    def needed(self, batch: Weighed) -> Weighed:
        """The batch without its points, unless they are kept."""
        return batch if self._wanted else batch._replace(points=None)

    def add(self, batch: Weighed) -> None:
        if not self._wanted:
            return
        each = 3 + (0 if batch.points is None else len(batch.points))
        if self._samples * each > MOST_KEPT:
            raise MethodError(
                f"keep=True would store {self._samples:,} samples of {each} numbers, and the limit "
                f"is {MOST_KEPT:,} numbers; ask for fewer samples"
            )
        self._batches.append(batch)

    def draws(self, period: float = math.inf) -> Draws | None:
        """Samples a `period` apart belong to one group."""
        if not self._wanted:
            return None
        log_weights = np.concatenate([batch.log_weights for batch in self._batches])
        signs = np.concatenate(
            [np.ones(len(b.log_weights)) if b.signs is None else b.signs for b in self._batches]
        )
        # A weight of zero may come with the sign 0, and any other size is a factor.
        with np.errstate(divide="ignore"):
            log_weights = log_weights + np.log(np.abs(signs))
        groups = np.arange(len(signs)) % int(min(period, len(signs)))
        found = Draws(log_weights, np.where(signs < 0, -1, 1), groups)
        if self._locate is None:
            return found
        points = np.hstack([batch.points for batch in self._batches if batch.points is not None])
        x, y, log_integrand = self._locate(points, np.random.default_rng(self._seed))
        return replace(found, x=x, y=y, log_density=log_integrand - log_weights)


def joined(parts: list[Draws]) -> Draws:
    """The draws of independent runs as one, with their groups numbered through."""
    starts = np.cumsum([0] + [part.groups.max() + 1 for part in parts[:-1]])
    parts = [replace(p, groups=p.groups + start) for p, start in zip(parts, starts, strict=True)]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return Draws(*(None if own[0] is None else np.concatenate(own) for own in columns))  # type: ignore[arg-type]
