"""Spreading tasks over processes or a cluster. The only module that touches loky or Dask."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, TypeVar

from mcbe._support.checks import count
from mcbe._support.clock import Clock
from mcbe._support.threads import cores, one_thread, ordered_map

T = TypeVar("T")
R = TypeVar("R")

_SERIAL_LIBRARIES = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def check_workers(jobs: int | None, executor: Any) -> None:
    if jobs is not None:
        count("jobs", jobs)
        if executor is not None:
            raise ValueError("give jobs or an executor (--scheduler), not both")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, got {executor!r}")


def _as_worker(function: Callable[[T], R], task: T) -> R:
    with one_thread(), Clock("", quiet=True):
        return function(task)


@contextmanager
def spread(
    function: Callable[[T], R], tasks: Iterable[T], jobs: int | None, executor: Any
) -> Iterator[Iterator[R]]:
    """The results in order. Workers use one thread each; with no workers, kernels may use all."""
    work = partial(_as_worker, function)
    if executor is not None:
        ahead = getattr(executor, "_max_workers", None) or 4 * cores()
        if hasattr(executor, "get_executor"):  # a Dask client
            ahead = max(sum(executor.nthreads().values()), 4)
            executor = executor.get_executor(pure=False)
        with closing(ordered_map(work, tasks, executor, 4 * ahead)) as results:
            yield results
    elif jobs is None or jobs == 1:
        yield map(function if jobs is None else work, tasks)
    else:
        # Unlike multiprocessing, loky needs no __main__ guard and sends users' own classes. Its
        # idle workers leave by themselves, even after the parent was killed.
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(int(jobs), timeout=20, env=_SERIAL_LIBRARIES)
        try:
            yield ordered_map(work, tasks, pool, 4 * int(jobs))
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install mcbe with its [dask] extra") from None
    try:
        client = Client(address, timeout="10s", set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
