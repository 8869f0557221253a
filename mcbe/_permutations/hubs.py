"""Hubs: particles with many faint links to particles that have few links themselves.

The methods that go row by row read P_ik as the chance that row i takes column k. That picture lets
a particle's row and its column choose independently. At the centre of a star they cannot: if the
row takes a leaf's column, that same leaf must take the centre's. So P overrates all the cycles
through a hub, by as much as its number of leaves, and a few underrated terms carry much of W.
"""

from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array

# A particle is a hub if P overrates it by this factor. Smaller errors show in the weights' scatter,
# and particles of physical events seldom come near it.
_HUB = 4.0
# No hub's cycles are taken to close more seldom than this, so that its odds stay finite.
_LEAST_CLOSING = 1e-6


class Hubs(NamedTuple):
    """`closing` is the chance that a cycle which leaves a hub returns; elsewhere it is 1."""

    closing: Array
    found: bool

    @classmethod
    def of(cls, P: Array) -> "Hubs":
        """Row j spreads over about 1/s_j columns, where s_j = Σ_i P_ji².

        A cycle that leaves k for j has to come back from one of those, which has about the chance
        P_jk/s_j. So row k, which sums to 1, is really worth P_kk + Σ_(j≠k) P_kj²/s_j.
        """
        own, spread = P.diagonal(), np.einsum("ik,ik->i", P, P)
        inverse = 1 / np.maximum(spread, 1 / len(P))
        returning = np.einsum("ik,ik,k->i", P, P, inverse) - own * own * inverse
        worth = own + np.maximum(returning, _LEAST_CLOSING)
        closing, hubs = np.ones(len(P)), worth < 1 / _HUB
        closing[hubs] = (worth - own)[hubs] / (1 - own[hubs])
        return cls(closing, bool(hubs.any()))
