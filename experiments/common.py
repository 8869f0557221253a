"""What the experiment scripts share: their options, the journal style, timing and tables."""

import argparse
import csv
import inspect
import pickle
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import mcbe

ROOT = Path(__file__).resolve().parents[1]
COLUMN, PAGE = 3.4, 7.0  # inches

_parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
_parser.add_argument("--quick", action="store_true", help="a small run, written to build/quick")
_parser.add_argument("--jobs", type=int, default=2, help="processes for studies that time nothing")
_parser.add_argument("--events", type=Path, default=ROOT.parent / "shared" / "events")
_parser.add_argument("--rivals", action="store_true", help="in check_auto, time every method too")
_parser.add_argument("--seed", type=int, default=1997, help="for checks that draw their cases")
options = _parser.parse_args()
warnings.filterwarnings("ignore", ".*the table has no")


def size(full, quick):
    return quick if options.quick else full


def folder(name: str) -> Path:
    path = ROOT / "build" / "quick" / name if options.quick else ROOT / name
    path.mkdir(parents=True, exist_ok=True)
    return path


def study(*arguments, keep: str | None = None, timed: bool = False, **settings):
    """`mcbe.study` with a fixed seed. `keep` names its table in figures/data."""
    table = None if keep is None else folder("figures/data") / f"{keep}.csv"
    jobs = 1 if timed or options.quick else options.jobs
    return mcbe.study(*arguments, csv=table, overwrite=True, jobs=jobs, rng=1997, **settings)


def write_rows(path: Path, header, rows) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{x:.9g}" if isinstance(x, float) else x for x in row] for row in rows)


def figure(columns: int = 1, height: float = 2.9, width: float | None = None, **shared):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    plt.rcParams.update({"font.size": 9, "font.family": "STIXGeneral", "mathtext.fontset": "stix"})
    plt.rcParams.update({"xtick.direction": "in", "ytick.direction": "in", "pdf.fonttype": 42})
    plt.rcParams.update({"xtick.top": True, "ytick.right": True, "axes.titlesize": "medium"})
    width = width or (COLUMN if columns == 1 else PAGE)
    return plt.subplots(1, columns, figsize=(width, height), layout="constrained", **shared)


def legend_below(fig, columns: int | None = None) -> None:
    """One legend for all panels. It finds its own number of columns."""
    mcbe.plots.shared_legend(fig)


def save(fig, name: str, where: str = "figures") -> None:
    fig.savefig(folder(where) / f"{name}.pdf", metadata={"CreationDate": None})
    fig.savefig(folder(where) / f"{name}.png", dpi=200)


def seconds(function, repeats: int = 3) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def table(header, rows) -> str:
    """Markdown, with numbers to three digits."""

    def cell(x):
        return (f"{x:,.0f}" if 999.5 <= x < 1e6 else f"{x:.3g}") if isinstance(x, float) else str(x)

    lines = [header, ["---"] * len(header), *([cell(x) for x in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"


def event_file(name: str) -> Path:
    if not (options.events / name).exists():
        print(f"skipped: {options.events / name} is absent; give its folder with --events")
        sys.exit()
    return options.events / name


def busiest(name: str, sigma: float):
    """The matrix of the π⁺ of a file's busiest event."""
    pions = max((e.momenta[e.pdg == 211] for e in mcbe.read_events(event_file(name))), key=len)
    return mcbe.correlation_matrix(pions, sigma, metric="invariant")


def collision(sigma: float, n: int | None = None, **options):
    """The matrix of the n most central π⁺ of the Pb–Pb event."""
    (event,) = mcbe.read_events(event_file("pythia8_PbPb_pions.csv"))
    return mcbe.correlation_matrix(event.momenta[:n], sigma, metric="invariant", **options)


def apart(function, *arguments):
    """Call a self-contained function in a new process; return its result and peak memory in MB."""
    code = f"""import pickle, sys
import numpy as np
import mcbe
{inspect.getsource(function)}
result = {function.__name__}(*pickle.load(sys.stdin.buffer))
peak = [line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line]
pickle.dump((result, int(peak[0]) / 1024), sys.stdout.buffer)"""
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        input=pickle.dumps(arguments),
        stdout=subprocess.PIPE,
        check=True,
    )
    return pickle.loads(run.stdout)
