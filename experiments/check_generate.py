"""⟨p²⟩ of generated events against the exact value for a Gaussian source."""

import math

import numpy as np
from common import size, table
from scipy import stats

import mcbe

rng, rows = np.random.default_rng(1997), []
for d, regimes in (1, {"dilute": 0.02, "crowded": 0.7}), (3, {"dilute": 0.2, "crowded": 1.5}):
    for regime, sigma in regimes.items():
        for n, events in size({2: 200_000, 5: 100_000, 30: 6000, 100: 1000}, {5: 500}).items():
            result = mcbe.generate(stats.norm(np.zeros(d)), n, events, sigma=sigma, rng=rng)
            truth = mcbe.known.gaussian_source(n, d, 1.0, sigma).mean_square
            squares = (result.momenta**2).sum(axis=-1).mean(axis=-1)
            error = squares.std() / math.sqrt(result.ess)
            pulls = [f"{(value - truth) / error:+.1f}" for value in (squares.mean(), d)]
            rows.append(
                [
                    d,
                    f"{regime}, σ = {sigma}",
                    n,
                    f"{truth:.4f}",
                    f"{squares.mean():.4f} ± {error:.4f}",
                    *pulls,
                    result.reliable,
                ]
            )
print(
    table(
        ["d", "regime", "n", "exact", "generated", "pull", "pull of the plain source", "reliable"],
        rows,
    )
)
