"""`mcbe weigh` against only reading the file with pyhepmc. The public events are repeated."""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import event_file, size, table

READ = "import sys, pyhepmc\nwith pyhepmc.open(sys.argv[1]) as file:\n    for _ in file: pass"


def run(*arguments, one_core=True):
    """Wall time, and peak memory in MB, of a whole Python process."""
    start, core = time.perf_counter(), {min(os.sched_getaffinity(0))}
    pin = (lambda: os.sched_setaffinity(0, core)) if one_core else None
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, preexec_fn=pin
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def repeated(name, events, path):
    header, mark, rest = gzip.decompress(event_file(name).read_bytes()).partition(b"E 0 ")
    body, end, footer = (mark + rest).partition(b"HepMC::")
    with path.open("wb") as file:
        file.writelines([header, *[body] * (events // 100), end + footer])
    return path


rows = []
with tempfile.TemporaryDirectory() as scratch:
    path, events = Path(scratch) / "events.hepmc3", size(20_000, 1000)
    weigh = [
        "-m",
        "mcbe",
        "weigh",
        path,
        "--sigma=0.2",
        "--seed=1",
        "--overwrite",
        "-o",
        path.with_suffix(".csv"),
    ]
    for name in "pythia8_ee_Z.hepmc3.gz", "pythia8_pp_500GeV.hepmc3.gz":
        repeated(name, events // 10, path)
        small = [run(*weigh, "--jobs=1") for _ in range(2)][-1][1]
        repeated(name, events, path)
        reading, (one, memory) = run("-c", READ, path)[0], run(*weigh, "--jobs=1")
        two = run(*weigh, "--jobs=2", one_core=False)[0]
        rows.append(
            [
                name.partition(".")[0],
                reading,
                one,
                one / reading,
                two,
                one / two,
                f"{small:.0f} → {memory:.0f}",
            ]
        )
header = [f"{events:,} events", "reading (s)", "weigh (s)", "ratio", "two jobs (s)", "gain"]
print(table([*header, "MB, a tenth → all"], rows))
