"""How far a user's matrix lay from the symmetric one that takes its place."""

import warnings
from typing import Any

import numpy as np

from mcbe._matrix.blocks import checked_matrix, is_sparse
from mcbe._support.checks import Array

# The matrices are compared over about this many entries at a time, to need little memory.
_ENTRIES = 1 << 16
# W feels only the square of an asymmetry, so one below this is too slight to show in a double.
_VISIBLE = 1e-10


def asymmetry_notes(given: Any, A: Any) -> tuple[str, ...]:
    """A warning if `checked_matrix` had to change `given` noticeably to make A."""
    if (skew := _asymmetry(given, A)) <= _VISIBLE:
        return ()
    return (
        f"the matrix is asymmetric by up to {skew:.1g}; the results are those of its symmetric "
        "part (A + A†)/2",
    )


def checked_with_warning(given: Any, *, hermitian: bool = False) -> Array:
    """`checked_matrix`, for a function whose result has no place for that note. It is raised."""
    A: Array = checked_matrix(given, hermitian=hermitian)
    for text in asymmetry_notes(given, A):
        warnings.warn(text, stacklevel=3)
    return A


def _asymmetry(given: Any, A: Any) -> float:
    """The largest |given_ik − conj given_ki|, where A is `checked_matrix(given)`.

    It is relative to √|A_ii A_kk|, or to |A_ik| where that is larger.
    """
    if is_sparse(given):
        moved = (given.tocsr() != type(given.tocsr())(A)).tocoo()
        if not moved.nnz:
            return 0.0
        pairs = moved.row, moved.col
        return _largest(np.asarray(given.tocsr()[pairs]).ravel(), A, *pairs)
    given, largest = np.asarray(given), 0.0
    step = max(_ENTRIES // max(len(A), 1), 1)
    for start in range(0, len(A), step):
        rows = given[start : start + step]
        if rows.dtype.kind not in "fc":
            rows = rows.astype(complex)
        if (moved := rows != A[start : start + step]).any():
            i, k = np.nonzero(moved)
            largest = max(largest, _largest(rows[i, k], A, start + i, k))
    return largest


def _largest(entries: Array, A: Any, i: Array, k: Array) -> float:
    root, means = np.sqrt(np.abs(A.diagonal())), A[i, k]
    scale = np.maximum(root[i] * root[k], np.maximum(np.abs(means), np.abs(entries)))
    return 2 * float((np.abs(entries - means) / scale).max())
