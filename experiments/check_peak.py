"""Whether a fit gives the local model's peak back at each multiplicity. Needs `pythia`.

The model was developed on other Z decays at σ = 0.2, and on pp at 7 TeV at σ = 0.1 and 0.15.
"""

import numpy as np
from common import size, table
from fit_by_class import fits
from plain_counts import bosons, excess, like_pairs
from pythia_samples import sample

import mcbe

PIONS = 211, -211
# Each sample's recipe and axis, the edges between its classes of direct π±, and its (σ, λ, α).
SAMPLES = {
    "Z": (
        ("Z", size(120_000, 3000), "Random:seed = 77"), "thrust", [6, 9, 12, 16],
        [(0.25, 1.0, 2.0), (0.17, 0.8, 1.3)],
    ),
    "e⁺e⁻ 60 GeV": (
        ("e⁺e⁻ 60 GeV", size(80_000, 3000), "Random:seed = 79"), "thrust", [6, 9, 12],
        [(0.22, 0.7, 2.0), (0.22, 1.0, 1.3)],
    ),
    "pp 13 TeV": (
        ("pp 13 TeV inelastic", size(30_000, 1000), "Random:seed = 78"), "beam", [20, 40, 70, 120],
        [(0.13, 1.0, 2.0), (0.12, 0.8, 1.3), (0.09, 1.0, 1.3)],
    ),
}  # fmt: skip

rows, peaks = [], []
for name, (recipe, axis, edges, cases) in SAMPLES.items():
    events = sample(*recipe)
    old = bosons(events, PIONS)
    for sigma, strength, alpha in cases:
        options = {"strength": strength, "alpha": alpha, "species": PIONS, "axis": axis}
        result = mcbe.symmetrise(
            events, sigma, model="local", direct="resonances", rng=1997, **options
        )
        new, label = bosons(list(result), PIONS), [name, sigma, strength, alpha]
        found = fits(old, new, sigma, alpha, np.diff(old[2]), edges)
        for least, (values, errors) in zip([2, *edges], found, strict=True):
            miss, error = values[1:] / [strength, 1] - 1, errors[1:] / [strength, 1]
            within = (np.abs(miss) < np.array([0.07, 0.04]) + 2 * error).all()
            cells = [f"{x:+.1%} ± {e:.1%}" for x, e in zip(miss, error, strict=True)]
            rows.append([*label, least, f"{values[0]:.3f}", *cells, "yes" if within else "NO"])
        before, after = (like_pairs(*x, sigma, alpha, strength, axis == "beam") for x in (old, new))
        norms = np.array([values[0] for values, _ in found])
        norms = norms[np.searchsorted(edges, np.diff(old[2]), "right"), None]
        peak = excess(after[0], norms * before[1], before[0])
        cells = [f"{x:+.2f} ± {e:.2f}" for x, e in zip(*peak, strict=True)]
        peaks.append([*label, *cells, f"{result.spectrum_change:+.1%}"])
        print(label, *result.warnings, sep="\n  ", flush=True)
label = ["sample", "σ", "λ", "α"]
print(table([*label, "from n", "N", "λ", "R", "within 7%, 4% and two errors"], rows))
print(table([*label, "0–0.2", "–0.4", "–0.8", "–1.6", "above", "mean k"], peaks))
