"""Independent emcee ensembles on Eq. (xy). The only module that touches emcee."""

from collections.abc import Callable, Iterator

import numpy as np

from mcbe._integral.field import log_intensities
from mcbe._integral.smooth_proposal import SmoothProposal
from mcbe._support.checks import Array, draw_seed

# The share of moves that jump to the proposal's draws. The others free a walker in its tail.
_JUMPS = 0.85


def walk(
    E: Array, shift: Array, start: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Endless complex states of shape (ensembles, walkers, rank), like `start`, with no report.

    Differential-evolution moves cannot follow the ring of U(1), so the walkers keep z₀ real, with
    its Jacobian z₀. Each state gets a uniform phase back, which is an exact move.
    """
    rank = E.shape[1]
    rest = np.ascontiguousarray(E[:, 1:])

    def log_density(points: Array) -> Array:
        columns = points.T
        real, imaginary = E @ columns[:rank], rest @ columns[rank:]
        if E.dtype.kind == "c":
            real, imaginary = real.real - imaginary.imag, real.imag + imaginary.real
        if shift.any():
            log_product = np.log(np.abs(real**2 + imaginary**2 - shift[:, None])).sum(axis=0)
        else:
            log_product = log_intensities(real, imaginary, 0.0)
        with np.errstate(divide="ignore"):
            jacobian = np.log(np.maximum(columns[0], 0))
        return log_product + jacobian - np.einsum("sk,sk->s", points, points)

    start = start * np.exp(-1j * np.angle(start[..., :1]))
    ensembles = np.concatenate([start.real, start.imag[..., 1:]], axis=-1)
    for points in _ensembles(ensembles, log_density, None, rng):
        z = points[..., :rank].astype(complex)
        z.imag[..., 1:] = points[..., rank:]
        yield z * np.exp(2j * np.pi * rng.random((*z.shape[:2], 1))), np.empty(0)


def walk_with(
    proposal: SmoothProposal, ensembles: int, walkers: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """The same in the proposal's coordinates u, where most moves are jumps to its own draws.

    The radius and the phase of z = t(1, u) are then drawn exactly.
    """
    m = proposal.m

    def draws() -> Iterator[tuple[Array, Array]]:
        while True:
            points, log_density = proposal.random(32 * walkers, rng)
            yield from zip(np.split(points.T, 32), np.split(log_density, 32), strict=True)

    def jump(points: Array, _: object) -> tuple[Array, Array]:
        (new, log_density), old = next(supply), np.ascontiguousarray(points.T)
        return new, proposal.log_density(old, proposal.bend(old[m:])) - log_density

    supply = draws()
    start = np.array([next(supply)[0] for _ in range(ensembles)])
    target = lambda points: proposal.log_integrand(np.ascontiguousarray(points.T))[0]  # noqa: E731
    for points in _ensembles(start, target, jump, rng):
        yield proposal.fields(points, rng), np.empty(0)


def _ensembles(
    start: Array, log_density: Callable, jump: Callable | None, rng: np.random.Generator
) -> Iterator[Array]:
    import emcee

    runs = []
    for ensemble in start:
        moves = [(emcee.moves.DEMove(), 1 - _JUMPS)]
        if jump:
            moves.append((emcee.moves.MHMove(jump), _JUMPS))
        sampler = emcee.EnsembleSampler(*ensemble.shape, log_density, moves=moves, vectorize=True)
        seeded = np.random.RandomState(np.random.MT19937(draw_seed(rng)))
        state = emcee.State(ensemble, random_state=seeded.get_state())
        runs.append(
            sampler.sample(state, iterations=None, store=False, skip_initial_state_check=bool(jump))
        )
    for states in zip(*runs, strict=True):
        yield np.array([state.coords for state in states])
