"""The recipes of the Pythia 8 samples, shipped or not. Needs the `pythia` extra.

python experiments/pythia_samples.py demo mcbe/_data/pythia_pions.csv
python experiments/pythia_samples.py z docs/z_pions.csv.xz --events 8000
"""

import argparse
import graphlib
import itertools
import lzma
import pickle
from pathlib import Path

import pyhepmc
import pythia8mc

import mcbe

SOFT = "SoftQCD:nonDiffractive = on"
SETTINGS = {
    "Z": (
        "Beams:idA = 11", "Beams:idB = -11", "Beams:eCM = 91.1876", "PDF:lepton = off",
        "WeakSingleBoson:ffbar2gmZ = on", "23:onMode = off", "23:onIfAny = 1 2 3 4 5",
    ),
    "WW": (
        "Beams:idA = 11", "Beams:idB = -11", "Beams:eCM = 189", "PDF:lepton = off",
        "WeakDoubleBoson:ffbar2WW = on", "24:onMode = off", "24:onIfAny = 1 2 3 4 5",
    ),
    "hard jets": ("Beams:eCM = 13000", "HardQCD:all = on", "PhaseSpace:pTHatMin = 200"),
    "Drell-Yan": (
        "Beams:eCM = 13000", "WeakSingleBoson:ffbar2gmZ = on", "PhaseSpace:mHatMin = 60",
        "23:onMode = off", "23:onIfAny = 13 15",
    ),
    "e⁺e⁻ 60 GeV": (
        "Beams:idA = 11", "Beams:idB = -11", "Beams:eCM = 60", "PDF:lepton = off",
        "WeakSingleBoson:ffbar2gmZ = on", "23:onMode = off", "23:onIfAny = 1 2 3 4 5",
    ),
    "pp 13 TeV inelastic": ("Beams:eCM = 13000", "SoftQCD:inelastic = on"),
    "pp 200 GeV": ("Beams:eCM = 200", SOFT),
    "pp 7 TeV": ("Beams:eCM = 7000", "SoftQCD:inelastic = on"),
    "pp 13 TeV": ("Beams:eCM = 13000", SOFT),
    "Pb-Pb": (
        "Beams:idA = 1000822080", "Beams:idB = 1000822080", "Beams:eCM = 2760",
        "HeavyIon:SigFitNGen = 0", "HeavyIon:SigFitDefPar = 2.15,17.24,0.33",
    ),
}  # fmt: skip


def start(*settings, initialise=True):
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", "Random:setSeed = on", "Random:seed = 1997", *settings):
        pythia.readString(setting)
    if initialise:
        pythia.init()
    return pythia


def events(pythia):
    while True:
        if pythia.next():
            yield [particle for particle in pythia.event if particle.isFinal()]


def _kept(*words):
    """Samples are kept in build/samples for the next time."""
    folder = Path(__file__).parents[1] / "build" / "samples"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / "-".join(map(str, words))


def sample(name, count, *settings):
    """Events with their ancestry."""
    path = _kept(name, count, *settings)
    if not path.exists():
        pythia = start(*SETTINGS[name], *settings)
        stream = mcbe.read_events(pythia for _ in itertools.count() if pythia.next())
        made = list(itertools.islice(stream, count))
        path.write_bytes(pickle.dumps(made))
    return pickle.loads(path.read_bytes())


def w_pairs(count):
    """W⁺W⁻ events, and for each of their particles whether it comes from the W⁺."""
    path = _kept("WW", count, "labelled")
    if not path.exists():
        pythia, made, labels = start(*SETTINGS["WW"]), [], []
        while len(made) < count:
            if pythia.next():
                made += mcbe.read_events([pythia])
                plus = []
                for q in pythia.event:
                    plus.append(q.id() == 24 or (q.mother1() > 2 and plus[q.mother1()]))
                labels.append([x for x, q in zip(plus, pythia.event, strict=True) if q.isFinal()])
        path.write_bytes(pickle.dumps((made, labels)))
    return pickle.loads(path.read_bytes())


