"""Which terms of the series are kept, how many they are, and where each is stored.

A term is a list of powers α, one for each mode. It is kept if |α| ≤ n and Σ α_k w_k ≤ L, where
w_k = −ln |μ_k| is the mode's price and L the cutoff. Terms that differ only in the power of the
softest mode make a *run*. Runs are stored in the order of their lowest degree, and in whole
*octets*: groups of eight doubles, which the processor multiplies at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mcbe._integral.series.octets import OCTET
from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# Prices are rounded down to whole multiples of 1/this, so that rounding never drops a term.
_CENTS = 2.0**30


class Size(NamedTuple):
    """How much there is to store. A link joins a run to the one with a power lowered by 1."""

    runs: int
    octets: int
    links: int
    terms: int


class Layout(NamedTuple):
    """Tables of the runs, and then of their links.

    Run r has the links from `links[r]` to `links[r + 1]`.
    """

    start: Array
    length: Array
    degree: Array
    sign: Array
    links: Array
    source: Array  # where the lower run starts
    mode: Array
    power: Array


def prices(mu: Array, cutoff: float) -> tuple[Array, int]:
    """The whole-number prices of the modes that appear in any kept term, and the cutoff."""
    whole = np.floor(-np.log(mu) * _CENTS).astype(np.int64)
    budget = math.ceil(cutoff * _CENTS)
    return whole[: max(np.count_nonzero(whole <= budget), 1)], budget


def size(mu: Array, cutoff: float, n: int, most: int) -> Size:
    """Count the kept terms, but stop soon after `most` octets."""
    return Size(*_count(*prices(mu, cutoff), n, most))


def layout(mu: Array, signs: Array, cutoff: float, n: int, counted: Size) -> Layout:
    """`signs` are those of the modes in `mu`."""
    start, length, degree, sign, links = np.zeros((5, counted.runs + 1), np.int32)
    mode, power = np.zeros((2, counted.links), np.int16)
    made = Layout(start, length, degree, sign, links, np.zeros_like(mode, np.int32), mode, power)
    _lay_out(*prices(mu, cutoff), signs, n, made, np.zeros((3, counted.runs + 1), np.int64))
    return made


@kernel
def _count(price: Array, budget: int, n: int, most: int) -> tuple[int, int, int, int]:
    """Walk through the runs depth first, as lists of modes in rising order."""
    chosen, kinds = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    runs = octets = links = terms = degree = 0
    while octets <= most:
        length = min(budget // max(price[0], 1) if price[0] else n, n - degree) + 1
        runs, links, terms = runs + 1, links + kinds[degree], terms + length
        octets += (length + OCTET - 1) // OCTET
        mode = max(chosen[degree], 1)
        while degree == n or mode == len(price) or price[mode] > budget:
            if degree == 0:
                return runs, octets, links, terms
            budget += price[chosen[degree]]
            mode, degree = chosen[degree] + 1, degree - 1
        kinds[degree + 1] = kinds[degree] + (mode != chosen[degree])
        chosen[degree + 1], degree, budget = mode, degree + 1, budget - price[mode]
    return runs, octets, links, terms


@kernel
def _lay_out(price: Array, budget: int, signs: Array, n: int, to: Layout, work: Array) -> None:
    """Make the runs breadth first. A run's children raise its last mode, or a later one.

    The child by mode k is run `children[r] + k`. So lowering mode q in that child gives the
    child by k of the run that lowering q in r gives. Until the end, `source` holds run numbers.
    """
    left, last, children = work[0], work[1], work[2]
    left[0], last[0], to.sign[0], to.start[0] = budget, 1, 1, OCTET
    runs, link = 1, 0
    for r in range(len(left) - 1):
        to.length[r] = min(left[r] // max(price[0], 1) if price[0] else n, n - to.degree[r]) + 1
        to.start[r + 1] = to.start[r] + (to.length[r] + OCTET - 1) // OCTET * OCTET
        children[r] = runs - last[r]
        for k in range(last[r], len(price) if to.degree[r] < n else 0):
            if price[k] > left[r]:
                break
            power = 1
            for old in range(to.links[r], to.links[r + 1]):
                if to.mode[old] == k:
                    power += to.power[old]
                else:
                    to.source[link] = children[to.source[old]] + k
                    to.mode[link], to.power[link] = to.mode[old], to.power[old]
                    link += 1
            to.source[link], to.mode[link], to.power[link] = r, k, power
            link += 1
            left[runs], last[runs], to.degree[runs] = left[r] - price[k], k, to.degree[r] + 1
            to.sign[runs] = to.sign[r] if signs[k] > 0 else -to.sign[r]
            runs += 1
            to.links[runs] = link
    for link in range(len(to.source)):
        to.source[link] = to.start[to.source[link]]
