"""The peak of decayed π⁰, and their records, with pyhepmc as the judge. Needs `pythia`."""

import tempfile
from pathlib import Path

import numpy as np
import pyhepmc
from common import size, table
from fit_by_class import fits
from pythia_samples import hepmc_file

import mcbe

SIGMA = 0.16


def neutral_pions(path):
    """The primary π⁰ as `plain_counts.bosons` gives them, and the worst faults of any π⁰."""
    momenta, starts, mass, balance, photons, count = [], [0], 0.0, 0.0, 0.0, 0
    with pyhepmc.open(path) as file:
        for event in file:
            for place in np.flatnonzero(event.numpy.particles.pid == 111).tolist():
                pion = event.particles[place]
                p, daughters = np.array(list(pion.momentum)), pion.children
                total = np.sum([list(d.momentum) for d in daughters], axis=0)
                mass, count = max(mass, abs(pion.momentum.m() - 0.13498)), count + 1
                balance = max(balance, np.abs(total - p).max())
                light = [abs(d.momentum.e - d.momentum.p3mod()) for d in daughters if d.pid == 22]
                photons = max([photons, *light])
                if not any(parent.status == 2 for parent in pion.parents):
                    momenta.append(p)
            starts.append(len(momenta))
    bosons = np.array(momenta), np.zeros(len(momenta)), np.array(starts)
    return bosons, [count, mass, balance, photons]


source = hepmc_file("pp 200 GeV", size(6000, 300))
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "moved.hepmc3"
    options = {"species": "pi0", "decayed": True, "direct": "ancestry", "model": "local"}
    print(mcbe.symmetrise(source, SIGMA, output=path, rng=1, **options))
    (old, before), (new, after) = neutral_pions(source), neutral_pions(path)
((values, errors),) = fits(old, new, SIGMA, 2.0, np.diff(old[2]), [])
print(f"λ = {values[1]:.3f} ± {errors[1]:.3f}, R/asked = {values[2]:.3f} ± {errors[2]:.3f}")
header = ["file", "π⁰", "mass off (GeV)", "decay's imbalance (GeV)", "photons' E − |p| (GeV)"]
print(table(header, [["before", *before], ["after", *after]]))
