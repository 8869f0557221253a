"""Checking a matrix, and splitting it into blocks whose permanents multiply."""

import itertools
import math
from typing import Any

import numpy as np

from mcbe._support.checks import Array, MethodError, real_array
from mcbe._support.jit import inner_kernel, kernel

# The most particles in one matrix. A dense one of this size takes 3 GB.
MAX_PARTICLES = 20_000
# A block of a sparse matrix is made dense only up to this size. Only `annealed` takes larger ones.
MAX_DENSE = 4000
# A matrix may be this asymmetric, as single precision leaves it. W feels only the square.
_ROUNDING = 1e-5

# Links below this, relative to the diagonal, are too weak to show in a double. A permutation
# that leaves a cluster must also return, so their effect is of second order: 1e-20 a pair.
ROUNDING_LINK = 1e-10


def check_size(n: int) -> None:
    if n > MAX_PARTICLES:
        raise ValueError(f"n = {n:,} is beyond the limit of {MAX_PARTICLES:,} identical particles")


def is_sparse(matrix: Any) -> bool:
    return type(matrix).__module__.startswith("scipy.sparse")


def checked_matrix(matrix: Any, *, keep_sparse: bool = False, hermitian: bool = False) -> Any:
    """Return a finite, exactly symmetric copy, or say what is wrong.

    It is dense and real, unless the caller can take it sparse or complex `hermitian`.
    """
    if is_sparse(matrix):
        _check_shape(matrix.shape)
        if not keep_sparse or matrix.dtype.kind == "c" or not matrix.diagonal().all():
            return checked_matrix(dense(matrix, "this use"), hermitian=hermitian)
        return _checked_sparse(matrix)
    if isinstance(matrix, np.ndarray | list) and np.ndim(matrix[:1]) == 2:
        check_size(len(matrix))
    imaginary, matrix = None, _as_numbers(matrix)
    if hermitian and _has_phases(matrix):
        matrix, imaginary = np.real(matrix), real_array("the matrix", np.imag(matrix))
    A = real_array("the matrix", matrix)
    if A.shape == (0,):
        return A.reshape(0, 0)
    _check_shape(A.shape)
    i, k = _symmetrise(A)
    if i >= 0:
        raise ValueError(_asymmetric(A, i, k))
    if imaginary is None:
        return A
    root = np.sqrt(np.abs(A.diagonal()))
    if (wrong := np.abs(imaginary + imaginary.T) > _ROUNDING * np.outer(root, root)).any():
        i, k = np.argwhere(wrong)[0]
        raise ValueError(f"a complex matrix must be Hermitian, but A[{i}, {k}] ≠ conj A[{k}, {i}]")
    imaginary = (imaginary - imaginary.T) / 2
    return A + 1j * imaginary if imaginary.any() else A


def _as_numbers(matrix: Any) -> Any:
    """Other libraries' numbers, such as SymPy's, hide from NumPy that they are complex."""
    try:
        array = np.asanyarray(matrix)
        return array.astype(complex) if array.dtype == object else matrix
    except (TypeError, ValueError):  # `real_array` explains what is wrong.
        return matrix


def _has_phases(matrix: Any) -> bool:
    try:
        return bool(np.iscomplexobj(matrix) and np.imag(matrix).any())
    except ValueError:  # `real_array` explains a ragged list.
        return False


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"the matrix must be square, got shape {shape}; "
            "mcbe.correlation_matrix makes one from momenta"
        )
    check_size(shape[0])


def _asymmetric(A: Any, i: int, k: int) -> str:
    return (
        f"the matrix must be symmetric, but A[{i}, {k}] = {A[i, k]:.12g} "
        f"and A[{k}, {i}] = {A[k, i]:.12g}"
    )


def _checked_sparse(matrix: Any) -> Any:
    from scipy import sparse

    A = sparse.csr_array(matrix, dtype=float)
    if not np.isfinite(A.data).all():
        raise ValueError("the matrix must be finite, but has NaN or infinity")
    gap, root = (A - A.T).tocoo(), np.sqrt(np.abs(A.diagonal()))
    if (wrong := np.abs(gap.data) > _ROUNDING * root[gap.row] * root[gap.col]).any():
        raise ValueError(_asymmetric(A, gap.row[wrong][0], gap.col[wrong][0]))
    return A - gap.tocsr() / 2


