"""`auto` at rtol = 0.1 near condensation, where sweeps fail. The last two families set no rule."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import ROOT, options, size, table
from scipy.special import gammaln, logsumexp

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


def uneven(n, c, rng):
    """A_ik = u_i u_k off the diagonal, so per A = ∏(1 − u²) Σ k! e_k(u²/(1 − u²))."""
    squares = c * rng.gamma(3, 1 / 3, n)
    log_e = np.append(0.0, np.full(n, -np.inf))
    for odds in squares / (1 - squares):
        log_e[1:] = np.logaddexp(log_e[1:], log_e[:-1] + math.log(odds))
    truth = np.log1p(-squares).sum() + logsumexp(log_e + gammaln(np.arange(n + 1) + 1))
    return np.diag(1 - squares) + np.sqrt(np.outer(squares, squares)), truth


def run(task):
    family, seed = task
    rng = np.random.default_rng([1997, seed, len(family.__name__)])
    n = int(math.exp(rng.uniform(*np.log([100, size(1000, 120)]))))
    A, truth = family(n, rng.uniform(0.5, 3) / n, rng)
    result = mcbe.estimate(A, rtol=0.1, rng=rng)
    (low, high), off = result.log_interval(), abs(result.log_value - truth) > 5 * result.rel_error
    return (
        result.reliable,
        low <= truth <= high,
        result.blocks[0].method == "annealed",
        off and result.reliable,
        result.seconds,
        n,
    )


def line(name, found):
    shares = [f"{x:.1%}" for x in found[:, :3].mean(axis=0)]
    times = [float(np.median(found[:, 4])), float(found[:, 4].max())]
    return [name, len(found), *shares, int(found[:, 3].sum()), *times]


if __name__ == "__main__":
    groups = {}
    with ProcessPoolExecutor(options.jobs) as pool:
        for family in equal, pairs, mixed_blocks, uneven:
            name, tasks = family.__name__.replace("_", " "), range(size(500, 2))
            groups[name] = np.array(list(pool.map(run, [(family, seed) for seed in tasks])))
            print(*line(name, groups[name]), file=sys.stderr)
    every = np.concatenate(list(groups.values()))
    groups |= {
        "all": every,
        "the third with the largest n": every[every[:, 5].argsort()][-len(every) // 3 :],
    }
    header = ["runs", "reliable", "covered", "annealed", "reliable, 5 errors off"]
    print(table(["", *header, "median s", "longest s"], [line(*x) for x in groups.items()]))
