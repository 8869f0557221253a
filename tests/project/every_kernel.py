"""Run every estimator, or every command, on something small, and print the numbers as JSON.

`test_ways.py` runs this in processes that compile kernels in different ways.
"""

import json
import sys
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from samples import toy_events, write

import mcbe
from mcbe._cli import main
from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Sweeper
from mcbe.estimators import MCMC, Annealed, Importance, Sweep
from mcbe.estimators._table import METHODS


def estimators():
    """ln W and its error."""
    rng = np.random.default_rng(0)
    A = mcbe.correlation_matrix(rng.uniform(0, 1.2, 8), 0.7)
    phases = mcbe.correlation_matrix(rng.uniform(0, 1, 8), 0.7, points=rng.normal(0, 0.1, 8))
    wide = mcbe.correlation_matrix(rng.normal(0, 0.3, (70, 3)), 0.25)  # Sets take two words.
    runs = {name: (A, method, 256) for name, method in METHODS.items()}
    runs |= {
        f"complex {name}": (phases, name, 64) for name in ("exact", "importance", "sequential")
    }
    runs |= {
        "mcmc": (A[:3, :3], MCMC("emcee"), 256),
        "hmc": (A, MCMC("hmc"), 256),
        "tempered": (A, "tempered", 64),
        "mixture": (A, Importance(proposal="mixture"), 256),
        "tilt": (A, Importance(proposal="tilt"), 256),
        "annealed": (A, Annealed(2), 16),
        "sweep": (wide, Sweep(8), 4),
        "long exact": (wide[:17, :17] + 0.1, "exact", None),
    }
    found = {}
    for name, (matrix, method, samples) in runs.items():
        result = mcbe.estimate(matrix, method, samples=samples, rng=1)
        found[name] = [result.log_value, result.rel_error or 0.0]
    guided = Sweeper.of(*scaled(wide, "sweep")).with_guide().run(16, 4, rng)[0]
    found["guided sweep"] = [guided.mean(), guided.std(ddof=1) / 2]
    slope = mcbe.gradient(A[:4, :4], sigma=0.7, method="importance", samples=256, rng=1)
    return found | {"gradient": [slope.sigma, slope.sigma_error]}


COMMANDS = {
    "weigh": "weigh e.hepmc3 --sigma 0.2 --direct ancestry --seed 1 -o OUT",
    "weigh a record": "weigh e.hepmc3 --sigma 0.2 --seed 1 -o w.hepmc3",
    "unweight": "unweight w.hepmc3 --sigma 0.2 --seed 1 -o OUT",
    "correlate": "correlate w.hepmc3 --bins 5 --csv OUT",
    "generate": "generate -n 14 --events 16 --sigma 0.05 --seed 1 -o OUT",
    "generate by the field": "generate -n 3 --events 16 --sigma 0.2 --sampler field --seed 1 -o OUT",
    "global": "symmetrise e.hepmc3 --sigma 0.2 --model global --axis thrust --steps 4 --seed 1 -o OUT",
    "local": "symmetrise few.hepmc3 --sigma 0.2 --model local --steps 4 --seed 1 -o OUT",
    "tune": "tune e.hepmc3 peak.txt --model global --strength 1 --steps 4 --seed 1",
    "fit": "fit peak.txt",
    "inspect": "inspect e.hepmc3",
    "compare": "compare few.hepmc3 --sigma 0.2 -m exact -m sis --samples 64 --no-plot",
    "sample": "sample few.hepmc3 --sigma 0.5 --metric euclidean --sampler hmc --steps 16 --chains 2 -o c.nc",
    "study": "study study.toml -j 1",
}


def commands():
    """The table that each command writes."""
    write(Path("e.hepmc3"), toy_events(30), "hepmc3")
    write(Path("few.hepmc3"), toy_events(8, 24, spread=0.15), "hepmc3")
    q = 0.25 * np.arange(6)
    np.savetxt("peak.txt", np.c_[q, q + 0.25, 1 + 0.3 * np.exp(-4 * q**2), np.full(6, 0.05)])
    Path("study.toml").write_text('estimators = ["sis"]\nn = [3]\nsamples = [64]\nreplicates = 2\n')
    found = {}
    for number, (name, line) in enumerate(COMMANDS.items()):
        path = f"{number}.csv"
        result = CliRunner().invoke(main, line.replace("OUT", path), catch_exceptions=False)
        assert result.exit_code == 0, (line, result.output)
        if "OUT" in line:
            found[name] = np.genfromtxt(path, delimiter=",", skip_header=1).tolist()
    return found


if __name__ == "__main__":
    print(json.dumps({"estimators": estimators, "commands": commands}[sys.argv[1]]()))
