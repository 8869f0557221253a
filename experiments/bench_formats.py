"""The same pp events in every container: weights, time and memory; and the time to count pairs."""

import os
import tempfile
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas
from common import apart, event_file, seconds, size, table

import mcbe

source = event_file("pythia8_pp_500GeV.hepmc3.gz")
events, copies = list(mcbe.read_events(source)), size(30, 2)
SHAPE = {"sigma": 0.1, "direct": "resonances", "jobs": 1, "rng": 1}
CALLS = partial(mcbe.weigh, **SHAPE), partial(mcbe.symmetrise, **SHAPE), mcbe.correlate


def weigh(path, shape):
    mcbe.weigh(path, **shape)


with tempfile.TemporaryDirectory() as name:
    folder, sample = Path(name), events * copies
    expected = mcbe.weigh(sample, **SHAPE).log_weight
    rows = []
    for suffix in "root", "parquet", "csv", "hepmc3":
        small, large = (folder / f"{k}.{suffix}" for k in (1, 10))
        for path, copied in (small, sample), (large, sample * 10):
            mcbe.symmetrise(copied, 0.1, strength=0, output=path)
        gap = np.abs(mcbe.weigh(small, **SHAPE).log_weight - expected).max()
        ratios = [seconds(partial(call, small)) / seconds(partial(call, sample)) for call in CALLS]
        memory = (apart(weigh, p, SHAPE)[1] for p in (small, large))
        rows.append([suffix, float(gap), *ratios, *memory])
    os.mkfifo(folder / "pipe")
    threading.Thread(target=(folder / "pipe").write_bytes, args=[small.read_bytes()]).start()
    parts = [
        pandas.DataFrame(e.momenta, columns=["px", "py", "pz", "E"]).assign(
            pdg=e.pdg, event=i, ancestor_width=e.ancestor_width
        )
        for i, e in enumerate(sample)
    ]
    for label, given in ("pipe", folder / "pipe"), ("DataFrame", pandas.concat(parts)):
        rows.append(
            [label, float(np.abs(mcbe.weigh(given, **SHAPE).log_weight - expected).max()), *"-----"]
        )
    print(
        table(
            [
                f"{len(sample):,} events",
                "largest gap in ln W",
                *("weigh", "symmetrise", "correlate"),
                "MB",
                "MB at 10×",
            ],
            rows,
        )
    )

reading = seconds(lambda: list(mcbe.read_events(source))) / len(events)
weights = mcbe.weigh(sample, 0.1, normalise="fit", rng=1)
counting = seconds(
    lambda: mcbe.correlate(sample, weights, observable="three-pion", q_max=1.0)
) / len(sample)
print(
    f"An event: reading {1e3 * reading:.2f} ms, "
    f"pairs and triplets {1e3 * counting:.2f} ms ({counting / reading:.2f}×)"
)
