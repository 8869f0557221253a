"""How far a user's matrix lay from the symmetric one that takes its place."""

from typing import Any

import numpy as np

from mcbe._matrix.blocks import is_sparse
from mcbe._support.checks import Array

# The matrices are compared over about this many entries at a time, to need little memory.
_ENTRIES = 1 << 16


def asymmetry(given: Any, A: Any) -> float:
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