def gen_event(pythia, number, run):
    """The whole record for HepMC3, with its vertices and colour flow."""
    record, event = list(pythia.event)[1:], pyhepmc.GenEvent()
    event.run_info, event.event_number, event.weights = run, number, [1.0]
    made = [
        pyhepmc.GenParticle((q.px(), q.py(), q.pz(), q.e()), q.id(), q.statusHepMC())
        for q in record
    ]
    vertices = []
    for q, particle in zip(record, made, strict=True):
        particle.generated_mass = q.m()
        if mothers := [made[i - 1] for i in q.motherList() if i]:
            # A particle ends at one vertex only, so mothers that already have theirs keep it.
            vertex = next((m.end_vertex for m in mothers if m.end_vertex is not None), None)
            if vertex is None:
                vertices.append(vertex := pyhepmc.GenVertex())
            for mother in mothers:
                if mother.end_vertex is None:
                    vertex.add_particle_in(mother)
            if q.tProd():
                vertex.position = pyhepmc.FourVector(q.xProd(), q.yProd(), q.zProd(), q.tProd())
            vertex.add_particle_out(particle)
    # HepMC3's reader needs mothers before daughters, which Pythia's order does not promise.
    place = {id(vertex): i for i, vertex in enumerate(vertices)}
    above = {
        i: [place[id(p.production_vertex)] for p in vertex.particles_in if p.production_vertex]
        for i, vertex in enumerate(vertices)
    }
    for i in graphlib.TopologicalSorter(above).static_order():
        event.add_vertex(vertices[i])
    for q, particle in zip(record, made, strict=True):
        for name, colour in ("flow1", q.col()), ("flow2", q.acol()):
            if colour and particle.id:
                particle.attributes[name] = colour
    return event


def hepmc_file(name, count, *settings):
    """The path of a HepMC3 file of such events."""
    path = _kept(name, count, *settings, "events.hepmc3")
    if not path.exists():
        pythia, run = start(*SETTINGS[name], *settings), pyhepmc.GenRunInfo()
        run.weight_names = ["Weight"]
        with pyhepmc.open(path, "w") as file:
            for number, _ in zip(range(count), filter(None, iter(pythia.next, None)), strict=False):
                file.write(gen_event(pythia, number, run))
    return path


def demo(file, _):
    """The first minimum-bias event with 26 to 28 π⁺: few enough for a quick exact sum."""
    pythia = start(*SETTINGS["pp 13 TeV"])
    samples = ([q for q in event if q.id() == 211] for event in events(pythia))
    file.write("# The final pi+ of one Pythia 8.317 event: pp at 13 TeV, SoftQCD:nonDiffractive.\n")
    file.write("# Made by experiments/pythia_samples.py. GeV.\npx,py,pz,E\n")
    for q in next(pions for pions in samples if 26 <= len(pions) <= 28):
        file.write(f"{q.px():.9g},{q.py():.9g},{q.pz():.9g},{q.e():.12g}\n")


def z(file, count):
    """Charged pions of hadronic Z decays. `direct` marks those that are no decay products."""
    pythia = start(*SETTINGS["Z"])
    file.write("# Charged pions of Pythia 8.317 Z decays, by experiments/pythia_samples.py. GeV.\n")
    file.write("event,pdg,px,py,pz,direct\n")
    for number, event in zip(range(count), events(pythia), strict=False):
        rows = [
            f"{number},{q.id()},{q.px():.3f},{q.py():.3f},{q.pz():.3f},{int(q.status() < 90)}\n"
            for q in event
            if q.idAbs() == 211
        ]
        file.writelines(rows or [f"{number},0,0,0,0,0\n"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sample", choices=["demo", "z"])
    parser.add_argument("output")
    parser.add_argument("--events", type=int, default=8000)
    arguments = parser.parse_args()
    with (lzma.open if arguments.output.endswith(".xz") else open)(
        arguments.output, "xt"
    ) as output:
        {"demo": demo, "z": z}[arguments.sample](output, arguments.events)
