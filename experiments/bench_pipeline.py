"""Whole commands on 300 MB of Pythia's pp events, beside pyhepmc in one run. Needs `pythia`."""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import size, table
from pythia_samples import hepmc_file

SOURCE = hepmc_file("pp 13 TeV", size(3000, 100))
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
MOVE = "--sigma 0.1 --direct resonances --seed 1"
READ = "python -c \"import pyhepmc; assert [0 for _ in pyhepmc.open('in.hepmc3')]\""
COPY = """python -c "import pyhepmc
with pyhepmc.open('out.hepmc3', 'w') as out: [out.write(e) for e in pyhepmc.open('in.hepmc3')]" """


def run(command):
    """Its seconds, and the peak memory in MB of its largest process."""
    for path in Path().glob("out*"):
        path.unlink()
    start = time.perf_counter()
    process = subprocess.Popen(command, shell=True, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert not status, command
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def repeated(copies):
    """A command that prints the file with its events repeated."""
    body = "tail -n +4 in.hepmc3 | grep -v ^HepMC"
    return f"(head -n 3 in.hepmc3; {f'{body}; ' * copies} echo HepMC::Asciiv3-END_EVENT_LISTING)"


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    Path("in.hepmc3").symlink_to(SOURCE)
    reading, copying, rows = run(READ)[0], run(COPY)[0], []
    print(f"pyhepmc reads in {reading:.1f} s and copies in {copying:.1f} s")
    for name, command, peer in (
        ("symmetrise, global", f"symmetrise in.hepmc3 {MOVE} -o out.hepmc3", copying),
        ("symmetrise, local", f"symmetrise in.hepmc3 {MOVE} --model local -o out.hepmc3", copying),
        ("weigh, σ = 0.02", "weigh in.hepmc3 --sigma 0.02 --direct resonances -o out.csv", reading),
        ("correlate", "correlate in.hepmc3 --save out.csv", reading),
    ):
        option = "" if name == "correlate" else "--jobs "  # It has threads only.
        (one, memory), (two, _) = (
            run(f"MCBE_THREADS={n} mcbe {command} {option and option + str(n)}") for n in (1, 2)
        )
        rows.append([name, one, one / peer, one / two, memory])
        print(*rows[-1], flush=True)
    print(table(["command", "seconds", "over pyhepmc's", "gain of two jobs", "MB"], rows))

    for copies in 1, size(10, 2):
        took, memory = run(f"{repeated(copies)} | mcbe symmetrise - {MOVE} --jobs 2 -o -")
        print(f"{copies} times the events through a pipe: {took:.1f} s, {memory:.0f} MB")

    command = f"mcbe symmetrise in.hepmc3 {MOVE} --jobs 1 -o"
    took = run(f"{command} whole.hepmc3")[0]
    killed = subprocess.run(f"timeout -s KILL {0.8 * took} {command} cut.hepmc3", shell=True)
    again = run(f"{command} cut.hepmc3 --resume")[0]
    same = filecmp.cmp("whole.hepmc3", "cut.hepmc3", shallow=False)
    print(
        f"killed: {bool(killed.returncode)}; resumed in {again:.1f} of {took:.1f} s; same: {same}"
    )
