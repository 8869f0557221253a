"""What `Calibration.apply` adds to Pythia's event loop. Needs `pythia`."""

import time

import numpy as np
from common import size, table
from pythia_samples import SETTINGS, start

import mcbe

rows, rng = [], np.random.default_rng(1)
for name, count in ("hard jets", 200), ("pp 13 TeV", 500), ("Z", 2000):
    pythia, count = start(*SETTINGS[name]), size(count, 50)
    events = list(mcbe.read_events(pythia for _ in range(count) if pythia.next()))
    rows.append([name])
    for model in "global", "local":
        calibration = mcbe.calibrate(events, 0.1, direct="resonances", model=model, rng=rng)
        times = []
        for _ in range(count):
            began = time.perf_counter()
            if pythia.next():
                made = time.perf_counter()
                calibration.apply(pythia, rng=rng)
                times.append([made - began, time.perf_counter() - made])
        theirs, ours = np.mean(times[10:], axis=0)
        rows[-1].append(f"{ours / theirs:.0%}")
    rows[-1].append(1e3 * theirs)
print(table(["sample", "added, global", "added, local", "Pythia (ms an event)"], rows))
