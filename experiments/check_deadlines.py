"""Does every method end within a second of its `max_seconds`, and of Ctrl-C?

Each is asked for far more than it can do, on large and awkward matrices. A method may return what
it has or raise a MethodError. With --jobs 1 the script counts processor time, so that a busy
machine cannot fail it. With more threads it reads the clock.
"""

import math
import os
import signal
import threading
import time

import numpy as np
from common import options, size, table
from sparse_shapes import star_on_background

import mcbe
from mcbe.estimators._table import METHODS

# In seconds: when a run is told to stop, and how much longer it may take.
STOP = 0.3
ALLOWED = 1.0
# A run that is still going this long after is given up.
PATIENCE = 3.0

os.environ["MCBE_THREADS"] = str(options.jobs)
now, timer, alarm = time.process_time, signal.ITIMER_PROF, signal.SIGPROF
if options.jobs > 1:
    now, timer, alarm = time.perf_counter, signal.ITIMER_REAL, signal.SIGALRM
rng = np.random.default_rng(options.seed)


def gas(n, sigma, **settings):
    return mcbe.correlation_matrix(rng.normal(0, 0.3, (n, 3)), sigma, **settings)


def two_sides(small, large, within):
    side = np.arange(small + large) < small
    return np.where(side[:, None] == side, within, 1.0)


MATRICES = {
    "the paper's, n = 34": lambda: mcbe.families.Uniform()(34, rng),
    "14 and 16, linked only across": lambda: two_sides(14, 16, 1e-8),
    "a star, n = 100": lambda: star_on_background(100, 3.0, 2.0**-20)[0],
    "a tiny diagonal, n = 40": lambda: 1 - (1 - 1e-12) * np.eye(40),
    "indefinite, n = 200": lambda: gas(200, 0.2, alpha=4),
    "complex, n = 200": lambda: gas(200, 0.2, points=rng.normal(0, 1, (200, 3))),
    "100 and 101, linked only across": lambda: two_sides(100, 101, 1e-5),
    "weak, n = 1,000": lambda: gas(1000, 0.05),
    "the paper's, n = 3,000": lambda: mcbe.families.Uniform()(3000, rng),
    "dense, n = 3,000": lambda: gas(3000, 0.1),
    "sparse, n = 15,000": lambda: gas(15_000, 0.01, sparse=True),
}


def interrupt(*_):
    raise KeyboardInterrupt


def seconds(A, method, max_seconds, interrupt_at):
    """How long a run takes. The signal raises what Ctrl-C does, and is seen at the same places."""
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        if not thread.daemon:  # An eigenproblem that the last run left behind would slow this one.
            thread.join()
    signal.signal(alarm, interrupt)
    start = now()
    try:
        signal.setitimer(timer, interrupt_at)
        try:
            mcbe.estimate(A, method, rtol=1e-7, max_seconds=max_seconds, rng=0)
        finally:
            signal.setitimer(timer, 0)
    except (mcbe.MethodError, KeyboardInterrupt):
        pass
    except SystemError as error:  # This is how an interrupt comes out of a kernel.
        if not error.__cause__:
            raise
    return now() - start


def overrun(A, method, by_interrupt):
    """The lesser of two tries, if the first is late: it may have had a kernel to compile."""
    limits = (math.inf, STOP) if by_interrupt else (STOP, STOP + PATIENCE)
    if (late := seconds(A, method, *limits) - STOP) > ALLOWED:
        late = min(late, seconds(A, method, *limits) - STOP)
    return max(late, 0.0)


for small in gas(24, 0.4), gas(24, 0.1), gas(24, 0.4, points=rng.normal(0, 1, (24, 3))):
    for method in METHODS:
        seconds(small, method, 0.05, 0)  # It compiles most kernels, and imports the libraries.

late = []
print(f"Seconds past `max_seconds` = {STOP}, and past Ctrl-C at that time:\n")
print(table(["Matrix", *METHODS], []), end="")
for name in list(MATRICES)[: size(None, 2)]:
    A, cells = MATRICES[name](), []
    for method in METHODS:
        both = overrun(A, method, False), overrun(A, method, True)
        cells.append("{:.1f}, {:.1f}".format(*both))
        late += [f"{method} on {name}: {cells[-1]}"] if max(both) > ALLOWED else []
    print("|", " | ".join([name, *cells]), "|", flush=True)
if late:
    raise SystemExit("\n".join(["Too late:", *late]))
