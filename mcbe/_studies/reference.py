"""What a study knows of an event beside its runs: the value to compare with, and its saddle."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from mcbe import known
from mcbe._estimate.driver import estimate
from mcbe._estimate.result import Estimate
from mcbe._integral.complex_saddle import saddle_of
from mcbe._matrix.blocks import block_of, checked_matrix, dense, split, supported
from mcbe._support.checks import MethodError
from mcbe.estimators._exact import exact_seconds

# The exact sum is the reference wherever its cost model promises less than this many seconds.
_EXACT_SECONDS = 1.0
# One loop and the gap are found only for blocks up to this size. A larger saddle takes many
# seconds, which nobody asked for.
_LARGEST_SADDLE = 2000
# Where the variance of `naive` must be sampled, this relative error is less than a line's width.
_VARIANCE_RTOL = 0.02
# That variance is a permanent of twice the size. Beyond this n it would dominate a study's time.
_LARGEST_VARIANCE = 100
# The method of a reference that the family itself gave.
CLOSED_FORM = "closed form"


class Reference(NamedTuple):
    log_value: float
    error: float
    method: str


def reference(A: Any, rtol: float, rng: np.random.Generator) -> Reference:
    """ln W by the exact sum, or else the series, or else `auto` at `rtol`."""
    if exact_seconds(np.shape(A)[0]) < _EXACT_SECONDS:
        result = estimate(A, "exact")
    else:
        result = _by_series(A, rtol) or estimate(A, "auto", rtol=rtol, rng=rng)
    if result.sign <= 0:
        raise ValueError("a study needs positive weights, but a family gave W ≤ 0")
    name = "exact" if result.rel_error == 0 else "series" if result.error_is_bound else "auto"
    assert result.rel_error is not None
    return Reference(
        result.log_value, result.rel_error, name + ("" if result.reliable else ", unreliable")
    )


def _by_series(A: Any, rtol: float) -> Estimate | None:
    """The series to the best bound that is quick, if that is within `rtol`."""
    with contextlib.suppress(MethodError):
        result = estimate(A, "series")
        if result.reliable and result.rel_error is not None and result.rel_error <= rtol:
            return result
    return None


def _blocks(A: Any) -> tuple[Any, list[Any]]:
    A = supported(checked_matrix(A, keep_sparse=True, hermitian=True))
    return A, split(A)


def one_loop_and_gap(A: Any) -> tuple[float, float]:
    """ln W at one loop, Eq. (22), and the narrowest gap of any block. NaN where there is none."""
    A, blocks = _blocks(A)
    log_value, gap = 0.0, 1.0
    for indices in blocks:
        if len(indices) == 1:
            log_value += math.log(abs(A[indices[0], indices[0]]))
            continue
        if len(indices) > _LARGEST_SADDLE:
            return math.nan, math.nan
        block = dense(block_of(A, indices), "one-loop")
        try:
            saddle = saddle_of(block if block.imag.any() else block.real.copy())
        except MethodError:
            return math.nan, math.nan
        gap = min(gap, max(saddle.gap, 0.0))
        try:
            log_value += saddle.log_one_loop()
        except MethodError:  # The gap has closed.
            log_value = math.nan
    return log_value, gap


def naive_variance(A: Any, rng: np.random.Generator) -> tuple[float, float]:
    """The relative variance of `naive` times its samples, and the standard error of that.

    `naive` samples each of B blocks apart, N/B times. With v_b for one sample of block b, the
    product has the variance B Σ v_b / N. It is NaN unless A is real and semidefinite.
    """
    A, blocks = _blocks(A)
    blocks = [indices for indices in blocks if len(indices) > 1]
    if A.dtype.kind == "c" or max(map(len, blocks), default=0) > _LARGEST_VARIANCE:
        return math.nan, math.nan
    try:
        parts = [known.naive_variance(block_of(A, b), rtol=_VARIANCE_RTOL, rng=rng) for b in blocks]
    except ValueError:  # A negative eigenvalue, or a permanent out of reach.
        return math.nan, math.nan
    if not all(part.reliable for part in parts):
        return math.nan, math.nan
    error = math.hypot(*((1 + part.value) * part.rel_error for part in parts))
    return len(parts) * sum(part.value for part in parts), len(parts) * error
