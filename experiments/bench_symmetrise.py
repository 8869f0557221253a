"""`symmetrise` on events in memory, against Pythia's time to make them. Needs `pythia`."""

import time

import numpy as np
from common import seconds, size, table
from pythia_samples import SETTINGS, start

import mcbe

rows = []
for name, count, sigma in (
    ("Z", size(10_000, 200), 0.2),
    ("pp 13 TeV", size(1500, 20), 0.1),
    ("Pb-Pb", size(20, 1), 0.04),
):
    pythia, events, theirs = start(*SETTINGS[name]), [], 0.0
    while len(events) < count:
        began = time.perf_counter()
        made = pythia.next()
        theirs += time.perf_counter() - began
        events += mcbe.read_events([pythia]) if made else []
    options = {"direct": "resonances", "axis": "thrust" if name == "Z" else "beam", "rng": 1}
    ours = seconds(lambda e=events, s=sigma, o=options: list(mcbe.symmetrise(e, s, **o)))
    rows.append([name, sigma, count, 1e3 * theirs / count, 1e3 * ours / count, ours / theirs])
print(table(["sample", "σ", "events", "Pythia (ms)", "symmetrise (ms)", "ratio"], rows))


def plateau(n, count):
    """Events of n π⁺ and n neutrons, at one density in rapidity and p_T."""
    rng = np.random.default_rng(n)
    pt, y = (
        rng.normal(0, 0.35 * (n / 200) ** 0.5, (2, count * 2 * n)),
        rng.uniform(-5, 5, count * 2 * n),
    )
    pz = np.sqrt((pt**2).sum(axis=0) + 0.14**2) * np.sinh(y)
    columns = {"px": pt[0], "py": pt[1], "pz": pz, "pdg": np.resize([211, 2112], len(y))}
    return list(mcbe.read_events(columns | {"event": np.arange(len(y)) // (2 * n)}))


rows = []
for n in size([200, 2000, 20_000], [200]):
    events = plateau(n, 400_000 // n)
    moved = mcbe.symmetrise(events, 0.1, rng=1).moved
    each = seconds(lambda e=events: mcbe.symmetrise(e, 0.1, jobs=1, rng=1), 1) / len(events)
    rows.append([n, f"{moved:.0%}", 1e3 * each, 1e3 * each / rows[-1][2] if rows else "-"])
print(table(["bosons", "moved", "ms an event, one core", "growth"], rows))
