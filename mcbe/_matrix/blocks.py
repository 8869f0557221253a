"""Checking a matrix, and splitting it into blocks whose permanents multiply."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from mcbe._support.checks import Array, real_array
from mcbe._support.jit import kernel

MAX_PARTICLES = 4000

# Links below this, relative to the diagonal, are too weak to show in a double. A permutation
# that leaves a cluster must also return, so their effect is of second order: 1e-20 a pair.
ROUNDING_LINK = 1e-10


def check_size(n: int) -> None:
    if n > MAX_PARTICLES:
        raise ValueError(f"n = {n:,} is beyond the limit of {MAX_PARTICLES:,} identical particles")


def checked_matrix(matrix: ArrayLike) -> Array:
    """Return a real, finite, exactly symmetric copy, or say what is wrong."""
    if isinstance(matrix, np.ndarray | list) and np.ndim(matrix[:1]) == 2:
        check_size(len(matrix))
    A = real_array("the matrix", matrix)
    if A.shape == (0,):
        return A.reshape(0, 0)
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(
            f"the matrix must be square, got shape {A.shape}; "
            "mcbe.correlation_matrix makes one from momenta"
        )
    check_size(len(A))
    i, k = _symmetrise(A)
    if i >= 0:
        raise ValueError(
            f"the matrix must be symmetric, but A[{i}, {k}] = {A[i, k]:.12g} "
            f"and A[{k}, {i}] = {A[k, i]:.12g}"
        )
    return A


@kernel
def _symmetrise(A: Array) -> tuple[int, int]:
    """Average away rounding differences; return the first pair that differs by more."""
    root = np.sqrt(np.abs(np.diag(A)))
    for i in range(len(A)):
        for k in range(i):
            if A[i, k] != A[k, i]:
                if abs(A[i, k] - A[k, i]) > 1e-10 * max(abs(A[i, k]), root[i] * root[k]):
                    return k, i
                A[i, k] = A[k, i] = 0.5 * A[i, k] + 0.5 * A[k, i]
    return -1, -1


@kernel
def components(A: Array, epsilon: float) -> tuple[Array, Array]:
    """Clusters linked by |A_ik| > ε √|A_ii A_kk|: all indices by cluster, and where each starts."""
    n = len(A)
    root = np.sqrt(np.abs(np.diag(A)))
    seen = np.zeros(n, np.bool_)
    order = np.empty(n, np.int64)
    starts = np.zeros(n + 1, np.int64)
    head = tail = clusters = 0
    for first in range(n):
        if seen[first]:
            continue
        seen[first] = True
        order[tail] = first
        tail += 1
        while head < tail < n:
            i = order[head]
            head += 1
            for k in range(n):
                if not seen[k] and abs(A[i, k]) > epsilon * root[i] * root[k]:
                    seen[k] = True
                    order[tail] = k
                    tail += 1
        clusters += 1
        starts[clusters] = tail
    return order, starts[: clusters + 1]


@kernel
def submatrix(A: Array, indices: Array) -> Array:
    block = np.empty((len(indices), len(indices)))
    for i in range(len(indices)):
        for k in range(len(indices)):
            block[i, k] = A[indices[i], indices[k]]
    return block


def split(A: Array, epsilon: float = 0.0) -> list[Array]:
    """The sorted indices of each block, smallest block first."""
    order, starts = components(A, max(epsilon, ROUNDING_LINK))
    edges = starts.tolist()
    return sorted((np.sort(order[a:b]) for a, b in itertools.pairwise(edges)), key=len)


def cut_strength(A: Array, blocks: list[Array]) -> float:
    """Σ A_ik² / (A_ii A_kk) over the pairs that `blocks` separates: about the shift in ln W."""
    label = np.empty(len(A), int)
    for number, indices in enumerate(blocks):
        label[indices] = number
    root = np.sqrt(np.abs(np.diag(A)))
    cut = (label[:, None] < label) & (A != 0)
    return math.fsum((A[cut] / np.outer(root, root)[cut]) ** 2)


def matching(A: Array) -> Array | None:
    """A column for each row such that all those entries are non-zero, if there is one."""
    if A.diagonal().all():
        return np.arange(len(A))
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    columns = maximum_bipartite_matching(csr_array(A != 0), perm_type="column")
    return columns.astype(np.int64) if (columns >= 0).all() else None


def supported(A: Array) -> Array:
    """A without the entries that are in no non-zero term, which would stall the scaling."""
    if A.diagonal().all():
        return A
    columns = matching(A)
    if columns is None:
        return np.zeros_like(A)
    from scipy.sparse.csgraph import connected_components

    _, label = connected_components(A[:, columns] != 0, connection="strong")
    return np.where(label[:, None] == label[np.argsort(columns)], A, 0.0)
