"""From a table for all pions, through `tune` and `symmetrise`, to fresh events. Needs `pythia`."""

import numpy as np
from common import size, table
from fit_by_class import fits
from pythia_samples import sample

import mcbe

PIONS = 211, -211
# Each sample's recipe. A fifth of its events is tuned on, and the last half is fresh.
Z = "Z", size(120_000, 6000), "Random:seed = 77"
PP = "pp 13 TeV inelastic", size(30_000, 1500), "Random:seed = 78"
# The sample and its axis, the table's σ and λ, and `min_width`.
CASES = [
    (Z, "thrust", 0.24, 0.3, 0.02),
    (Z, "thrust", 0.2, 0.6, 0.02),
    (Z, "thrust", 0.2, 0.6, 0.005),
    (PP, "beam", 0.13, 0.45, 0.02),
]


def all_pions(events):
    rows = [np.abs(event.pdg) == 211 for event in events]
    p = np.concatenate([event.momenta[own] for event, own in zip(events, rows, strict=True)])
    pdg = np.concatenate([event.pdg[own] for event, own in zip(events, rows, strict=True)])
    return p, pdg, np.cumsum([0, *map(np.sum, rows)])


rows = []
for recipe, axis, sigma, strength, width in CASES:
    events, edges = sample(*recipe), np.linspace(0.2 * sigma, 5 * sigma, 25)
    value = 1 + strength * np.exp(-(((edges[:-1] + edges[1:]) / 2 / sigma) ** 2))
    measurement = np.column_stack([edges[:-1], edges[1:], value, np.full(24, 0.01)])
    options = {"species": PIONS, "direct": "resonances", "model": "local", "axis": axis}
    used, fresh = events[: len(events) // 5], events[len(events) // 2 :]
    tuned = mcbe.tune(
        used, measurement, pairs="all", norm="free", min_width=width, rng=1, **options
    )
    print(tuned, flush=True)
    old, new = all_pions(fresh), all_pions(list(tuned.calibration.symmetrise(fresh, rng=2)))
    ((values, errors),) = fits(old, new, sigma, 2.0, np.diff(old[2]), [])
    misses = zip(values[1:] / [strength, 1] - 1, errors[1:] / [strength, 1], strict=True)
    cells = [f"{x:+.1%} ± {error:.1%}" for x, error in misses]
    rows.append([recipe[0], sigma, strength, width, tuned.sigma, tuned.strength, *cells])
    print(rows[-1], flush=True)
print(table(["sample", "table's σ", "λ", "min_width", "tuned σ", "strength", "fresh λ", "R"], rows))
