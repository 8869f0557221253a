"""`auto` at rtol = 0.1 near condensation, where sweeps fail. The last family set no rule."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import ROOT, options, size, table

import mcbe

sys.path.append(str(ROOT / "tests"))
from support import blocks_on_background, constant


def equal(n, c, rng):
    return constant(n, c), mcbe.known.constant(n, c)


def pairs(n, c, rng):
    return blocks_on_background([constant(2, 0.9)] * (n // 2), c)


def mixed_blocks(n, c, rng):
    sizes = rng.integers(1, 4, n // 2)
    return blocks_on_background([constant(k, rng.uniform(0.1, 1)) for k in sizes], c)


def run(task):
    family, span, seed = task
    rng = np.random.default_rng([1997, seed, len(family.__name__)])
    n = int(math.exp(rng.uniform(*np.log(span))))
    A, truth = family(n, rng.uniform(0.5, 3) / n, rng)
    result = mcbe.estimate(A, rtol=0.1, rng=rng)
    (low, high), off = result.log_interval(), abs(result.log_value - truth) > 5 * result.rel_error
    return (
        result.reliable,
        low <= truth <= high,
        result.blocks[0].method == "annealed",
        off and result.reliable,
        result.seconds,
    )


def report(pool, span, runs):
    rows = []
    for family in equal, pairs, mixed_blocks:
        found = np.array(list(pool.map(run, [(family, span, seed) for seed in range(runs)])))
        shares = [f"{x:.1%}" for x in found[:, :3].mean(axis=0)]
        off, time = int(found[:, 3].sum()), float(np.median(found[:, 4]))
        rows.append([family.__name__.replace("_", " "), runs, *shares, off, time])
    header = ["runs", "reliable", "covered", "annealed", "reliable, 5 errors off", "median s"]
    print(table(["n = {} to {}".format(*span), *header], rows), flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(options.jobs) as pool:
        report(pool, (100, 200), size(40, 2))
        if not options.quick:  # Near n = 1,000 one run can take minutes.
            report(pool, (200, 1000), 40)
