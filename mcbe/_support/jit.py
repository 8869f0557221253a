"""The one way that kernels are compiled. The only module that touches Numba's private names."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from mcbe._support.checks import Array
from mcbe._support.clock import pauses, say


class _Pausing(event.Listener):
    """Stops the clocks while Numba compiles a kernel or loads one."""

    def on_start(self, _: Any) -> None:
        pauses.begin()

    def on_end(self, _: Any) -> None:
        pauses.end()


class _Announcing(event.Listener):
    """Says once why nothing seems to happen."""

    said = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("mcbe.")
        if ours and not self.said:
            self.said = True
            say("mcbe is compiling kernels; later runs reuse them.")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compiler_lock", _Pausing())
event.register("numba:compile", _Announcing())


class _ForgivingCache:
    """A kernel's cache on disk, whose every failure means only that it is compiled again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not hasattr(self._cache, "_load_overload"):
                return self._cache.load_overload(signature, context)
            # The public method would first import all of the compiler, for half a second.
            rtsys.initialize(context)
            return self._cache._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(Exception):
                self._cache.flush()  # A new index, so that the next run finds good entries.
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL while running.

    Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    """
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    options |= _NO_C_WRAPPER
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # Neither the install nor the user's cache can be written.
        return numba.njit(**options)(function)
    if hasattr(compiled, "_cache"):
        # This hook imports every package that extends Numba, such as Awkward. No kernel uses one.
        compiled._compilation_chain_init_hook = lambda: None
        _check_contents(compiled._cache)
        compiled._cache = _ForgivingCache(compiled._cache)
    return compiled


def _check_contents(cache: Any) -> None:
    """Store a checksum with each entry: LLVM would crash on damaged machine code, not raise."""
    files = getattr(cache, "_cache_file", None)
    if files is None or not hasattr(files, "_dump"):
        return
    save, load = files.save, files.load

    def checked_save(key: Any, data: Any) -> None:
        packed = files._dump(data)
        save(key, (zlib.crc32(packed), packed))

    def checked_load(key: Any) -> Any:
        if (entry := load(key)) is None:
            return None
        return pickle.loads(entry[1]) if zlib.crc32(entry[1]) == entry[0] else None

    files.save, files.load = checked_save, checked_load


def _has_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


# No kernel is called from C, and that entry would be compiled for nothing.
_NO_C_WRAPPER = {"no_cfunc_wrapper": True} if _has_option("no_cfunc_wrapper") else {}
_UNCOUNTED = {"_nrt": False} if _has_option("_nrt") else {}


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can skip its arrays' atomic reference counts."""
    return kernel(function, **_UNCOUNTED)


def inline(function: Callable[..., Any]) -> Any:
    """A small inner kernel that LLVM copies into its callers."""
    return kernel(
        function, **_UNCOUNTED, **({"forceinline": True} if _has_option("forceinline") else {})
    )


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
def aligned_zeros(rows: int, columns: int) -> Array:
    """Zeros whose rows start on cache lines, so that no vector load straddles two.

    The columns are rounded up to a multiple of eight.
    """
    columns = (columns + 7) & ~7
    store = np.zeros(rows * columns + 8)
    skip = (-np.int64(store.ctypes.data) % 64) // 8
    return store[skip : skip + rows * columns].reshape(rows, columns)
