"""The part of a sweep's look-ahead that couples the columns: one loop in the softest modes.

If the rows still to come drew their columns independently, the counts would have the covariance
C = D − PᵀP, with D their mean on the diagonal. The plain look-ahead takes the columns as
independent, as if C were D. In a few smooth directions V the difference is large, and nearly
Gaussian: a set of free columns f gains exp(−½ yᵀ (C⁻¹ − D⁻¹) y), where y = Vᵀ(f − D1).
"""

from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import kernel

MODES, KEPT = 32, 16
# No direction counts as stiffer than this share of independent columns' variance.
_LEAST_SHARE = 0.02


class SoftModes(NamedTuple):
    """After row t, used columns whose `vectors` sum to x gain exp(−|x·forms[t] − centres[t]|²)."""

    vectors: Array
    forms: Array
    centres: Array

    @classmethod
    def none(cls) -> "SoftModes":
        return cls(*(np.empty((0,) * axes, np.float32) for axes in (2, 3, 2)))

    @classmethod
    def of(cls, P: Array) -> "SoftModes":
        """For a doubly stochastic matrix in the sweep's order of rows and columns."""
        n = len(P)
        # Slow waves along the order, and a few columns, smoothed towards the leading modes.
        V = np.cos(np.outer(np.arange(n) + 0.5, np.arange(MODES)) * np.pi / n)
        V[:, MODES // 2 :] = P[np.linspace(0, n - 1, MODES // 2).astype(int)].T
        for _ in range(6):
            V = np.linalg.qr(P.T @ (P @ V) + 0.01 * V)[0]
        PV = P @ V

        def later(terms: Array) -> Array:
            return np.concatenate([np.cumsum(terms[:0:-1], axis=0)[::-1], 0 * terms[:1]])

        D = later((P @ (V[:, :, None] * V[:, None]).reshape(n, -1)).reshape(n, MODES, MODES))
        whitening = np.linalg.inv(np.linalg.cholesky(D + 1e-6 * np.eye(MODES)))
        overlap = whitening @ later(PV[:, :, None] * PV[:, None]) @ whitening.swapaxes(1, 2)
        mu, directions = (x[..., -KEPT:] for x in np.linalg.eigh(overlap))
        mu = np.clip(mu, 0, 1 - _LEAST_SHARE)
        forms = np.sqrt(mu / (1 - mu) / 2)[..., None] * (directions.swapaxes(1, 2) @ whitening)
        centres = np.einsum("trk,tk->tr", forms, V.sum(axis=0) - later(PV))
        return cls(
            *(np.ascontiguousarray(x, np.float32) for x in (V, forms.swapaxes(1, 2), centres))
        )


@kernel
def rescore(
    modes: SoftModes, t: int, sums: Array, parent: Array, column: Array, score: Array, size: int,
    new_sums: Array, gains: Array,
) -> None:  # fmt: skip
    """Multiply each extension's score by its gain, and keep both that and its sum of vectors."""
    for c in range(size):
        for k in range(MODES):
            new_sums[c, k] = sums[parent[c], k] + modes.vectors[column[c], k]
    y, centres = new_sums[:size] @ modes.forms[t], modes.centres[t]
    for c in range(size):
        level = np.float32(0)
        for r in range(KEPT):
            level += (y[c, r] - centres[r]) ** 2
        gains[c] = np.exp(-min(level, np.float32(80)))
        score[c] *= gains[c]
