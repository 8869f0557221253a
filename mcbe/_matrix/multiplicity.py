"""A correlation whose σ depends on the event's multiplicity."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np

from mcbe._matrix.correlation import Correlation
from mcbe._support.checks import Array

# The multiplicity at which σ is quoted.
PIVOT = 20


@dataclass(frozen=True)
class PowerLaw:
    """σ(n) = sigma · (n/pivot)^power."""

    sigma: Any
    power: float
    pivot: float

    def __call__(self, n: int) -> Array:
        return np.asarray(np.multiply(self.sigma, (n / self.pivot) ** self.power))


@dataclass(frozen=True)
class TabulatedLaw:
    """σ(n) from its values at some n, and a power of n between them."""

    sizes: Array
    sigmas: Array

    def __call__(self, n: int) -> Array:
        if not self.sizes[0] <= n <= self.sizes[-1]:
            raise ValueError(
                f"sigma was stored only for n from {self.sizes[0]} to {self.sizes[-1]}"
            )
        right = int(np.searchsorted(self.sizes, n))
        if self.sizes[right] == n:
            return np.asarray(self.sigmas[right])
        (low, high), (first, second) = (
            self.sizes[right - 1 : right + 1],
            self.sigmas[right - 1 : right + 1],
        )
        return np.asarray(first * (second / first) ** (math.log(n / low) / math.log(high / low)))


# A function of n is stored at every n up to 1,000, and then in steps of 2%.
_STORED_SIZES = np.unique([*range(2, 1000), *np.geomspace(1000, 1e6, 350).round().astype(int)])


@dataclass(frozen=True)
class EventCorrelation:
    """A `Correlation` whose σ may be a function of the event's number of selected bosons."""

    typical: Correlation
    law: Callable[[int], Any] | None

    @classmethod
    def checked(cls, sigma: Any, metric: str, alpha: float, strength: float) -> EventCorrelation:
        law = sigma if callable(sigma) else None
        typical = Correlation.checked(law(PIVOT) if law else sigma, metric, alpha, strength)
        typical.arguments(3)
        return cls(typical, law)

    def at(self, n: int) -> Correlation:
        if self.law is None or n < 2:
            return self.typical
        try:
            return Correlation.checked(self.law(n), *astuple(self.typical)[1:])
        except ValueError as error:
            raise ValueError(f"at n = {n}, {error}") from None

    def inverses(self, bosons: Array) -> Array:
        """The three 1/σ of each event, from its number of bosons."""
        if self.law is None:
            return self.typical.arguments(3)[0][None].repeat(len(bosons), axis=0)
        sizes, where = np.unique(bosons, return_inverse=True)
        return np.array([self.at(n).arguments(3)[0] for n in sizes.tolist()]).reshape(-1, 3)[where]

    def stored_law(self) -> dict[str, Any] | None:
        """σ's dependence on n, as JSON."""
        if self.law is None:
            return None
        if isinstance(self.law, PowerLaw):
            return asdict(self.law) | {"sigma": np.asarray(self.law.sigma).tolist()}
        table = self._values(_STORED_SIZES.tolist())
        return {"sizes": list(table), "sigmas": list(table.values())}

    @classmethod
    def restored(cls, settings: dict[str, Any], law: dict[str, Any] | None) -> EventCorrelation:
        sigma = settings["sigma"]
        if law is not None and "power" in law:
            sigma = PowerLaw(**law)
        elif law is not None:
            sigma = TabulatedLaw(np.array(law["sizes"]), np.array(law["sigmas"], float))
        return cls.checked(sigma, settings["metric"], settings["alpha"], settings["strength"])

    def _values(self, sizes: Iterable[int]) -> dict[int, tuple[float, ...]]:
        table = {}
        for n in sizes:
            with contextlib.suppress(ValueError, LookupError):  # It need only serve the events.
                table[n] = self.at(n).sigma
        return table

    def settings(self) -> dict[str, Any]:
        """A function is recorded by its values, which also shows a change on resuming."""
        if self.law is None:
            return asdict(self.typical)
        table = self._values([2, 5, 10, 20, 50, 100, 1000, 10000])
        return asdict(self.typical) | {"sigma_of_n": {str(n): x for n, x in table.items()}}
