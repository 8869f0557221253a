"""Stopping in the middle of a long piece of work, at `max_seconds` or at Ctrl-C.

A sampler looks at the clock between its batches. That is too seldom where one sample, or the
preparation, can take seconds. Such work calls `checkpoint` as it goes, or runs under `haltable`.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mcbe._support.checks import Array, MethodError
from mcbe._support.clock import current_clock, now, pauses

R = TypeVar("R")

# Work may run this many seconds past the deadline, since it is often about to finish.
_GRACE = 0.3
# Work that should take under this many seconds is never cut, however late it starts.
_BRIEF = 0.1
# A thread that waits for a kernel looks at the clock once in this many seconds.
_GLANCE = 0.05

# In a thread of a pool: the deadline of the pool's owner, and the sign that the owner has left.
_owner: ContextVar[tuple[float, threading.Event] | None] = ContextVar("owner", default=None)


class OutOfTime(MethodError):
    """`max_seconds` cut a piece of work. Whoever holds an earlier result should return that."""


@contextmanager
def overseeing() -> Iterator[Callable[[], object]]:
    """Gives a function for new threads to call. Their work then ends with this block."""
    owner = current_clock().end, threading.Event()
    try:
        yield lambda: _owner.set(owner)
    finally:
        owner[1].set()


@contextmanager
def untimed() -> Iterator[None]:
    """Stop the clocks for a heavy import, which like compiling is no method's work."""
    pauses.begin()
    try:
        yield
    finally:
        pauses.end()


def checkpoint(seconds: float) -> None:
    """Raise if the work in hand, which takes about this long in all, is no longer wanted."""
    if seconds < _BRIEF:
        return
    end = current_clock().end
    if owner := _owner.get():
        if owner[1].is_set():
            raise CancelledError
        end = min(end, owner[0])
    if now() > end + _GRACE:
        raise OutOfTime(
            "max_seconds ran out before there were samples to report; allow more time, or ask for "
            "less work in each sample"
        )


def haltable(kernel: Callable[[], R], halt: Array, seconds: float) -> R:
    """Call a kernel that takes about this long, and returns early once `halt[0]` is set.

    Python sees no Ctrl-C while it is inside a kernel, so a long one runs on a thread of its own.
    """
    if seconds < _BRIEF:
        return kernel()
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(kernel)
            while not wait([future], _GLANCE).done:
                checkpoint(seconds)
            return future.result()
        finally:
            halt[0] = 1
