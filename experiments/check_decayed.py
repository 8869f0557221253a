"""The peak of decayed π⁰, and what pyhepmc finds of them in a written file. Needs `pythia`."""

import tempfile
from pathlib import Path

import numpy as np
import pyhepmc
from common import size, table
from fit_by_class import fits
from pythia_samples import hepmc_file, sample

import mcbe

SIGMA = 0.22
OPTIONS = {"species": "pi0", "decayed": True, "direct": "resonances", "model": "local"}


def from_photons(events):
    """The selected π⁰ as `plain_counts.bosons` gives them, each as the sum of its daughters."""
    momenta, sizes = [], []
    for event in events:
        rows = (event.decayed_pdg == 111) & (event.decayed_width > 0.02)
        labels = event.decayed_label[rows]
        momenta.append((np.unique(labels)[:, None] == labels) @ event.momenta[rows])
        sizes.append(len(momenta[-1]))
    return np.concatenate(momenta), np.zeros(sum(sizes)), np.cumsum([0, *sizes])


def faults(path):
    """A row for each π⁰: its p_x, and how far its mass, its decay and its photons are off."""
    rows = []
    with pyhepmc.open(path) as file:
        for pion in (q for event in file for q in event.particles if q.pid == 111):
            p, daughters = np.array(list(pion.momentum)), pion.children
            total = np.sum([list(d.momentum) for d in daughters], axis=0)
            light = [abs(d.momentum.e - d.momentum.p3mod()) for d in daughters if d.pid == 22]
            mass = max(abs(m - 0.13498) for m in (pion.momentum.m(), pion.generated_mass))
            rows.append([p[0], mass, np.abs(total - p).max(), max(light, default=0.0)])
    return np.array(rows)


events = sample("Z", size(40_000, 2000), "Random:seed = 80")
result = mcbe.symmetrise(events, SIGMA, axis="thrust", rng=1, **OPTIONS)
old, new = from_photons(events), from_photons(result)
((values, errors),) = fits(old, new, SIGMA, 2.0, np.diff(old[2]), [])
print(result)
print(f"λ = {values[1]:.3f} ± {errors[1]:.3f}, R/asked = {values[2]:.3f} ± {errors[2]:.3f}")

source = hepmc_file("pp 13 TeV", size(100, 20))
with tempfile.TemporaryDirectory() as folder:
    mcbe.symmetrise(source, SIGMA, output=Path(folder) / "moved.hepmc3", rng=1, **OPTIONS)
    before, after = faults(source), faults(Path(folder) / "moved.hepmc3")
print(f"{(before[:, 0] != after[:, 0]).sum()} of {len(before)} π⁰ changed their momentum")
header = ["file", "mass off (GeV)", "decay's imbalance (GeV)", "photons' E − |p| (GeV)"]
worst = {"before": before, "after": after}.items()
print(table(header, [[name, *x[:, 1:].max(axis=0).tolist()] for name, x in worst]))
