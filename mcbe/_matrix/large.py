"""Linear algebra on large matrices, which must not keep a run from stopping."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from mcbe._support.checks import Array
from mcbe._support.stopping import checkpoint

R = TypeVar("R")

# Below this size, an eigenproblem takes under a third of a second.
_LARGE = 900
# The waiting thread looks at the clock once in this many seconds.
_GLANCE = 0.05


def stoppable(function: Callable[[Array], R], S: Array) -> R:
    """function(S), for a function that changes nothing and releases Python's lock, as NumPy's do.

    LAPACK cannot be interrupted. So it runs on a thread of its own, which is left to finish alone
    after Ctrl-C or `max_seconds`.
    """
    if len(S) * (2 if S.dtype.kind == "c" else 1) < _LARGE:
        return function(S)
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, S)
    pool.shutdown(wait=False)
    while not wait([future], _GLANCE).done:
        checkpoint(1.0)
    return future.result()
