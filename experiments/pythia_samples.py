"""The recipes of the shipped Pythia 8 samples. Needs the `pythia` extra.

python experiments/pythia_samples.py demo mcbe/_data/pythia_pions.csv
python experiments/pythia_samples.py z docs/z_pions.csv.xz --events 8000
"""

import argparse
import lzma

import pythia8mc


def start(*settings):
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", "Random:setSeed = on", "Random:seed = 1997", *settings):
        pythia.readString(setting)
    pythia.init()
    return pythia


def events(pythia):
    while True:
        if pythia.next():
            yield [particle for particle in pythia.event if particle.isFinal()]


def demo(file, _):
    """The first minimum-bias event with 26 to 28 π⁺: few enough for a quick exact sum."""
    pythia = start("Beams:eCM = 13000", "SoftQCD:nonDiffractive = on")
    samples = ([q for q in event if q.id() == 211] for event in events(pythia))
    file.write("# The final pi+ of one Pythia 8.317 event: pp at 13 TeV, SoftQCD:nonDiffractive.\n")
    file.write("# Made by experiments/pythia_samples.py. GeV.\npx,py,pz,E\n")
    for q in next(pions for pions in samples if 26 <= len(pions) <= 28):
        file.write(f"{q.px():.9g},{q.py():.9g},{q.pz():.9g},{q.e():.12g}\n")


def z(file, count):
    """Charged pions of hadronic Z decays. `direct` marks those that are no decay products."""
    pythia = start(
        "Beams:idA = 11", "Beams:idB = -11", "Beams:eCM = 91.1876", "PDF:lepton = off",
        "WeakSingleBoson:ffbar2gmZ = on", "23:onMode = off", "23:onIfAny = 1 2 3 4 5",
    )  # fmt: skip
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
