"""Taking a decayed π⁰, η or K⁰_S as if the generator had left it stable."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._particles import particles
from mcbe._particles.event import DECAYED, PI0
from mcbe._support.checks import Array

# If the daughters' squared mass misses the meson's by this share, some are not in the file, or
# their momenta are rounded too coarsely to move them as one body.
_MASS_TOLERANCE = 0.5
_SIGNS = np.array([-1.0, -1.0, -1.0, 1.0])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b) @ _SIGNS)


def _sums(p: Array, owner: Array, size: int) -> Array:
    return np.column_stack([np.bincount(owner, column, size) for column in p.T])


class Undecayed(NamedTuple):
    """`batch` has each meson in the place of its first daughter, and lacks the other daughters.

    The other fields count in the rows of the `original`.
    """

    batch: Batch
    original: Batch
    kept: Array  # which rows are in `batch`
    heads: Array  # each meson's first daughter
    daughters: Array
    owner: Array  # for each daughter, its meson's place in `heads`

    @classmethod
    def of(cls, batch: Batch, species: Sequence[int]) -> "Undecayed":
        """Put the decayed mesons of these species in the place of their daughters.

        Where one of the species decays into another, only the parent is taken.
        """
        code, width = batch.origin("decayed_pdg"), batch.origin("decayed_width")
        outer = (code == np.array(species)[:, None]).any(axis=0)
        inner = batch.origin("decayed_pion") if PI0 in species else -1
        label = np.where(outer, batch.origin("decayed_label"), inner)
        rows = np.flatnonzero(label >= 0)
        keys = label[rows] * len(batch.starts) + np.searchsorted(batch.starts, rows, "right")
        _, first, owner = np.unique(keys, return_index=True, return_inverse=True)
        heads, p = rows[first], _sums(batch.momenta[rows], owner, len(first))
        codes = np.where(outer[heads], code[heads], PI0)
        whole = (
            np.abs(_dot(p, p) / particles.each(particles.mass, codes) ** 2 - 1) < _MASS_TOLERANCE
        )
        heads, daughters = heads[whole], rows[whole[owner]]
        owner = (np.cumsum(whole) - 1)[owner[whole[owner]]]

        kept = np.ones(len(code), bool)
        kept[daughters], kept[heads] = False, True
        pdg, momenta, narrowest = (
            batch.pdg.copy(),
            batch.momenta.copy(),
            batch.origin("ancestor_width").copy(),
        )
        between = np.where(outer[heads], np.inf, particles.each(particles.width, code[heads]))
        pdg[heads], momenta[heads] = codes[whole], p[whole]
        narrowest[heads] = np.minimum(width[heads], between)
        primary = batch.origin("primary").copy()
        primary[heads] = np.isinf(narrowest[heads])
        origins = batch.origins | {"primary": primary, "ancestor_width": narrowest}
        seen = replace(
            batch,
            starts=np.append(0, np.cumsum(kept))[batch.starts],
            pdg=pdg[kept],
            momenta=momenta[kept],
            origins={name: x[kept] for name, x in origins.items() if name not in DECAYED},
        )
        return cls(seen, batch, kept, heads, daughters, owner)

    def gathered(self, momenta: Array) -> Array:
        """The momenta of `batch`, from new ones for the `original`."""
        found = momenta.copy()
        found[self.heads] = _sums(momenta[self.daughters], self.owner, len(self.heads))
        return np.asarray(found[self.kept])

    def carried(self, momenta: Array) -> Array:
        """The momenta of the `original`, from new ones for `batch`.

        The daughters v of a meson that went from p to p′ get that boost. With s = p + p′,

            v → v − 2 (v·s / s²) s + 2 (v·p / p²) p′.
        """
        found, places = self.original.momenta.copy(), np.cumsum(self.kept)[self.heads] - 1
        old, new = self.batch.momenta[places], momenta[places]
        found[self.kept] = momenta
        found[self.heads] = self.original.momenta[self.heads]
        moved = (old != new).any(axis=1)[self.owner]
        rows, owner = self.daughters[moved], self.owner[moved]
        v, p, q = found[rows], old[owner], new[owner]
        s = p + q
        v = v + 2 * (
            (_dot(v, p) / _dot(p, p))[:, None] * q - (_dot(v, s) / _dot(s, s))[:, None] * s
        )
        # Rounding grows with the square of the Lorentz factor, so the sum is set right again.
        found[rows] = v + (new - _sums(v, owner, len(new)))[owner] * (v[:, 3:] / q[:, 3:])
        return found
