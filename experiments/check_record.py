"""What `symmetrise` keeps of Drell-Yan events, with pyhepmc as the judge. Needs `pythia`."""

import tempfile
from pathlib import Path

import numpy as np
import pyhepmc
from common import size, table
from pythia_samples import hepmc_file

import mcbe


def from_hadron(particle):
    above = particle.production_vertex.particles_in if particle.production_vertex else []
    return any(p.status == 2 and p.abs_pid > 100 for p in above)


def final(event):
    """Rows of (px, py, pz, E, m), and which are prompt muons."""
    particles = [p for p in event.particles if p.status == 1]
    prompt = [p.abs_pid == 13 and not from_hadron(p) for p in particles]
    # A photon's E² − p² is all rounding, and its root is not small. So it gets E − |p|.
    masses = [
        p.momentum.e - p.momentum.p3mod() if p.pid == 22 else p.momentum.m() for p in particles
    ]
    return np.column_stack([[list(p.momentum) for p in particles], masses]), np.array(prompt)


source, rows = hepmc_file("Drell-Yan", size(100, 5)), []
for model in "local", "global":
    with tempfile.TemporaryDirectory() as folder:
        path, found = Path(folder) / "moved.hepmc3", []
        mcbe.symmetrise(source, 0.15, direct="resonances", model=model, output=path, rng=1)
        for pair in zip(pyhepmc.open(source), pyhepmc.open(path), strict=True):
            (old, muons), (new, _) = map(final, pair)
            changed, energy = (old != new).any(axis=1), old[:, 3].sum()
            total = np.abs((new - old)[:, :4].sum(axis=0)).max()
            mass = np.abs(new - old)[:, 4].max()
            found.append(
                [changed.sum(), muons.sum(), changed[muons].sum(), total / energy, mass / energy]
            )
    found = np.array(found)
    rows.append([model, *found[:, :3].sum(axis=0).astype(int), *found[:, 3:].max(axis=0).tolist()])
header = ["model", "particles changed", "prompt muons", "changed", "Δp / energy", "Δm / energy"]
print(table(header, rows))
