"""The public event files, read with no code of mcbe's.

Each reader gives for each event its number, its weight, and rows of (pdg, px, py, pz), with a
dictionary that says for each rule of `direct` which rows pass. A rule that is absent is refused.
"""

import gzip
import io
import math
import re

import numpy as np
import pyhepmc
import uproot
from particle import Particle, pdgid


def width(code):
    found = Particle.findall(pdgid=code)
    if found and found[0].width is not None:
        return found[0].width / 1000
    return 0.0 if pdgid.has_charm(code) or pdgid.has_bottom(code) else 0.15


WIDTHS = {}


def by_ancestors(lines_of_descent):
    """From each particle's decayed ancestors' codes."""
    for code in {code for codes in lines_of_descent for code in codes} - set(WIDTHS):
        WIDTHS[code] = width(code)
    return {
        "ancestry": [not codes for codes in lines_of_descent],
        "resonances": [all(WIDTHS[code] > 0.02 for code in codes) for codes in lines_of_descent],
    }


def can_decay(code):
    return abs(code) == 15 or (pdgid.is_hadron(code) and abs(code) not in (311, 9902210))


def near(x, y, z, t):
    return max(math.hypot(x, y), math.sqrt(abs(t * t - x * x - y * y - z * z))) <= 20


def hepmc(path):
    def ancestors(particle):
        found = []
        while len(parents := particle.parents) == 1:
            if (
                parents[0].status == 2
                and can_decay(parents[0].pid)
                and parents[0].pid != particle.pid
            ):
                found.append(parents[0].pid)
            particle = parents[0]
        return found

    text = (gzip.open if path.suffix == ".gz" else open)(path, "rb").read()
    # With this attribute the library does not hand positions down.
    text = re.sub(rb"A 0 cycles .*\n", b"", text)
    with pyhepmc.open(
        io.BytesIO(text), format="hepmc2" if b"IO_GenEvent" in text else "hepmc3"
    ) as file:
        for event in file:
            final = [q for q in event.particles if q.status == 1]
            gev = 1e-3 if event.momentum_unit == pyhepmc.Units.MEV else 1
            rules = by_ancestors([ancestors(q) for q in final])
            origin = np.array(list(event.beams[0].end_vertex.position))
            places = [np.array(list(q.production_vertex.position)) for q in final]
            rules["vertex"] = [not x.any() or near(*1e12 * (x - origin)) for x in places]
            rows = [[q.pid, *(gev * x for x in list(q.momentum)[:3])] for q in final]
            yield event.event_number, (event.weights or [1.0])[0], rows, rules


def _from_mothers(number, weight, pdg, status, mother, momenta):
    def ancestors(i):
        found = []
        while (up := mother[i]) >= 0 and abs(pdg[up]) > 10 and pdg[up] != 21:
            if status[up] == 2 and can_decay(pdg[up]) and pdg[up] != pdg[i]:
                found.append(pdg[up])
            i = up
        return found

    final = [i for i, code in enumerate(status) if code == 1]
    rules = by_ancestors([ancestors(i) for i in final]) if mother else {}
    return number, weight, [[pdg[i], *(p[i] for p in momenta)] for i in final], rules


def _entries(path, tree, *names):
    with uproot.open(path) as file:
        return list(zip(*(file[tree][name].array().tolist() for name in names), strict=True))


def delphes(path):
    names = [f"Particle/Particle.{x}" for x in ("PID", "Status", "M1", "Px", "Py", "Pz")]
    for (n,), (w,), *own in _entries(path, "Delphes", "Event.Number", "Event.Weight", *names):
        yield _from_mothers(n, w, *own[:3], own[3:])


def edm4hep(path):
    own = "PDG generatorStatus parents_begin parents_end momentum.x momentum.y momentum.z"
    names = ["EventHeader.eventNumber", "EventHeader.weight", "_Particle_parents.index"]
    names += [f"Particle.{name}" for name in own.split()]
    for (n,), (w,), index, pdg, status, begin, end, *p in _entries(path, "events", *names):
        mother = [index[a] if b > a else -1 for a, b in zip(begin, end, strict=True)]
        yield _from_mothers(n, w, pdg, status, mother, p)


@np.errstate(over="ignore", invalid="ignore")  # The beams have no p_T.
def nanoaod(path):
    names = [f"GenPart_{name}" for name in ("pdgId", "status", "pt", "eta", "phi")]
    for n, w, pdg, status, pt, eta, phi in _entries(path, "Events", "event", "genWeight", *names):
        yield _from_mothers(
            n, w, pdg, status, None, pt * np.array([np.cos(phi), np.sin(phi), np.sinh(eta)])
        )


def _blocks(path, start):
    """Each event's opening words, and its rows of numbers."""
    for block in re.split(f"(?m)^(?={start})", path.read_text())[1:]:
        head, *lines = (line.split() for line in block.splitlines())
        yield head, [list(map(float, x)) for x in lines if x and re.match(r"[-\d]", x[0])]


def oscar1997(path):
    for head, rows in _blocks(path, r" +\d+ +\d+ +0 +0$"):
        yield int(head[0]), 1.0, [x[1:5] for x in rows], {"vertex": [near(*x[7:]) for x in rows]}


def oscar2013(path):
    for head, rows in _blocks(path, r"# event \d+ out"):
        yield int(head[2]), 1.0, [[x[9], *x[6:9]] for x in rows], {}


def jetscape(path):
    for head, rows in _blocks(path, r"#\sEvent"):
        yield int(head[2]), float(head[4]), [[x[1], *x[4:7]] for x in rows if x[2] >= 0], {}


def urqmd(path):
    for head, rows in _blocks(path, "event#"):
        rows = [x for x in rows if len(x) > 14 and x[9] == 101]
        pions = [[{1: 211, 0: 111, -1: -211}[x[11]], *x[5:8]] for x in rows]
        yield int(head[1]), 1.0, pions, {"ancestry": [x[14] % 100 != 20 for x in rows]}


def table(path):
    lines = [line.split(",") for line in path.read_text().splitlines() if line[0] in "-0123456789"]
    yield 0, 1.0, [[211, *map(float, line)] for line in lines], {}


READERS = {
    "pythia8_ee_Z.hepmc3.gz": hepmc,
    "pythia8_pp_500GeV.hepmc3.gz": hepmc,
    "eposlhc_pp_10TeV.hepmc3": hepmc,
    "pp_13TeV.hepmc2": hepmc,
    "hydro_sampler.oscar1997": oscar1997,
    "urqmd.f13": urqmd,
    "smash_box.oscar2013": oscar2013,
    "cms_nanoaod_ttbar.root": nanoaod,
    "jetscape_hadrons.dat": jetscape,
    "delphes_pp.root": delphes,
    "edm4hep_ee_WW.root": edm4hep,
    "pythia8_PbPb_pions.csv": table,
}
