"""Two ways to run a kernel that need none of Numba's private names: plain `njit`, and Python."""

import contextlib
import functools
import math
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mcbe._support.sources import fingerprint

# Numba reads its cache folder from a global setting, which one thread at a time may change.
_setting_folder = threading.Lock()


def compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Numba's own `njit`, with a cache that cannot serve stale code.

    Numba checks only the kernel's own file. So the cache goes into a folder that is named after all
    the source behind the kernel. Where that cannot be arranged, nothing is kept on disk.
    """
    options = {name: value for name, value in options.items() if not name.startswith("_")}
    keeping = numba.njit(cache=True, **options)
    with _setting_folder, contextlib.suppress(AttributeError, OSError, RuntimeError):
        folder = Path(keeping(function).stats.cache_path, fingerprint(function.__module__)[:16])
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            kernel = keeping(function)
        finally:
            numba.config.CACHE_DIR = usual
        if Path(kernel.stats.cache_path).is_relative_to(folder):
            return kernel
    return numba.njit(**options)(function)


# Compiled code gives infinity or NaN where Python's own `math` raises an exception. NumPy's
# functions of the same names behave as the compiled ones do.
_AS_COMPILED = "exp", "expm1", "log", "log1p", "log10", "sqrt", "sin", "cos", "sinh", "cosh"
_MATH = types.SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _AS_COMPILED})


class _Globals(dict[str, Any]):
    """A module's names as its kernels see them, with `_MATH` for `math`."""

    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(math=_MATH, __name__=names["__name__"])
        self._names = names

    def __missing__(self, name: str) -> Any:
        return self._names[name]


def interpreted(function: Any, options: dict[str, Any]) -> Any:
    """The kernel as Python, for a debugger. As in compiled code, overflow is no error."""
    names = _Globals(function.__globals__)
    body = types.FunctionType(
        function.__code__, names, None, function.__defaults__, function.__closure__
    )
    return functools.wraps(function)(np.errstate(all="ignore")(body))
