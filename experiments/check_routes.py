"""Whether Pythia's own record and its HepMC file select the same particles. Needs `pythia`."""

import tempfile
from pathlib import Path

import numpy as np
import pyhepmc
from common import size, table
from pythia_samples import SETTINGS, SOFT, gen_event, start

import mcbe

LHC, VERTICES = (
    "Beams:eCM = 5020",
    ("Fragmentation:setVertices = on", "PartonVertex:setVertex = on"),
)
PROCESSES = {
    "Z": SETTINGS["Z"],
    "W⁺W⁻": SETTINGS["WW"],
    "inelastic pp": (LHC, "SoftQCD:all = on"),
    "Drell-Yan, μ and τ": SETTINGS["Drell-Yan"],
    "top pairs": (LHC, "Top:all = on"),
    "Higgs": (LHC, "HiggsSM:gg2H = on"),
    "b jets": (LHC, "HardQCD:hardbbbar = on"),
    "charmonium": (LHC, "Charmonium:all = on"),
    "bottomonium": (LHC, "Bottomonium:all = on"),
    "rescattering": (LHC, SOFT, "HadronLevel:Rescatter = on", *VERTICES),
    "junctions": (LHC, SOFT, "ColourReconnection:mode = 1", "BeamRemnants:remnantMode = 1"),
    "Pythia's shifts": (LHC, SOFT, "HadronLevel:BoseEinstein = on"),
    "deep inelastic": (
        "Beams:frameType = 2", "Beams:idB = 11", "Beams:eA = 920", "Beams:eB = 27.5",
        "WeakBosonExchange:ff2ff(t:gmZ) = on", "PhaseSpace:Q2Min = 25", "PDF:lepton = off",
    ),
}  # fmt: skip


def selections(event):
    """For each final particle, in the order of their momenta: all that decides its role."""
    if event.primary is None:  # An elastic event has nothing between its beams and final state.
        return np.tile([1, 1, 1, 0, 0], (len(event.pdg), 1))
    order = np.lexsort(event.momenta.T.astype(np.float32))
    distance = np.zeros(len(order)) if event.distance is None else event.distance
    columns = [event.primary, event.ancestor_width > 0.02, distance <= 20]
    columns += [event.ancestor_width < 1e-3, event.decayed_pdg]
    return np.column_stack(columns)[order]


rows = []
for name, settings in PROCESSES.items():
    pythia, own, run = start(*settings), [], pyhepmc.GenRunInfo()
    run.weight_names = ["Weight"]
    with tempfile.TemporaryDirectory() as folder:
        with pyhepmc.open(path := Path(folder) / "events.hepmc3", "w") as file:
            while len(own) < size(40, 3):
                if pythia.next():
                    own += mcbe.read_events([pythia])
                    file.write(gen_event(pythia, len(own), run))
        both = own, mcbe.read_events(path)
        ours, theirs = (np.vstack([selections(event) for event in side]) for side in both)
    rows.append([name, len(ours), int(ours[:, 0].sum()), *(ours != theirs).sum(axis=0).tolist()])
print("The last five columns count the particles on which the two disagree.")
names = "ancestry", "resonances", "vertex", "held back", "decayed"
print(table(["process", "final particles", "primary", *names], rows))
