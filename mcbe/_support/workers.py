"""Spreading tasks over processes or a cluster. The only module that touches loky or Dask."""

import asyncio
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures import wait as wait_for
from contextlib import closing, contextmanager
from functools import partial
from types import ModuleType
from typing import Any, TypeVar

from mcbe._support.checks import count, optional
from mcbe._support.clock import Clock
from mcbe._support.threads import cores, limited_threads, ordered_map, thread_map

T = TypeVar("T")
R = TypeVar("R")

# More processes than any one machine has cores for are a slip of the hand.
MAX_JOBS = 1024
_SERIAL_LIBRARIES = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def check_workers(jobs: int | None, executor: Any) -> None:
    if jobs is not None:
        count("jobs", jobs, most=MAX_JOBS)
        if executor is not None:
            raise ValueError("give jobs or an executor (--scheduler), not both")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, got {executor!r}")


def _as_worker(function: Callable[[T], R], task: T) -> R:
    with limited_threads(1), Clock("", quiet=True):
        return function(task)


def _unpacked(function: bytes, task: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(task))


def _leave_with(parent: int) -> None:
    """End this worker when its parent dies, even while it is blocked on a pipe."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def spread(
    function: Callable[[T], R],
    tasks: Iterable[T],
    jobs: int | None,
    executor: Any,
    *,
    threads: bool = False,
) -> Iterator[Iterator[R]]:
    """The results in order. Workers use one thread each.

    With no workers, kernels may use all cores, or with `threads` the tasks share them.
    """
    work = partial(_as_worker, function)
    if executor is not None:
        with _from_executor(work, tasks, executor) as results:
            yield results
    elif jobs is None:
        with closing(
            thread_map(work if threads else function, tasks, worthwhile=threads)
        ) as results:
            yield results
    elif jobs == 1:
        yield map(work, tasks)
    else:
        # Unlike multiprocessing, loky needs no __main__ guard and sends users' own classes.
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(
            int(jobs),
            timeout=20,
            env=_SERIAL_LIBRARIES,
            initializer=_leave_with,
            initargs=(os.getpid(),),
        )
        try:
            yield ordered_map(work, tasks, pool, 4 * int(jobs))
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


@contextmanager
def _from_executor(
    work: Callable[[Any], R], tasks: Iterable[Any], executor: Any
) -> Iterator[Iterator[R]]:
    ahead, client = getattr(executor, "_max_workers", None) or 4 * cores(), None
    if hasattr(executor, "get_executor"):  # a Dask client
        ahead, client = max(sum(executor.nthreads().values()), 4), executor
        import cloudpickle

        # Dask tries plain pickle first, which would send a user's module by name only.
        work, tasks = partial(_unpacked, cloudpickle.dumps(work)), map(cloudpickle.dumps, tasks)
        executor = executor.get_executor(pure=False)

    def wait(future: Any) -> Any:
        """A client that loses its scheduler can leave a future pending for ever."""
        while client is not None and not wait_for([future], timeout=1).done:
            if client.status != "running" or future.cancelled():
                raise CancelledError
        return future.result()

    try:
        with closing(ordered_map(work, tasks, executor, 4 * ahead, wait)) as results:
            yield results
    except (Exception, asyncio.CancelledError) as error:
        lost = isinstance(error, CancelledError | asyncio.CancelledError)
        lost |= type(error).__module__.startswith("distributed")
        if client is not None and (lost or client.status != "running"):
            raise ConnectionError(
                f"the Dask cluster closed or lost its workers ({type(error).__name__})"
            ) from None
        raise


def send_whole(module: ModuleType) -> None:
    """Have a user's module travel with its objects, since workers may be unable to import it."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(module)


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without an address."""
    if address is None:
        yield None
        return
    distributed = optional("distributed", "--scheduler", "dask")
    # The client and its event loop would log tracebacks for a lost cluster, which the command
    # reports in one line.
    for name in "distributed", "distributed.client", "tornado.application", "asyncio":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout="10s", set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
