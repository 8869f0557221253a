"""The same small events in every format that mcbe reads."""

import numpy as np
import pyhepmc
from scipy.spatial.transform import Rotation
from support import PION, on_shell

import mcbe

CODES = [211, -211, 111, 2212]
URQMD = {211: (101, 1), -211: (101, -1), 111: (101, 0), 2212: (1, 1)}


def toy_events(count=5, size=12, seed=0, spread=0.25):
    rng = np.random.default_rng(seed)
    return [
        mcbe.Event(
            rng.choice(CODES, size), on_shell(rng.normal(0, spread, (size, 3))), number=i + 1
        )
        for i in range(count)
    ]


def gen_event(event, run, unit=1):
    """The first particle comes from an ω that decays 50 fm away; the others are direct."""
    out = pyhepmc.GenEvent(pyhepmc.Units.GEV if unit == 1 else pyhepmc.Units.MEV, pyhepmc.Units.MM)
    out.run_info, out.event_number, out.weights = run, event.number, [event.weight, 0.123456789]
    collision, decay = pyhepmc.GenVertex(), pyhepmc.GenVertex((5e-11, 0, 0, 6e-11))
    omega = pyhepmc.GenParticle((0, 0, 0, 0.78), 223, 2)
    collision.add_particle_in(pyhepmc.GenParticle((0, 0, 9, 9), 11, 4))
    collision.add_particle_out(omega)
    decay.add_particle_in(omega)
    for i, (pdg, p) in enumerate(zip(event.pdg, event.momenta, strict=True)):
        (collision if i else decay).add_particle_out(pyhepmc.GenParticle(tuple(unit * p), pdg, 1))
    out.add_vertex(collision)
    out.add_vertex(decay)
    return out


def write(path, events, kind):
    if kind.startswith("hepmc"):
        run = pyhepmc.GenRunInfo()
        run.weight_names = ["nominal", "varied"]
        with pyhepmc.open(path, "w", format=kind[:6]) as file:
            for event in events:
                file.write(gen_event(event, run, 1000 if kind.endswith("MeV") else 1))
        return path
    lines = list(HEADERS[kind])
    for event in events:
        rows = list(zip(event.pdg.tolist(), event.momenta.tolist(), strict=True))
        lines += BODIES[kind](event, rows)
    path.write_text("\n".join(lines) + "\n")
    return path


def words(*values):
    return " ".join(map(str, values))


HEADERS = {
    "table": ["event,pdg,px,py,pz,E,weight"],
    "oscar2013": [
        "#!OSCAR2013 particle_lists t x y z mass p0 px py pz pdg ID charge",
        "# Units: fm fm fm fm GeV GeV GeV GeV GeV none none e",
    ],
    "oscar1997": ["OSC1997A", "final_id_p_x", "toy 1.0 (1,1)+(1,1) eqsp 100 1"],
    "urqmd": [],
}
BODIES = {
    "table": lambda e, rows: [",".join(map(str, (e.number, c, *p, e.weight))) for c, p in rows],
    "oscar2013": lambda e, rows: [
        f"# event {e.number} in 1",
        words(0, 0, 0, 0, 0.14, 1, 0, 0, 0.9, 211, 0, 1),
        f"# event {e.number} out {len(rows)}",
        *(words(9, 1, 1, 1, 0.14, p[3], *p[:3], c, 0, 0) for c, p in rows),
        f"# event {e.number} end 0 impact 0.0",
    ],
    "oscar1997": lambda e, rows: [
        words(e.number, len(rows), 0.0, 0.0),
        *(words(i, c, *p, 0.14, 1 if i else 50, 0, 0, 5) for i, (c, p) in enumerate(rows)),
    ],
    "urqmd": lambda e, rows: [
        "UQMD   version:       30400   1000  30400  output_file  13",
        f"event#  {e.number} random seed: 0",
        "pvec: r0 rx ry rz p0 px py pz m ityp 2i3 chg lcl# ncl or",
        words(len(rows), 200),
        words(*[0] * 8),
        *(
            words(
                200.0,
                1.0,
                1.0,
                1.0,
                p[3],
                *p[:3],
                0.14,
                URQMD[c][0],
                0,
                URQMD[c][1],
                0,
                1,
                15 if i else 120,
            )
            for i, (c, p) in enumerate(rows)
        ),
    ],
}
KINDS = ["hepmc3", "hepmc3 MeV", "hepmc2", *BODIES]


def gas(count, n, seed=0, scale=0.3, mass=PION):
    """Independent π⁺ from a Gaussian, and four protons fast enough to take any recoil."""
    rng = np.random.default_rng(seed)
    beams = 300.0 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    p = np.concatenate([rng.normal(0, scale, (count, n, 3)), np.tile(beams, (count, 1, 1))], axis=1)
    energy = np.sqrt(
        (p**2).sum(axis=2, keepdims=True) + np.repeat([mass, 0.938], [n, 4])[:, None] ** 2
    )
    pdg = np.repeat([211, 2212], [n, 4])
    return [
        mcbe.Event(pdg, rows, number=i)
        for i, rows in enumerate(np.concatenate([p, energy], axis=2))
    ]


def pairs_with(shape, count, seed, spreads=(0.04, 0.16)):
    """Pairs drawn from ρρ × shape(out, side, long, Q), and a plain sample, as tables."""
    rng, tables = np.random.default_rng(seed), []
    for function in shape, lambda *_: 2.0:
        p = rng.normal(0, rng.choice(spreads, (count, 1, 1)), (count, 2, 3))
        q, k = np.diff(p, axis=1)[:, 0], p.sum(axis=1)
        e = np.sqrt((p**2).sum(axis=2) + 0.13957039**2)
        kt = np.hypot(k[:, 0], k[:, 1])
        out, side = (
            (q[:, 0] * k[:, 0] + q[:, 1] * k[:, 1]) / kt,
            (q[:, 0] * k[:, 1] - q[:, 1] * k[:, 0]) / kt,
        )
        long = (q[:, 2] * e.sum(1) - np.diff(e)[:, 0] * k[:, 2]) / np.sqrt(
            e.sum(1) ** 2 - k[:, 2] ** 2
        )
        p = p[
            2 * rng.random(count)
            < function(out, side, long, np.sqrt((q**2).sum(1) - np.diff(e)[:, 0] ** 2))
        ]
        columns = dict(zip(["px", "py", "pz"], p.reshape(-1, 3).T, strict=True))
        tables.append(
            columns | {"pdg": np.full(2 * len(p), 211), "event": np.arange(2 * len(p)) // 2}
        )
    return tables


def jets(count, seed=0):
    """Two back-to-back jets in any direction, with 12 π⁺ and 24 other hadrons."""
    rng = np.random.default_rng(seed)
    across, y = rng.normal(0, 0.27, (2, count, 36)), rng.uniform(-3, 3, (count, 36))
    along = np.sqrt((across**2).sum(axis=0) + PION**2) * np.sinh(y)
    turns = Rotation.random(count, rng).as_matrix()
    p = np.einsum("eab,bei->eia", turns, np.array([*across, along]))
    pdg = np.resize([211, 2112, 130], 36)
    return [mcbe.Event(pdg, on_shell(rows), number=i) for i, rows in enumerate(p)]
