"""Independent scrambles of Sobol points, in interleaved strata.

SciPy supplies the sequence. Its own scrambling costs more than a whole run of `importance`, so the
points get the hashed Owen scrambling of Burley (J. Comput. Graph. Tech. 9(4), 1) here.
"""

import functools
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel
from mcbe._support.stopping import untimed

# The most points of one scramble. A longer run takes more scrambles.
MAX_POINTS = 2**24
_WORD = np.uint32


@inline
def _reverse(x: np.uint32) -> np.uint32:
    x = _WORD((x >> 16) | (x << 16))
    x = _WORD((x >> 8) & 0x00FF00FF | (x & 0x00FF00FF) << 8)
    x = _WORD((x >> 4) & 0x0F0F0F0F | (x & 0x0F0F0F0F) << 4)
    x = _WORD((x >> 2) & 0x33333333 | (x & 0x33333333) << 2)
    return _WORD((x >> 1) & 0x55555555 | (x & 0x55555555) << 1)


@functools.cache
def _directions(dimension: int, bits: int) -> Array:
    """The direction numbers with their bits reversed, read off the steps of SciPy's Gray code."""
    with untimed():
        from scipy.stats import qmc

    engine, rows = qmc.Sobol(dimension, scramble=False, bits=30), []
    seen = list(engine.random(2))
    for bit in range(bits):
        if bit == 1:
            seen = [seen[1], engine.random(1)[0]]
        elif bit:
            engine.fast_forward((1 << bit) - 1 - engine.num_generated)
            seen = list(engine.random(2))
        before, after = (np.array(seen) * 2**32).astype(np.uint32)
        rows.append([int(f"{word:032b}"[::-1], 2) for word in (before ^ after).tolist()])
    return np.array(rows, np.uint32).T.copy()


class Scrambles(NamedTuple):
    """Sample i belongs to scramble i % S, and to the stratum that `pattern` gives its turn i // S.

    Each stratum of each scramble runs through the sequence from its start. Each scramble enters
    the pattern at a random place, so that any number of samples is unbiased.
    """

    directions: Array
    seeds: Array  # (stratum, dimension, scramble)
    offsets: Array
    pattern: Array

    @classmethod
    def of(
        cls,
        dimension: int,
        scrambles: int,
        samples: int,
        pattern: tuple[int, ...],
        rng: np.random.Generator,
    ) -> "Scrambles":
        bits = max((samples // scrambles).bit_length(), 12)
        seeds = rng.integers(2**32, size=(max(pattern) + 1, dimension, scrambles), dtype=np.uint32)
        return cls(
            _directions(dimension, bits),
            seeds,
            rng.integers(len(pattern), size=scrambles),
            np.array(pattern),
        )


@kernel
def _places(scrambles: Scrambles, first: int, size: int) -> Array:
    """Rows of each sample's stratum, its scramble, and its index in that stratum's sequence."""
    offsets, pattern = scrambles.offsets, scrambles.pattern
    length, found = len(pattern), np.empty((3, size), np.int64)
    earlier = np.zeros((2 * length + 1, len(scrambles.seeds)), np.int64)  # turns of each stratum
    for turn in range(2 * length):
        for kind in range(earlier.shape[1]):
            earlier[turn + 1, kind] = earlier[turn, kind] + (pattern[turn % length] == kind)
    for s in range(size):
        turn, own = divmod(first + s, len(offsets))
        rounds, place = divmod(turn, length)
        kind = pattern[(place + offsets[own]) % length]
        in_round = earlier[place + offsets[own], kind] - earlier[offsets[own], kind]
        found[0, s], found[1, s], found[2, s] = kind, own, rounds * earlier[length, kind] + in_round
    return found


@inline
def _scrambled(x: np.uint32) -> float:
    """Laine and Karras's hash, in which a bit changes only higher ones, on the reversed word."""
    x = _WORD(x ^ x * _WORD(0x6C50B47C))
    x = _WORD(x ^ x * _WORD(0xB82F1E52))
    x = _WORD(x ^ x * _WORD(0xC7AFE638))
    x = _WORD(x ^ x * _WORD(0x8D22F6E6))
    return float((_reverse(x) + 0.5) * 2.0**-32)  # A coordinate of exactly 0 has no quantile.


@kernel
def points(scrambles: Scrambles, first: int, size: int) -> tuple[Array, Array]:
    """Samples from `first` on: their coordinates, of shape (dimension, size), and strata."""
    directions, seeds, places = (
        scrambles.directions,
        scrambles.seeds,
        _places(scrambles, first, size),
    )
    strata, owner, index = places[0], places[1], places[2]
    low, high, span = np.full(len(seeds), 1 << 62), np.zeros(len(seeds), np.int64), 1
    for s in range(size):
        low[strata[s]], high[strata[s]] = (
            min(low[strata[s]], index[s]),
            max(high[strata[s]], index[s]),
        )
        span = max(span, high[strata[s]] - low[strata[s]] + 1)
    plain, words = np.zeros((len(seeds), span), np.uint32), np.empty(size, np.uint32)
    u = np.empty((len(directions), size))
    for d in range(len(directions)):
        for kind in range(len(seeds)):  # The scrambles share the plain sequence.
            for i in range(low[kind], high[kind] + 1):
                word = _WORD(0)
                for bit in range(directions.shape[1]):
                    word ^= directions[d, bit] * _WORD(i >> bit & 1)
                plain[kind, i - low[kind]] = word
        for s in range(size):
            stratum = np.uint64(strata[s])
            words[s] = (
                plain[stratum, np.uint64(index[s] - low[stratum])]
                + seeds[stratum, d, np.uint64(owner[s])]
            )
        for s in range(size):
            u[d, s] = _scrambled(words[s])
    return u, strata
