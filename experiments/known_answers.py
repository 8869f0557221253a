"""Large complex matrices with exact permanents, and a public graph."""

import math

import numpy as np

# The branches of the IEEE 39-bus test system (Athay, Podmore and Virmani, 1979).
_BRANCHES = """1-2 1-39 2-3 2-25 2-30 3-4 3-18 4-5 4-14 5-6 5-8 6-7 6-11 6-31 7-8 8-9 9-39 10-11
10-13 10-32 11-12 12-13 13-14 14-15 15-16 16-17 16-19 16-21 16-24 17-18 17-27 19-20 19-33 20-34
21-22 22-23 22-35 23-24 23-36 25-26 25-37 26-27 26-28 26-29 28-29 29-38"""


def power_grid():
    A = np.eye(39)
    for branch in _BRANCHES.split():
        i, k = (int(bus) - 1 for bus in branch.split("-"))
        A[i, k] = A[k, i] = 1
    return A


def banded(n, strength, rng, width=4):
    """A shuffled Hermitian band with random phases, and ln W by a transfer matrix."""
    distance = np.subtract.outer(np.arange(n), np.arange(n))
    A = strength * rng.normal(size=(n, n, 2)).view(complex)[..., 0] * (distance > 0)
    A = np.where(np.abs(distance) <= width, A + A.conj().T + np.eye(n), 0)
    # Bit b of a state says whether the column `row − width + b` is taken.
    states, log_value = np.zeros(2 ** (2 * width + 1), complex), 0.0
    states[2**width - 1] = 1
    for row in range(n):
        taken = np.zeros_like(states)
        for bit, column in enumerate(range(row - width, row + width + 1)):
            if 0 <= column < n:
                free = states.reshape(-1, 2, 2**bit)[:, 0]
                taken.reshape(-1, 2, 2**bit)[:, 1] += A[row, column] * free
        scale = np.abs(taken[1::2]).max()
        states, log_value = (
            np.append(taken[1::2], 0 * taken[1::2]) / scale,
            log_value + math.log(scale),
        )
    order = rng.permutation(n)
    return A[np.ix_(order, order)], log_value + math.log(states[2**width - 1].real)