def dense(A: Any, user: str) -> Array:
    if is_sparse(A) and A.shape[0] > MAX_DENSE:
        raise MethodError(
            f"{user} needs a dense matrix, and a sparse one is made dense only up to "
            f"n = {MAX_DENSE:,}; use method='auto' or 'annealed' in mcbe.estimate"
        )
    return np.asarray(A.toarray() if is_sparse(A) else A)


def require_nonnegative(A: Any, user: str) -> None:
    if A.dtype.kind == "c" or A.min() < 0:
        kind = "complex" if A.dtype.kind == "c" else "negative"
        raise MethodError(
            f"{user} needs entries ≥ 0, and this matrix has {kind} ones; "
            "use method='auto', or 'sequential', 'tempered', 'exact' or 'naive'"
        )


@inner_kernel
def _symmetrise(A: Array) -> tuple[int, int]:
    """Average away rounding differences; return the first pair that differs by more."""
    for i in range(len(A)):
        for k in range(i):
            if A[i, k] != A[k, i]:
                scale = math.sqrt(abs(A[i, i])) * math.sqrt(abs(A[k, k]))
                if abs(A[i, k] - A[k, i]) > _ROUNDING * max(abs(A[i, k]), scale):
                    return k, i
                A[i, k] = A[k, i] = 0.5 * A[i, k] + 0.5 * A[k, i]
    return -1, -1


@kernel
def components(A: Array, epsilon: float) -> tuple[Array, Array]:
    """Clusters linked by |A_ik| > ε √|A_ii A_kk|: all indices by cluster, and where each starts."""
    work = np.zeros((3, len(A) + 1), np.int64)
    clusters = _search(A, epsilon, np.empty(len(A)), work)
    return work[0, :-1], work[1, : clusters + 1]


@inner_kernel
def _search(A: Array, epsilon: float, root: Array, work: Array) -> int:
    """`components` in the first two rows of `work`, which start as zeros. Return how many."""
    n, order, starts, seen = len(A), work[0], work[1], work[2]
    for i in range(n):
        root[i] = math.sqrt(abs(A[i, i]))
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
    return clusters


@kernel
def submatrix(A: Array, indices: Array) -> Array:
    block = np.empty((len(indices), len(indices)), np.float64)
    for i in range(len(indices)):
        for k in range(len(indices)):
            block[i, k] = A[indices[i], indices[k]]
    return block


def _relative(A: Any) -> Any:
    """Each |A_ik| / √|A_ii A_kk| of a sparse matrix."""
    scale = np.abs(A.diagonal()) ** -0.5
    return abs(A).multiply(scale).multiply(scale[:, None]).tocoo()


def block_of(A: Any, indices: Array) -> Any:
    if len(indices) == A.shape[0]:
        return A
    if is_sparse(A):
        return A[indices][:, indices]
    return A[indices[:, None], indices]


def split(A: Any, epsilon: float = 0.0) -> list[Array]:
    """The sorted indices of each block, smallest block first."""
    if is_sparse(A):
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(_relative(A) > max(epsilon, ROUNDING_LINK), directed=False)[1]
        order, starts = np.argsort(labels), np.append(0, np.cumsum(np.bincount(labels)))
    else:
        # A kernel that allocates takes three times as long to compile, and every run begins here.
        sizes, work = np.abs(A) if A.dtype.kind == "c" else A, np.zeros((3, len(A) + 1), np.int64)
        clusters = _search(sizes, max(epsilon, ROUNDING_LINK), np.empty(len(A)), work)
        order, starts = work[0], work[1, : clusters + 1]
    edges = starts.tolist()
    return sorted((np.sort(order[a:b]) for a, b in itertools.pairwise(edges)), key=len)


def cut_strength(A: Any, blocks: list[Array]) -> float:
    """Σ A_ik² / (A_ii A_kk) over the pairs that `blocks` separates: about the shift in ln W."""
    label = np.empty(A.shape[0], int)
    for number, indices in enumerate(blocks):
        label[indices] = number
    if is_sparse(A):
        links = _relative(A)
        return math.fsum(links.data[label[links.row] < label[links.col]] ** 2)
    root = np.sqrt(np.abs(np.diag(A)))
    cut = (label[:, None] < label) & (A != 0)
    return math.fsum(np.abs(A[cut] / np.outer(root, root)[cut]) ** 2)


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
