"""`symmetrise` on events in memory, against Pythia's time to make them. Needs `pythia`."""

import time
from functools import partial

import numpy as np
from common import seconds, size, table
from pythia_samples import SETTINGS, sample, start, w_pairs

import mcbe

MODELS = "local", "global"
rows = []
for name, count, sigma in (
    ("Z", size(30_000, 200), 0.2),
    ("WW", size(30_000, 200), 0.2),
    ("pp 13 TeV", size(20_000, 20), 0.1),
):
    # Pythia is timed on a tenth of the events.
    pythia = start(*SETTINGS[name])
    events = (
        w_pairs(count)[0] if name == "WW" else sample(name, 4 * count if name == "Z" else count)
    )
    events = events[:count]
    theirs = 10 * seconds(lambda p=pythia, n=count // 10: [p.next() for _ in range(n)], 1)
    options = {"direct": "resonances", "axis": "beam" if "pp" in name else "thrust", "rng": 1}
    ours = []
    for model in MODELS:
        run = partial(mcbe.symmetrise, sigma=sigma, model=model, **options)
        run(events[:20])
        ours.append(seconds(lambda e=events, run=run: list(run(e)), 1))
    rows.append([name, sigma, f"{count:,}", theirs, *(x / theirs for x in ours)])
print(table(["sample", "σ", "events", "Pythia (s)", *MODELS], rows))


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
for model in MODELS:
    earlier = None
    for n in size([200, 2000, 20_000], [200]):
        events = plateau(n, 400_000 // n)
        run = partial(mcbe.symmetrise, events, 0.07, model=model, rng=1)
        began, moved = time.perf_counter(), run().moved
        each = (time.perf_counter() - began) / len(events)
        rows.append([model, n, f"{moved:.0%}", 1e3 * each, each / earlier if earlier else "-"])
        earlier = each
print(table(["model", "bosons", "moved", "ms an event", "growth"], rows))
