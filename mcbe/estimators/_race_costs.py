"""What `auto` expects a first pilot to cost, in seconds of one core, before any has run.

These are fits to measurements, good to a factor of two. Choices use them and never the clock, so
that a seed fixes the result.
"""

# The fixed cost of the first pilot of `annealed`.
_ANNEALED_START = 0.03
# What each particle adds to that.
_ANNEALED_PARTICLE = 2e-4
# What each stored entry of the matrix adds.
_ANNEALED_ENTRY = 1e-7
# The annealing's whole run is never expected below this times (n / rtol)².
_ANNEALED_RUN = 2e-9
# A looser target than this no longer shortens that run.
_LOOSEST = 0.1
# Ordering the rows for a sweep, for each n³.
_SWEEP_ORDER = 5e-11
# Finding a real saddle and drawing a first pilot around it.
SADDLE_PILOT_SECONDS = 1.5e-3
# The fixed cost of the same for a complex saddle.
_COMPLEX_START = 3e-3
# What the searches for that saddle add, for each n³.
_COMPLEX_SEARCH = 3e-8
# One naive sample. The number needed doubles with each particle.
_NAIVE_SAMPLE = 1e-8
# From this many particles on, that number is simply out of reach.
_NAIVE_LARGEST = 99
# The first pilot of `tempered`, for each particle.
_TEMPERED_PARTICLE = 1e-3
# What its preparation adds, for each n³.
_TEMPERED_CUBE = 1e-6
# The fixed cost of the shortest race, with the run that follows it.
_RACE_START = 5e-3
# What each particle adds to that.
_RACE_PARTICLE = 4e-5


def annealed_pilot_seconds(n: int, entries: int) -> float:
    return _ANNEALED_START + _ANNEALED_PARTICLE * n + _ANNEALED_ENTRY * entries


def annealed_least_seconds(n: int, rtol: float) -> float:
    return _ANNEALED_RUN * (n / min(rtol, _LOOSEST)) ** 2


def sweep_order_seconds(n: int) -> float:
    return _SWEEP_ORDER * n**3


def complex_pilot_seconds(n: int) -> float:
    return _COMPLEX_START + _COMPLEX_SEARCH * n**3


def naive_seconds(n: int) -> float:
    return _NAIVE_SAMPLE * 2.0 ** min(n, _NAIVE_LARGEST)


def tempered_pilot_seconds(n: int) -> float:
    return _TEMPERED_PARTICLE * n + _TEMPERED_CUBE * n**3


def least_race_seconds(n: int) -> float:
    return _RACE_START + _RACE_PARTICLE * n
