"""The same pp events in every container: weights, time and memory; and the time to count pairs."""

import os
import tempfile
import threading
from pathlib import Path

import numpy as np
import pandas
from common import apart, event_file, seconds, size, table

import mcbe

source = event_file("pythia8_pp_500GeV.hepmc3.gz")
events, copies = list(mcbe.read_events(source)), size(30, 2)
SHAPE = {"sigma": 0.1, "direct": "resonances", "jobs": 1, "rng": 1}


def weigh(path, shape):
    mcbe.weigh(path, **shape)


with tempfile.TemporaryDirectory() as name:
    folder, sample = Path(name), events * copies
    expected = mcbe.weigh(sample, **SHAPE).log_weight
    in_memory, rows = seconds(lambda: mcbe.weigh(sample, **SHAPE), 5), []
    for suffix in "root", "parquet", "hepmc3":
        small, large = (folder / f"{k}.{suffix}" for k in (1, 10))
        mcbe.weigh(sample, 1e-6, output=small), mcbe.weigh(sample * 10, 1e-6, output=large)
        gap = np.abs(mcbe.weigh(small, **SHAPE).log_weight - expected).max()
        ratio = seconds(lambda p=small: mcbe.weigh(p, **SHAPE), 5) / in_memory
        rows.append(
            [suffix, float(gap), ratio, *(apart(weigh, p, SHAPE)[1] for p in (small, large))]
        )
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
            [label, float(np.abs(mcbe.weigh(given, **SHAPE).log_weight - expected).max()), *"---"]
        )
    print(
        table(
            [
                f"{len(sample):,} events",
                "largest gap in ln W",
                "time / in memory",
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
