"""The local model's Markov chain on one species' momenta and a permutation π. Its target is

    ∏ K(p_i | p⁰_i) · ∏_(π(i) ≠ i) z(k_i) A(p_i, p_π(i)).

A fixed point of π is drawn afresh from K. The others take preconditioned Crank–Nicolson steps in
the kick's normal numbers, which keep K (Cotter, Roberts, Stuart and White, Stat. Sci. 28, 424).
Then rows that are close exchange their columns, which joins or splits cycles of any length.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.close_pairs import momentum_size, separations
from mcbe._inclusion.symmetrising.local_model import kick
from mcbe._inclusion.symmetrising.recoil import Vector, put, row
from mcbe._permutations.exchange import Link, Permutation, cell_pairs, drift_at, exchange, link_cost
from mcbe._support.chain_random import accepts, normal, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel

# ln z is a broken line through this many knots. They are equally spaced in k/(k + PIVOT), which is
# quicker to compute than ln k.
KNOTS = 11
# A momentum in GeV. Half of the knots lie below it, in the soft region where z changes most.
PIVOT = 0.6
# Up to this many bosons, looking at every pair is quicker than laying a grid.
_ALL_PAIRS = 64
# Two bosons try an exchange only if their (Q/σ)^α is below this. Longer links still form and break
# as the momenta move.
_CLOSE = 5.0
# One step renews a share of each normal number, drawn from this range. That moves a boson by about
# σ.
_STRIDE = 0.2, 0.8


class Law(NamedTuple):
    """The target's parameters for one species of one event."""

    link: Link
    log_z: Array  # at the knots
    beam: bool


class Gas(NamedTuple):
    """The state of the chain."""

    rows: Array  # in the event
    kicks: Array
    latent: Array  # the normal numbers
    p: Array  # with one row more, for proposals
    log_z: Array  # at each row of p
    after: Array  # π
    before: Array  # its inverse
    cost: Array  # −ln z A of the link that leaves each row


class Workspace(NamedTuple):
    columns: Array
    squares: Array
    integers: Array
    pairs: Array


@kernel
def new_workspace(n: int) -> Workspace:
    pairs = np.zeros(max(6 * n, min(n, _ALL_PAIRS) ** 2), np.int64)
    return Workspace(np.zeros((4, n)), np.zeros(n), np.zeros(6 * n + 2, np.int64), pairs)


@kernel
def new_gas(momenta: Array, free: Array, species: int, law: Law, reach: float) -> Gas:
    """The species' free bosons, with π the identity."""
    size = 0
    for slot in free:
        size += slot == species
    rows, kicks, n = np.zeros(size, np.int64), np.zeros((size, kick.COLUMNS)), 0
    for i in range(len(free)):
        if free[i] == species and kick.prepare(
            kicks[n], row(momenta, i), law.link, reach, law.beam
        ):
            rows[n], n = i, n + 1
    latent, p, log_z = np.zeros((n, 3)), np.zeros((n + 1, 4)), np.zeros(n + 1)
    return Gas(rows[:n], kicks, latent, p, log_z, np.arange(n), np.arange(n), np.zeros(n))


@inline
def _place(gas: Gas, place: int, v: Vector, law: Law) -> None:
    k = momentum_size(v[0], v[1], v[2], law.beam)
    x = (KNOTS - 1) * k / (k + PIVOT)
    knot = min(int(x), KNOTS - 2)
    gas.log_z[place] = law.log_z[knot] + (x - knot) * (law.log_z[knot + 1] - law.log_z[knot])
    put(gas.p, place, v)


@inline
def _cost(gas: Gas, i: int, j: int, law: Law) -> float:
    """−ln z(k_i) A(p_i, p_j), and 0 for a fixed point."""
    return 0.0 if i == j else link_cost(gas.p, i, j, law.link) - gas.log_z[i]


@inline
def _step_in_cycle(gas: Gas, i: int, law: Law, stream: Array) -> None:
    new = _STRIDE[0] + (_STRIDE[1] - _STRIDE[0]) * uniform(stream)
    kept, spare, previous = math.sqrt(1 - new * new), len(gas.rows), gas.before[i]
    a = kept * gas.latent[i, 0] + new * normal(stream)
    b = kept * gas.latent[i, 1] + new * normal(stream)
    c = kept * gas.latent[i, 2] + new * normal(stream)
    _place(gas, spare, kick.kicked(gas.kicks, i, a, b, c), law)
    out, into = _cost(gas, spare, gas.after[i], law), _cost(gas, previous, spare, law)
    if accepts(stream, out + into - gas.cost[i] - gas.cost[previous]):
        gas.cost[i], gas.cost[previous], gas.log_z[i] = out, into, gas.log_z[spare]
        gas.latent[i, 0], gas.latent[i, 1], gas.latent[i, 2] = a, b, c
        put(gas.p, i, row(gas.p, spare))


@inline
def _try_exchange(gas: Gas, i: int, j: int, law: Law, stream: Array) -> None:
    first, second = _cost(gas, i, gas.after[j], law), _cost(gas, j, gas.after[i], law)
    if accepts(stream, first + second - gas.cost[i] - gas.cost[j]):
        exchange(Permutation(gas.after, gas.before, gas.cost), i, j, first, second)


@inline
def _all_close_pairs(p: Array, n: int, link: Link, space: Workspace, close: float) -> int:
    size = 0
    for i in range(n):
        for axis in range(4):
            space.columns[axis, i] = p[i, axis]
    for i in range(1, n):
        separations(p, space.columns, i, i, link, space.squares)
        for j in range(i):
            space.pairs[2 * size], space.pairs[2 * size + 1] = i, j
            size += space.squares[j] < close
    return size


@inline
def _reconnect(gas: Gas, law: Law, stream: Array, space: Workspace, close: float) -> None:
    """Which rows are tried depends on the momenta and never on π, so the target is kept."""
    n, pairs = len(gas.rows), space.pairs
    if n > _ALL_PAIRS:
        size = cell_pairs(gas.p, n, law.link, stream, space.integers, pairs)
    else:
        size = _all_close_pairs(gas.p, n, law.link, space, close)
    for pair in range(size):
        _try_exchange(gas, pairs[2 * pair], pairs[2 * pair + 1], law, stream)


@inner_kernel
def run(gas: Gas, law: Law, steps: int, stream: Array, space: Workspace) -> float:
    """Take steps; return by how much more bosons moved in the last quarter than in the third."""
    n, drift = len(gas.rows), 0.0
    if n < 2:
        return 0.0
    close = _CLOSE ** (1 / law.link.half_alpha)
    for step in range(steps):
        for i in range(n):
            if gas.after[i] == i:
                a, b, c = normal(stream), normal(stream), normal(stream)
                gas.latent[i, 0], gas.latent[i, 1], gas.latent[i, 2] = a, b, c
                _place(gas, i, kick.kicked(gas.kicks, i, a, b, c), law)
            else:
                _step_in_cycle(gas, i, law, stream)
        _reconnect(gas, law, stream, space, close)
        drift += drift_at(step, steps, gas.after)
    return drift
