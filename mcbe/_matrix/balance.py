"""A first, rough scaling, for matrices whose entries span more than Sinkhorn's scaling can bear."""

import math
from typing import Any

import numpy as np

from mcbe._matrix.blocks import MAX_DENSE, dense, is_sparse
from mcbe._support.checks import MethodError

# Sinkhorn's scaling starts from the diagonal. It copes while no entry is this many times larger.
_WIDEST_RATIO = 1e30
# Entries between this and its inverse can be multiplied in threes without leaving the doubles.
_LARGEST = 1e100
# After the scaling, a smaller entry adds nothing that a double could show, and would overflow 1/√.
_NOTHING = 1e-150


def balanced(A: Any) -> tuple[Any, float]:
    """B = DAD and ln(per A / per B). For an ordinary matrix they are A itself and 0.

    Otherwise no entry of B is much above 1, and those of the largest term of its permanent are
    near 1. This D is the dual solution of the assignment problem for ln |A|. It is rounded to
    powers of two, so that scaling rounds nothing.
    """
    entries = A.data if is_sparse(A) else A
    large = np.abs(entries).max() if A.dtype.kind == "c" else max(entries.max(), -entries.min())
    small = np.abs(A.diagonal()).min() or np.abs(entries[entries != 0]).min()
    if large < _LARGEST and small > max(1 / _LARGEST, large / _WIDEST_RATIO):
        return A, 0.0
    if (n := A.shape[0]) > MAX_DENSE:
        raise MethodError(
            f"the entries run from {small:.1g} to {large:.1g}, which is too wide a range above "
            f"n = {MAX_DENSE:,}; scale the rows and columns first"
        )
    from scipy.optimize import linear_sum_assignment

    A = dense(A, "scaling")
    with np.errstate(divide="ignore"):
        logs = np.rint(np.log2(np.abs(A)))
    _, partner = linear_sum_assignment(logs, maximize=True)
    matched, columns = logs[np.arange(n), partner], np.zeros(n)
    for _ in range(n):  # Bellman and Ford's iteration, until logs_ik ≤ rows_i + columns_k.
        rows = matched - columns[partner]
        columns, last = (logs - rows[:, None]).max(axis=0), columns
        if (columns == last).all():
            break
    powers = ((rows + columns) // 2).astype(np.int32)
    shift = -np.add.outer(powers, powers)
    B = np.ldexp(A.real, shift)
    if A.dtype.kind == "c":
        B = B + 1j * np.ldexp(A.imag, shift)
    B[np.abs(B) < _NOTHING] = 0
    return B, 2 * math.log(2) * int(powers.sum())
