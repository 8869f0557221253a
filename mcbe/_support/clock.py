"""Deadlines and progress bars, which the mathematics sees only as `Clock.tick`."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from mcbe._support.checks import MethodError, duration

# Work that would take longer than this many seconds needs the user's consent, through
# `max_seconds`.
HOUR = 3600.0
# Where progress goes to a file, it gets a line once in this many seconds.
_LOG_SECONDS = 30.0

_running: ContextVar["Clock | None"] = ContextVar("running", default=None)


class _Pauses:
    """The time during which any thread compiles or loads a kernel. It is no method's work."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth, self._total, self._since = 0, 0.0, 0.0

    def begin(self) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def end(self) -> None:
        with self._lock:
            if self._depth == 1:
                self._total += time.perf_counter() - self._since
            self._depth = max(self._depth - 1, 0)

    def now(self) -> float:
        """Seconds on a clock that stands still during the pauses."""
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._total


pauses = _Pauses()
now = pauses.now
if hasattr(os, "register_at_fork"):  # A child would wait for ever on a lock that a thread held.
    _lock = pauses._lock
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def current_clock() -> "Clock":
    """The clock of the run in progress, or one without a deadline."""
    return _running.get() or Clock("", quiet=True)


class Clock:
    """Times one run, and shows its progress on stderr once it has proved long.

    Only the outermost clock draws. TQDM_DISABLE=1 turns the bars off.
    """

    def __init__(self, label: str, max_seconds: float | None = None, *, quiet: bool = False):
        self.label = label
        self.max_seconds = max_seconds
        self.start = now()
        self.end = self.deadline = self.start + (math.inf if max_seconds is None else max_seconds)
        self._quiet = quiet or _running.get() is not None
        self._bar: Any = None
        self._next_line = _LOG_SECONDS

    def __enter__(self) -> Self:
        self._token = _running.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _running.reset(self._token)
        if self._bar is not None:
            self._bar.close()

    @property
    def elapsed(self) -> float:
        return now() - self.start

    @property
    def remaining(self) -> float:
        return self.deadline - now()

    def allot(self, share: float) -> None:
        """Give the next piece of work this share of the time that the run has left."""
        moment = now()
        self.deadline = moment + share * (self.end - moment)

    @contextmanager
    def leaving(self, share: float) -> Iterator[None]:
        """Bring the deadline forward for a while, so that this share of the time is left over."""
        deadline = self.deadline
        if 0 < self.remaining < math.inf:
            self.deadline -= share * self.remaining
        try:
            yield
        finally:
            self.deadline = deadline

    def refuses(self, seconds: float) -> bool:
        """Whether work that long needs the user's consent, which `max_seconds` gives."""
        return self.max_seconds is None and seconds > HOUR

    def tick(self, done: float, total: float | None) -> bool:
        """Report progress, and say whether there is time left."""
        if not self._quiet and self.elapsed > 2:
            self._draw(done, total)
        return self.remaining > 0

    def _log(self, done: float, total: float | None) -> None:
        """A file gets whole lines, where a bar would leave its fragments."""
        if self.elapsed > self._next_line and sys.stderr and not os.environ.get("TQDM_DISABLE"):
            self._next_line = self.elapsed + _LOG_SECONDS
            whole = f" of {total:,.10g}" if total else ""
            print(
                f"{self.label}: {round(done, 2):,.10g}{whole} after {duration(self.elapsed)}",
                file=sys.stderr,
            )

    def _draw(self, done: float, total: float | None) -> None:
        if self._bar is None:
            if "ipykernel" not in sys.modules and not (sys.stderr and sys.stderr.isatty()):
                self._log(done, total)
                return
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self.label,
                total=total,
                initial=done,
                unit="",
                unit_scale=True,
                leave=False,
                mininterval=0.2,
            )
        if self._bar.disable:
            return
        self._bar.desc = self.label
        if total != self._bar.total or done < self._bar.n:
            self._bar.reset(total)
        self._bar.update(done - self._bar.n)


def say(text: str) -> None:
    """Print a line on stderr, above any bar. It is one write, so that workers' lines stay whole."""
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(f"{text}\n", end="", file=sys.stderr)
    elif sys.stderr is not None:
        print(f"{text}\n", end="", file=sys.stderr, flush=True)


def refuse_hours(what: str, seconds: float, remedy: str) -> None:
    if current_clock().refuses(seconds):
        raise MethodError(
            f"{what} would take about {duration(seconds)}; ask for {remedy}, or give max_seconds "
            "(math.inf to run regardless)"
        )
