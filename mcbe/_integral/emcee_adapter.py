"""Independent emcee ensembles on Eq. (xy). The only module that touches emcee."""

from collections.abc import Iterator

import numpy as np

from mcbe._integral.field import log_intensities
from mcbe._support.checks import Array, draw_seed


def walk(E: Array, start: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Endless complex states of shape (ensembles, walkers, rank), like `start`.

    Differential-evolution moves cannot follow the ring of U(1), so the walkers keep z₀ real, with
    its Jacobian z₀. Each state gets a uniform phase back, which is an exact move.
    """
    import emcee

    rank = E.shape[1]
    rest = np.ascontiguousarray(E[:, 1:])

    def log_density(points: Array) -> Array:
        columns = points.T
        log_product = log_intensities(E @ columns[:rank], rest @ columns[rank:], 0.0)
        with np.errstate(divide="ignore"):
            jacobian = np.log(np.maximum(columns[0], 0))
        return log_product + jacobian - np.einsum("sk,sk->s", points, points)

    start = start * np.exp(-1j * np.angle(start[..., :1]))
    runs = []
    for ensemble in np.concatenate([start.real, start.imag[..., 1:]], axis=-1):
        move = emcee.moves.DEMove()
        sampler = emcee.EnsembleSampler(*ensemble.shape, log_density, moves=move, vectorize=True)
        seeded = np.random.RandomState(np.random.MT19937(draw_seed(rng)))
        state = emcee.State(ensemble, random_state=seeded.get_state())
        runs.append(sampler.sample(state, iterations=None, store=False))
    for states in zip(*runs, strict=True):
        points = np.array([state.coords for state in states])
        z = points[..., :rank].astype(complex)
        z.imag[..., 1:] = points[..., rank:]
        yield z * np.exp(2j * np.pi * rng.random((*z.shape[:2], 1)))
