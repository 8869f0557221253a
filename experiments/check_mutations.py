"""Break the source in ways that matter, and list the breaks that no test catches.

Each fault of `mutations.py` goes into a copy of the project, and meets the test that caught it last
time and then its nearest tests. Those that pass go into one copy together, and meet all tests. A
test that then fails is traced to its fault by halving. Run `make test` first: it must pass.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import ROOT, options
from mutations import MUTATIONS

COPIED = "mcbe", "tests", "docs", "experiments", "figures", "paper_repro"
CATCHERS = ROOT / "build" / "mutations.json"
# In seconds. A fault that makes a test hang is caught too.
PATIENCE = 900


def failures(mutations, tests, *flags):
    """The tests that fail with these faults in the source."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "main")
        for name in COPIED:  # With their compiled kernels.
            shutil.copytree(ROOT / name, copy / name)
        for path in filter(Path.is_file, ROOT.iterdir()):
            shutil.copy2(path, copy)
        Path(folder, "shared").symlink_to(options.events.parent)
        for file, old, new in mutations:
            text = (path := copy / "mcbe" / file).read_text()
            path.write_text(text.replace(old, new))
        command = [sys.executable, "-m", "pytest", "-q", "-rfE", "--tb=no", *flags, *tests]
        environment = os.environ | {"PYTHONPATH": str(copy), "COLUMNS": "999"}
        try:
            run = subprocess.run(
                command, cwd=copy, env=environment, capture_output=True, text=True, timeout=PATIENCE
            )
        except subprocess.TimeoutExpired:
            return tests
    return re.findall(r"(?m)^(?:FAILED|ERROR) (tests/.*?)(?: - .*)?$", run.stdout)


def attempt(mutation, tests):
    found = failures([mutation], tests, "-x")
    # A test that fails by chance has caught nothing, so a new catcher must fail again.
    if found and found != tests:
        found = failures([mutation], found[:1])
    if found:
        catchers[str(mutation)] = found[0]
        CATCHERS.write_text(json.dumps(catchers, indent=1))
    print("caught" if found else "passed", *mutation[:2], found[:1], file=sys.stderr, flush=True)
    return bool(found)


def is_caught_nearby(mutation):
    if str(mutation) in catchers and attempt(mutation, [catchers[str(mutation)]]):
        return True
    return attempt(mutation, nearest[mutation])


def culprit(mutations, test):
    """One of these that alone makes the test fail, if any does."""
    while len(mutations) > 1:
        half = mutations[: len(mutations) // 2]
        mutations = half if failures(half, [test]) else mutations[len(half) :]
    return mutations[0] if attempt(mutations[0], [test]) else None


nearest = {
    mutation: [f"tests/{name}" for name in tests.split()]
    for tests, group in MUTATIONS.items()
    for mutation in group
}
for file, old, _ in nearest:
    assert (ROOT / "mcbe" / file).read_text().count(old) == 1, f"{file} must have {old!r} once"
CATCHERS.parent.mkdir(exist_ok=True)
catchers = json.loads(CATCHERS.read_text()) if CATCHERS.exists() else {}
tried = list(nearest)[: 2 if options.quick else None]
with ThreadPoolExecutor(options.jobs) as pool:
    found = zip(tried, pool.map(is_caught_nearby, tried), strict=True)
    left = [mutation for mutation, caught in found if not caught]
failed = [] if options.quick else ["tests"]
while left and failed and (failed := failures(left, failed, "-n", str(options.jobs))):
    if (mutation := culprit(left, failed[0])) is None:
        del failed[0]
    else:
        left.remove(mutation)
print(f"The tests catch {len(tried) - len(left)} of {len(tried)} mutations.")
for file, old, new in left:
    print(f"- {file}: {old!r} as {new!r}")
