"""Time and peak memory of `auto` at 1% from n = 20 to 2,000, each in a process of its own."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import size, table

import mcbe

FAMILIES = {
    "strong: the paper's ensemble": mcbe.families.Uniform(),
    "weak: exponential, 1 per unit": lambda n, rng: mcbe.families.Exponential(n)(n, rng)[0],
    "between: exponential, 10 per unit": lambda n, rng: mcbe.families.Exponential(n / 10)(n, rng)[
        0
    ],
    "3-d Gaussian, σ = 0.15": mcbe.families.Gaussian(3, 0.15),
}


def measure(name, n):
    rng = np.random.default_rng([1997, n])
    for small in 20, 80:
        mcbe.estimate(FAMILIES[name](small, rng), rng=rng)
    result = mcbe.estimate(FAMILIES[name](n, rng), max_seconds=60, rng=rng)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    missed = "" if result.rel_error <= 0.01 else f", {result.rel_error:.1%}"
    missed += "" if result.reliable else ", unreliable"
    return f"{result.seconds:.2g} s, {megabytes:.0f} MB{missed}"


if __name__ == "__main__":
    sizes = size([20, 50, 200, 500, 1000, 2000], [20])
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [[n, *(pool.submit(measure, name, n).result() for name in FAMILIES)] for n in sizes]
    print(table(["n", *FAMILIES], rows))
