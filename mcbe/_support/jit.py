"""The one way that kernels are compiled, and a few instructions that Numba lacks.

A kernel runs in one of three ways, with the same results up to rounding:

- Usually it goes through `dispatch`, which compiles it in half the time that Numba would take.
- It goes through Numba's plain `njit` if the private names that `dispatch` needs have changed, or
  if MCBE_PLAIN_JIT=1 asks for that.
- It runs as Python under NUMBA_DISABLE_JIT=1. NumPy then does the arithmetic, and unlike Numba it
  does not widen small integers. So a kernel converts those itself wherever they could overflow.
"""

import os
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mcbe._support import compiler_events, plain
from mcbe._support.checks import Array

# The bytes in a cache line, on every common processor.
_CACHE_LINE = 64
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def _chosen_way() -> Callable[[Callable[..., Any], dict[str, Any]], Any]:
    if numba.config.DISABLE_JIT:
        return plain.interpreted
    if os.environ.get("MCBE_PLAIN_JIT", "") not in ("", "0"):
        return plain.compiled
    try:
        from mcbe._support.dispatch import Kernel

        Kernel(lambda: None, _OPTIONS)
    except (ImportError, AttributeError, TypeError):
        return plain.compiled
    return Kernel


_make = _chosen_way()
compiler_events.listen()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL while running.

    Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    """
    return _make(function, _OPTIONS)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can skip its arrays' atomic reference counts."""
    return _make(function, _OPTIONS | {"_nrt": False})


def inline(function: Callable[..., Any]) -> Any:
    """A small inner kernel that LLVM copies into its callers."""
    return _make(function, _OPTIONS | {"_nrt": False, "forceinline": True})


def instruction(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with a `twin` that does the same in Python when the compiler is off."""
    return (lambda _: twin) if numba.config.DISABLE_JIT else intrinsic


@instruction(
    lambda value: type(value)((int(value) & -int(value)).bit_length() - 1 if value else 64)
)
def trailing_zeros(context: Any, value: Any) -> Any:
    """How many of a 64-bit integer's lowest bits are zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return value(value), build


@instruction(lambda value: type(value)(64 - (int(value) % 2**64).bit_length()))
def leading_zeros(context: Any, value: Any) -> Any:
    """How many of a 64-bit integer's highest bits are zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return value(value), build


@instruction(lambda left, right: tuple(map(np.uint64, divmod(int(left) * int(right), 2**64))))
def wide_product(context: Any, left: Any, right: Any) -> Any:
    """The upper and the lower word of the product of two unsigned words."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        halves = [builder.trunc(x, word) for x in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return numba.types.UniTuple(numba.uint64, 2)(numba.uint64, numba.uint64), build


@kernel
def aligned_zeros(rows: int, columns: int, kind: Any) -> Array:
    """Zeros whose rows start on cache lines, so that no vector load straddles two.

    The columns are rounded up to a multiple of sixteen.
    """
    columns = (columns + 15) & ~15
    store = np.zeros(rows * columns + 16, kind)
    skip = (-np.int64(store.ctypes.data) % _CACHE_LINE) // store.itemsize
    return store[skip : skip + rows * columns].reshape(rows, columns)
