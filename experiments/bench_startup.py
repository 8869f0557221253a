"""What starting costs, against `import numpy`: with compiled kernels, and from an empty cache."""

import os
import subprocess
import sys
import tempfile

from common import seconds, table

ESTIMATE = """import mcbe
mcbe.estimate(mcbe.families.demo_event(), mcbe.estimators.Importance(proposal="tilt"), rng=1)"""
AUTO = """import numpy as np, mcbe
momenta = np.random.default_rng(1).normal(0, 0.3, (100, 3))
mcbe.estimate(mcbe.correlation_matrix(momenta, sigma=0.1), rtol=0.01, rng=1)"""
STARTS = {
    "import numpy": ["-c", "import numpy"],
    "import mcbe": ["-c", "import mcbe"],
    "mcbe --help": ["-m", "mcbe", "--help"],
}
FIRST_RUNS = {
    "the README's first example": ["-c", ESTIMATE],
    "auto on 100 particles": ["-c", AUTO],
    "mcbe demo": ["-m", "mcbe", "demo"],
}


def timed(arguments, folder, repeats=1):
    """In a folder that also holds the compiled kernels."""
    where = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
    command = [sys.executable, *arguments]
    return seconds(
        lambda: subprocess.run(command, capture_output=True, check=True, **where), repeats
    )


times = {}
for name, arguments in (STARTS | FIRST_RUNS).items():
    with tempfile.TemporaryDirectory() as folder:
        if name in FIRST_RUNS:
            times[f"{name}, from an empty cache"] = timed(arguments, folder)
        times[name] = timed(arguments, folder, 9 if name in STARTS else 1)
rows = [[name, time, time / times["import numpy"]] for name, time in times.items()]
print(table(["", "time (s)", "ratio"], rows))
