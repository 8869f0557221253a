"""Effective samples per second of emcee and of the Hamiltonian sampler."""

import numpy as np
from common import size, table

import mcbe

rng, rows = np.random.default_rng(1997), []
for sampler in "emcee", "hmc":
    mcbe.sample(mcbe.families.Uniform()(5, rng), sampler=sampler, steps=16, rng=rng)
for family in mcbe.families.Uniform(), mcbe.families.Exponential(2):
    for n in size([5, 20, 50, 200], [5]):
        A = family(n, rng)
        A, rates, cells = A[0] if isinstance(A, tuple) else A, [], []
        for sampler in "emcee", "hmc":
            chains = mcbe.sample(A, sampler=sampler, max_seconds=20, rng=rng)
            rates.append(min(d.ess_bulk for d in chains.diagnostics.values()) / chains.seconds)
            cells.append(f"{rates[-1]:,.0f}" + ("" if chains.reliable else " (unreliable)"))
        rows.append([family.name, n, chains.rank, *cells, rates[1] / rates[0]])
print(table(["family", "n", "rank", "emcee", "hmc", "hmc / emcee"], rows))
