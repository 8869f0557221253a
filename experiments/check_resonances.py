"""What moving pions costs the ρ⁰ and m(π⁺π⁻), beside Pythia's own model. Needs `pythia`."""

import numpy as np
from common import size, table
from plain_counts import excess, unlike_pairs
from pythia_samples import SETTINGS, sample, start

import mcbe

SIGMA, COUNT = 0.15, size(6000, 200)
PION, RHO, WIDTH = 0.13957, 0.775, 0.149


def near_peak(events):
    """The share of the primary ρ⁰ → π⁺π⁻ whose daughters' mass is within Γ of the peak."""
    masses = []
    for event in events:
        broad = (np.abs(event.ancestor_width - WIDTH) < 0.005) & (event.decay_group >= 0)
        for group in np.unique(event.decay_group[broad]):
            if sorted(event.pdg[own := event.decay_group == group]) == [-211, 211]:
                masses.append(np.sqrt(event.momenta[own].sum(axis=0) ** 2 @ [-1, -1, -1, 1]))
    inside = np.abs(np.array(masses) - RHO) < WIDTH
    return f"{inside.mean():.3f} ± {inside.std() / len(inside) ** 0.5:.3f}"


def unlike(events):
    """All π⁺π⁻ pairs in bins of 0.1 GeV in Q = √(m² − 4m_π²), up to m = 1.5 GeV."""
    rows = [np.abs(event.pdg) == 211 for event in events]
    p = np.concatenate([event.momenta[own] for event, own in zip(events, rows, strict=True)])
    pdg = np.concatenate([event.pdg[own] for event, own in zip(events, rows, strict=True)])
    return unlike_pairs(p, pdg, np.cumsum([0, *map(np.sum, rows)]), 0.1, 15)


def line(name, old, new):
    before = unlike(old)
    change, error = excess(unlike(new), before, before)
    worst = np.argmax(np.abs(change) - 2 * error)
    mass = np.hypot(0.1 * worst + 0.05, 2 * PION)
    return [name, near_peak(new), f"{change[worst]:+.1%} ± {error[worst]:.1%} at {mass:.2f} GeV"]


events = sample("pp 13 TeV inelastic", 5 * COUNT, "Random:seed = 78")[:COUNT]
rows = [["none", near_peak(events), "-"]]
for direct in "resonances", "ancestry":
    moved = list(mcbe.symmetrise(events, SIGMA, model="local", direct=direct, rng=1))
    rows.append(line(f"local, `--direct {direct}`", events, moved))

shifts = "HadronLevel:BoseEinstein = on", f"BoseEinstein:QRef = {SIGMA}"
only_pions = "BoseEinstein:Kaon = off", "BoseEinstein:Eta = off"
pythia, old, new = start(*SETTINGS["pp 13 TeV inelastic"], *shifts, *only_pions), [], []
while len(new) < COUNT:
    if pythia.next():
        new += mcbe.read_events([pythia])
        pions = [q for q in pythia.event if q.isFinal() and q.idAbs() == 211]
        pions = [pythia.event[q.mother1()] if q.status() == 99 else q for q in pions]
        momenta = [[q.px(), q.py(), q.pz(), q.e()] for q in pions]
        old.append(mcbe.Event([q.id() for q in pions], momenta))
rows.append(line("Pythia's shifts", old, new))
print(table(["model", "ρ⁰ within Γ of its peak", "largest change of m(π⁺π⁻)"], rows))
