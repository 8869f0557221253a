"""One population's unbiased estimate of W: sequential Monte Carlo (Del Moral, 2004) on a `Tilt`."""

import math
from typing import NamedTuple

import numpy as np

from mcbe._integral.sequential.fields import Block, Population, draw_block
from mcbe._integral.sequential.means import ROWS, fill_means, panels
from mcbe._integral.sequential.tilt import Tilt
from mcbe._support.chain_random import new_stream
from mcbe._support.checks import Array
from mcbe._support.lanes import LANES


class Factor(NamedTuple):
    """N = LL† in blocks of rows. `earlier` has each block's columns to the left of its triangle."""

    log_scale: float
    blocks: list[Block]
    earlier: list[Array]

    @classmethod
    def of(cls, tilt: Tilt, order: Array) -> "Factor":
        n, L = len(order), tilt.factor(order)
        offsets = tilt.offsets[order].astype(np.float32)
        # Larger blocks read the histories less often, and smaller ones have smaller triangles.
        size, blocks, earlier = LANES if n < 400 else 2 * LANES, [], []
        for first in range(0, n, size):
            rows = slice(first, first + size)
            real, imaginary = (np.array(x[rows, rows], np.float32) for x in (L.real, L.imag))
            blocks.append(Block(first, real, imaginary, offsets[rows]))
            left = L[rows, int(np.argmax(L[rows].any(axis=0))) : first]
            earlier.append(panels(left))
        return cls(tilt.log_scale, blocks, earlier)

    @property
    def n(self) -> int:
        return self.blocks[-1].first + len(self.blocks[-1].offsets)

    def run(self, size: int, rng: np.random.Generator) -> tuple[float, float]:
        """ln |W| from a population of this size, and its members' mean sign, which has W's."""
        rows = 2 * size + -2 * size % ROWS
        means = np.zeros((2, 2 * LANES, rows // 2 + LANES), np.float32)
        workspace = np.empty((ROWS, LANES), np.float32)
        members = Population(
            np.zeros((rows, self.n | 1), np.float32),  # An odd length spreads rows over the cache.
            np.ones(size, np.float32),
            np.empty(size, np.int64),
            np.empty((2, size), np.int64),
            new_stream(rng),
        )
        log_value = self.log_scale
        for block, left in zip(self.blocks, self.earlier, strict=True):
            fill_means(left, block.first, members.history, means, workspace)
            fields = means[:, : len(block.offsets)]
            log_value += draw_block(block, fields[0], fields[1], members)
            if log_value == -math.inf:
                return log_value, 0.0
        weights = members.weights.astype(float)
        if not (total := weights.sum()):
            return -math.inf, 0.0
        return log_value + math.log(abs(total) / size), total / np.abs(weights).sum()
