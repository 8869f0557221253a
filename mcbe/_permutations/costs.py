"""What the methods on permutations take, in seconds on one core.

These are fits to measurements, good to a factor of two. Choices rest on them and never on the
clock, so that a seed fixes the result on any machine.
"""

# A path of `sis` draws a number and takes a logarithm for each row.
_PATH_ROW = 1e-8
# It reads each entry twice, for 64 paths at once.
_PATH_ENTRY = 4e-10
# A sweep starts and ends each row, whatever its width.
_SWEEP_ROW = 1e-6
# A sweep tries each of a row's larger entries, its *head*, on each set of columns that it holds.
_SWEEP_ENTRY = 1.2e-9
# With a guide, each state has 16 modes to update in each row.
_GUIDED_ROW = 5e-8
# The guide's loop over entries is in single precision, which pays for its longer formula.
_GUIDED_ENTRY = 1e-9
# A guided row has a fixed cost too, which equals that of this many states.
_GUIDED_IDLE_STATES = 24
# Each set of a guide's vectors solves a small eigenproblem.
_GUIDE_MODES = 1.5e-4
# It projects every column on those modes.
_GUIDE_COLUMN = 3e-7
# The guide's rows are tabulated anew, which passes over every entry.
_GUIDE_ENTRY = 3e-8
# Scaling, ordering and tabulating pass over every place of the matrix some tens of times.
_PREPARING_ENTRY = 1e-7
# Calling the sweep of one group from Python.
_GROUP_CALL = 1e-4
# Calling the kernel for each of a chain's thirty stages.
_CHAIN_CALLS = 5e-4
# A worm's step, while its tables fit the cache.
_STEP = 1.2e-8
# What a step adds when they do not.
_CACHE_MISS = 2e-8
# The entries of the tables at which every step misses the cache.
_CACHED_ENTRIES = 5e5
# One row's part in one term of Glynn's formula, differentiated in NumPy.
_GRADIENT_FACTOR = 2e-8


def sis_seconds(n: int, entries: int) -> float:
    """One permutation of a matrix with this many entries."""
    return _PATH_ROW * n + _PATH_ENTRY * entries


def preparing_seconds(entries: float) -> float:
    """Making a matrix of this size ready for any of these methods."""
    return _PREPARING_ENTRY * entries


def plain_seconds(n: int, entries: float, width: float) -> float:
    """A sweep without a guide, with this many entries in all heads."""
    return _SWEEP_ROW * n + _SWEEP_ENTRY * entries * width


def guided_seconds(n: int, entries: float, width: float) -> float:
    """The same with a guide."""
    return (width + _GUIDED_IDLE_STATES) * (_GUIDED_ROW * n + _GUIDED_ENTRY * entries)


def guide_seconds(n: int, stride: int) -> float:
    """Making a guide whose vectors each serve `stride` rows."""
    return (_GUIDE_MODES + _GUIDE_COLUMN * n) * n / stride + _GUIDE_ENTRY * n * n


def group_seconds(sweep: float) -> float:
    """Drawing a group's permutation, by a sweep that takes this long."""
    return _GROUP_CALL + sweep


def chain_seconds(steps: float, often_read: int) -> float:
    """A chain of this many steps, on tables with this many busy entries."""
    return _CHAIN_CALLS + steps * (_STEP + _CACHE_MISS * min(often_read / _CACHED_ENTRIES, 1.0))


def exact_gradient_seconds(n: int) -> float:
    return _GRADIENT_FACTOR * n * 2.0 ** min(n, 200)  # Any more would overflow.
