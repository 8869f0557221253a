"""Independent emcee ensembles on Eq. (11). The only module that touches emcee."""

from collections.abc import Callable, Iterator

import numpy as np

from mcbe._integral.field import log_intensities
from mcbe._integral.markov.running import Step
from mcbe._integral.proposals.proposal import Frame, Proposal
from mcbe._support.checks import Array, draw_seed
from mcbe._support.stopping import untimed

# The share of moves that jump to the proposal's draws. The others are ordinary steps, which free a
# walker that is stuck where the proposal seldom goes.
_JUMPS = 0.85
# The proposal is asked for about this many points at once, which spreads its fixed cost.
_SUPPLY = 4096


def walk(frame: Frame, start: Array, rng: np.random.Generator) -> Iterator[Step]:
    """Endless steps from the states z in `start`, which is (ensemble, walker, rank).

    Differential-evolution moves cannot follow the ring of U(1), so the walkers keep z₀ real, with
    its Jacobian z₀. Each state gets a uniform phase back, which is an exact move.
    """
    (E, shift), rank = frame.rescaled(), frame.E.shape[1]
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
    for points, statistics in _ensembles(ensembles, log_density, None, rng):
        z = points[..., :rank].astype(complex)
        z.imag[..., 1:] = points[..., rank:]
        yield Step(z * np.exp(2j * np.pi * rng.random((*z.shape[:2], 1))), statistics)


def walk_with(
    proposal: Proposal, ensembles: int, walkers: int, rng: np.random.Generator
) -> Iterator[Step]:
    """As `walk`, but in the proposal's coordinates, where most moves are jumps to its own draws."""
    steps = max(_SUPPLY // walkers, 1)

    def draws() -> Iterator[tuple[Array, Array]]:
        while True:
            points, log_density = proposal.random(steps * walkers, rng)
            yield from zip(np.split(points.T, steps), np.split(log_density, steps), strict=True)

    def jump(points: Array, _: object) -> tuple[Array, Array]:
        new, log_density = next(supply)
        return new, proposal.log_density(np.ascontiguousarray(points.T)) - log_density

    def target(points: Array) -> Array:
        return proposal.log_integrand(np.ascontiguousarray(points.T))[0]

    supply = draws()
    start = np.array([next(supply)[0] for _ in range(ensembles)])
    for points, statistics in _ensembles(start, target, jump, rng):
        z = proposal.to_frame(points.reshape(ensembles * walkers, -1).T, rng)
        yield Step(z.reshape(ensembles, walkers, -1), statistics)


def _ensembles(
    start: Array, log_density: Callable, jump: Callable | None, rng: np.random.Generator
) -> Iterator[tuple[Array, dict[str, Array]]]:
    with untimed():
        import emcee

    interrupts: list[KeyboardInterrupt] = []

    def guarded(points: Array) -> Array:
        """emcee would answer Ctrl-C by printing every walker, so it must not see one."""
        try:
            return np.asarray(log_density(points))
        except KeyboardInterrupt as interrupt:
            interrupts.append(interrupt)
            return np.zeros(len(points))

    runs = []
    for ensemble in start:
        moves = [(emcee.moves.DEMove(), 1 - _JUMPS)]
        if jump:
            moves.append((emcee.moves.MHMove(jump), _JUMPS))
        sampler = emcee.EnsembleSampler(*ensemble.shape, guarded, moves=moves, vectorize=True)
        seeded = np.random.RandomState(np.random.MT19937(draw_seed(rng)))
        state = emcee.State(ensemble.copy(), random_state=seeded.get_state())
        runs.append(
            sampler.sample(state, iterations=None, store=False, skip_initial_state_check=bool(jump))
        )
    for states in zip(*runs, strict=True):
        if interrupts:
            raise interrupts[0]
        before, start = start, np.array([state.coords for state in states])
        yield start, {"acceptance_rate": (start != before).any(axis=-1)}
