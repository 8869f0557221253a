"""Whether points drawn around the saddle can reach all of the integrand."""

from mcbe._integral.complex_saddle import COMPLEX_PHASE_LIMIT
from mcbe._integral.saddle import Saddle

# Beyond this variance of the phases, the saddle's proposals miss part of the integrand.
_PHASE_LIMIT = 1.5
# Near condensation many soft modes add up to more than any one of them shows. If the squares of the
# particles' phase variances add up to more than this, part of W lies where the proposals do not go.
_CROWDED = 0.5
# That takes this many equally soft modes. A line of momenta has a few, and is covered well.
_MANY = 6


def out_of_reach(saddle: Saddle) -> tuple[str, ...]:
    """The reasons, if any, why the saddle's proposals would miss part of the integrand."""
    if doubts := saddle.doubts(COMPLEX_PHASE_LIMIT if saddle.A.dtype.kind == "c" else _PHASE_LIMIT):
        return doubts
    squares = saddle.mu**2
    if squares.sum() ** 2 > _MANY * (squares @ squares) and saddle.crowding > _CROWDED:
        return ("the saddle has many soft modes, along which the phases wrap around",)
    return ()
