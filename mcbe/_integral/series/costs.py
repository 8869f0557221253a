"""What the series costs, in seconds of one core. These fits are good to a factor of two.

`terms.py` defines the runs, links and octets in which the terms are stored.
"""

from mcbe._integral.series.bounds import checkpoints
from mcbe._integral.series.terms import Size

# The calls into NumPy that a sum makes, whatever its size.
_OVERHEAD = 4e-4
# Laying out one link between two runs of terms.
_LAY_OUT = 1.2e-8
# Updating one octet of terms for one particle, or following one of its links, while they fit in the
# cache.
_UPDATE = 1e-9
# What that costs in addition once they do not.
_FETCH = 3e-9
# Half of that addition is paid at this many octets.
_CACHED = 3e5
# A complex product is four real ones.
_COMPLEX = 4
# Finding one mode, for each entry of the matrix. It takes three products with the matrix, and the
# residual.
_FIND = 4e-10
# A whole eigenproblem, for each n³.
_EIGENPROBLEM = 2e-10
# The eigenvalues of a small matrix, for each of its entries.
_EIGENVALUES = 6e-8


def modes_seconds(n: int, width: int, is_complex: bool) -> float:
    """The time to find the `width` strongest modes."""
    seconds = _FIND * n * n * width if width < n else _EIGENPROBLEM * n**3
    return seconds * (_COMPLEX if is_complex else 1)


def sum_seconds(n: int, modes: int, size: Size, is_complex: bool) -> float:
    """The time to sum the kept terms, which hold this many modes, and to bound the rounding."""
    update = _UPDATE + _FETCH * size.octets / (size.octets + _CACHED)
    product = update * n * size.octets * (2 + size.links / size.runs)
    bound = len(checkpoints(n, modes)) * (_EIGENVALUES * modes**2 + _EIGENPROBLEM * modes**3)
    return _OVERHEAD + _LAY_OUT * size.links + (product + bound) * (_COMPLEX if is_complex else 1)


def most_octets(n: int, seconds: float) -> int:
    """More than these cannot be summed in this time, so counting can stop there."""
    return int(min(max(seconds, 0.0) / (3 * _UPDATE * n), 2**62)) + n
