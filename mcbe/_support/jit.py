"""The one way that kernels are compiled, and a few instructions that Numba lacks."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mcbe._support.checks import Array
from mcbe._support.dispatch import Kernel

_CACHE_LINE = 64  # bytes
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL while running.

    Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    """
    return Kernel(function, _OPTIONS)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can skip its arrays' atomic reference counts."""
    return Kernel(function, _OPTIONS | {"_nrt": False})


def inline(function: Callable[..., Any]) -> Any:
    """A small inner kernel that LLVM copies into its callers."""
    return Kernel(function, _OPTIONS | {"_nrt": False, "forceinline": True})


@intrinsic
def trailing_zeros(context: Any, value: Any) -> Any:
    """How many of an integer's lowest bits are zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return value(value), build


@intrinsic
def leading_zeros(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return value(value), build


@intrinsic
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
