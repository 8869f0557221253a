"""Families of events for `mcbe.study`.

A *random family* is any callable `family(n, rng)` that returns an n × n matrix, or a pair of the
matrix and its exact ln W. Its `name`, or failing that its `__name__`, labels it. The first four
below are such callables, so `Uniform()(20, rng)` is a matrix. A family can also be given outright:
as a matrix, a list of matrices, or the `Events` of a file.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcbe import known
from mcbe._matrix.correlation import correlation_matrix
from mcbe._support.checks import Array, count, positive

__all__ = ["Constant", "Events", "Exponential", "Gaussian", "Uniform", "demo_event", "demo_momenta"]


@dataclass(frozen=True)
class Uniform:
    """Momenta in one dimension, uniform on (0, width), with σ = 1/√2.

    The width 2 gives the paper's ensemble. A larger one weakens the correlation.
    """

    width: float = 2.0

    def __post_init__(self) -> None:
        positive("width", self.width)

    @property
    def name(self) -> str:
        return "paper" if self.width == 2 else f"uniform {self.width:g}"

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        return correlation_matrix(rng.uniform(0, self.width, n), 0.5**0.5)


@dataclass(frozen=True)
class Gaussian:
    """Momenta from a standard normal distribution in `d` dimensions, with this `sigma`."""

    d: int = 3
    sigma: float = 0.7

    def __post_init__(self) -> None:
        count("d", self.d)
        positive("sigma", self.sigma)

    @property
    def name(self) -> str:
        return f"gaussian {self.d}d {self.sigma:g}"

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        return correlation_matrix(rng.standard_normal((n, int(self.d))), self.sigma)


@dataclass(frozen=True)
class Exponential:
    """A_ik = exp(−|x_i − x_k|), with each x uniform on (0, spread).

    W is known at any n, so a call returns the pair of the matrix and its ln W.
    """

    spread: float = 10.0

    def __post_init__(self) -> None:
        positive("spread", self.spread)

    @property
    def name(self) -> str:
        return f"exponential {self.spread:g}"

    def __call__(self, n: int, rng: np.random.Generator) -> tuple[Array, float]:
        x = rng.uniform(0, self.spread, n)
        return correlation_matrix(x, 0.5, alpha=1), known.exponential(x)


@dataclass(frozen=True)
class Constant:
    """Every pair of particles has the same correlation c.

    W is known at any n, so a call returns the pair of the matrix and its ln W.
    """

    c: float = 0.5

    def __post_init__(self) -> None:
        if positive("c", self.c) > 1:
            raise ValueError(f"c must be at most 1, got {self.c!r}")

    @property
    def name(self) -> str:
        return f"constant {self.c:g}"

    def __call__(self, n: int, rng: np.random.Generator) -> tuple[Array, float]:
        return (1 - self.c) * np.eye(n) + self.c, known.constant(n, self.c)


@dataclass(frozen=True, eq=False)
class Events:
    """The events of a file, each as the matrix of one species. `mcbe.study` reads them.

    An event's n is its number of these bosons. Events with fewer than two weigh 1, and are left
    out.

    Parameters
    ----------
    file
        Anything that `mcbe.read_events` takes or returns.
    sigma, metric, alpha, strength
        As in `mcbe.correlation_matrix`, with sigma in GeV.
    species, direct
        As in `mcbe.weigh`, but one species only.
    first
        Read only this many events from the start of the file.
    """

    file: Any
    sigma: Any
    _: KW_ONLY
    species: str | int = "pi+"
    direct: bool | str = False
    metric: str = "invariant"
    alpha: float = 2.0
    strength: float = 1.0
    first: int | None = None


def demo_momenta() -> Array:
    """The π⁺ of the real event of `mcbe demo`: a pp collision at 13 TeV, from Pythia 8.

    Returns
    -------
    numpy.ndarray
        One row of (px, py, pz, E) in GeV for each pion.

    Examples
    --------
    >>> mcbe.families.demo_momenta().shape
    (28, 4)
    """
    path = Path(__file__).parent / "_data" / "pythia_pions.csv"
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if line[0] != "#"]
    return np.loadtxt(lines, delimiter=",", skiprows=1)


def demo_event(sigma: float = 0.2) -> Array:
    """The correlation matrix of `demo_momenta`, with the invariant metric and σ in GeV.

    Returns
    -------
    numpy.ndarray
        A matrix, for `mcbe.estimate` or as a family of `mcbe.study`.

    Examples
    --------
    >>> round(mcbe.estimate(mcbe.families.demo_event(), "exact").value, 2)
    151.39
    """
    return np.asarray(correlation_matrix(demo_momenta(), sigma, metric="invariant"))
