"""Threads for compiled kernels.

Work is cut into pieces that do not depend on the number of threads, and results are used in
order, so the number of threads never changes a result. Plain Python threads, unlike OpenMP's,
are safe across a fork and leave the main thread free to see Ctrl-C.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from mcbe._support.stopping import overseeing

T = TypeVar("T")
R = TypeVar("R")

_limit: ContextVar[int | None] = ContextVar("limit", default=None)


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """One inside a worker; otherwise the jobs asked for, MCBE_THREADS, or every core."""
    if limit := _limit.get():
        return limit
    text = os.environ.get("MCBE_THREADS")
    if not text:
        return cores()
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"MCBE_THREADS must be a positive whole number, got {text!r}")
    return int(text)


@contextmanager
def limited_threads(threads: int | None) -> Iterator[None]:
    """Use this many threads, such as one in a worker. None changes nothing."""
    token = _limit.set(int(threads) if threads else _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def ordered_map(
    function: Callable[[T], R],
    tasks: Iterable[T],
    executor: Executor,
    ahead: int,
    wait: Callable[[Any], Any] = lambda future: future.result(),
) -> Generator[R, None, None]:
    """Like `Executor.map`, but with at most `ahead` tasks in memory.

    If `tasks` itself fails, the results of the earlier tasks come out before the error does.
    """
    pending: deque[Future[R]] = deque()
    remaining = iter(tasks)
    failure = None
    try:
        while True:
            try:
                task = next(remaining)
            except StopIteration:
                break
            except Exception as error:
                failure = error
                break
            pending.append(executor.submit(function, task))
            if len(pending) >= ahead:
                yield wait(pending.popleft())
        while pending:
            yield wait(pending.popleft())
        if failure is not None:
            raise failure
    finally:
        for future in pending:
            future.cancel()


def thread_map(
    function: Callable[[T], R], tasks: Iterable[T], *, worthwhile: bool = True
) -> Generator[R, None, None]:
    """Map over threads, in order. Work too short to be `worthwhile` stays on this thread."""
    threads = thread_count() if worthwhile else 1
    if threads == 1:
        yield from map(function, tasks)
        return

    def begin() -> None:
        _limit.set(1)
        enlist()

    # Leaving the pool waits for its tasks, so they are told to stop first.
    with ThreadPoolExecutor(threads, initializer=begin) as pool, overseeing() as enlist:
        yield from ordered_map(function, tasks, pool, 2 * threads)


def meanwhile(function: Callable[[], R]) -> Callable[[], R]:
    """Start the function on a thread of its own, if there may be one. Calling this waits for it."""
    if thread_count() == 1:
        return function
    future = Future[R]()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()  # An error elsewhere need not wait for it.
    return future.result


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that compiled kernels call)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """Holds BLAS to one thread while any estimate runs, and restores it after the last.

    Threaded BLAS would oversubscribe our own threads, and rounds differently for each count.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                counts = [(library, library.num_threads) for library in _blas_libraries()]
                self._saved = [(library, threads) for library, threads in counts if threads != 1]
                for library, _ in self._saved:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for library, threads in self._saved:
                    library.set_num_threads(threads)


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset)
