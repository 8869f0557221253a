"""The same pp events from every container, against the same command on events in memory.

Times are those of whole processes, imports included, and the best of three. Events in memory come
from a pickle, whose loading is not counted. Needs `pythia`.
"""

import pickle
import subprocess
import sys
import time

import numpy as np
from common import size, table
from pythia_samples import hepmc_file

import mcbe

SHAPE = "direct='resonances', jobs=1, rng=1"
CALLS = {
    "weigh, σ = 0.02": f"mcbe.weigh(events, 0.02, {SHAPE}).log_weight.sum()",
    "symmetrise": f"mcbe.symmetrise(events, 0.1, {SHAPE}).moved",
    "correlate": "mcbe.correlate(events, q_max=1).value.sum()",
}
PROGRAM = """import pickle, sys, time, mcbe
events, idle = sys.argv[1], 0.0
if events.endswith("pickle"):
    mcbe.Event
    start = time.perf_counter()
    events, idle = pickle.load(open(events, "rb")), time.perf_counter() - start
print({}, idle)"""


def run(call, path):
    """Its result, and its seconds."""
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM.format(call), path])
    value, idle = map(float, printed.split())
    return value, time.perf_counter() - start - idle


source, rows = hepmc_file("pp 13 TeV", size(3000, 100)), []
paths = [source.with_suffix(f".{kind}") for kind in ("pickle", "root", "parquet", "csv")]
if not paths[-1].exists():
    paths[0].write_bytes(pickle.dumps(events := list(mcbe.read_events(source))))
    for path in paths[1:]:
        mcbe.symmetrise(events, 0.1, strength=0, steps=4, output=path, overwrite=True)
for name, call in CALLS.items():
    rounds = [[run(call, path) for path in paths] for _ in range(size(3, 1))]
    values, times = np.min(rounds, axis=0).T
    assert np.allclose(values, values[0], rtol=1e-6), values
    rows.append([name, *times[:1].tolist(), *(times[1:] / times[0]).tolist()])
print(table(["command", "in memory (s)", "ROOT", "Parquet", "CSV"], rows))
