"""Fuzz the HepMC3 scanner: damage gets an error with its line, or reads as Python reads it."""

import re
from collections import Counter

import numpy as np
from common import event_file, size

from mcbe._formats.hepmc.editing import changes_of, rewritten
from mcbe._formats.hepmc.reading import HepMC

PIECES = [
    *(bytes([c]) for c in b" \n\t-+.e0123456789[],@PVUWEAx\0\xff"),
    b"9" * 25,
    b"1e999",
    b"nan",
]


def damaged(text, rng):
    lines = text.split(b"\n")[:-1]
    kind, (i, k) = rng.integers(6), rng.integers(len(lines), size=2)
    i = min(i, rng.integers(4)) if rng.random() < 0.1 else i
    place, piece = rng.integers(len(lines[i]) + 1), PIECES[rng.integers(len(PIECES))]
    place = min(place, rng.integers(16)) if rng.random() < 0.5 else place
    if kind < 3:  # Insert, replace, or cut the line.
        lines[i] = lines[i][:place] + (piece + lines[i][place + kind :] if kind < 2 else b"")
    elif kind == 3:
        lines[i], lines[k] = lines[k], lines[i]
    else:
        lines[i : i + 1] = [lines[i]] * 2 * (kind - 4)
    return b"\n".join([*lines, b""])


def plainly(text):
    rows = [line.split() for line in text.split(b"\n") if line.startswith(b"P ")]
    assert all(len(row) == 10 for row in rows) and len(rows) == int(text.split()[3])
    return [[int(row[3]), int(row[9]), *map(float, row[4:8])] for row in rows]


rng, outcomes = np.random.default_rng(1997), Counter()
records = list(HepMC(3).records(event_file("pythia8_ee_Z.hepmc3.gz")))
for number in range(size(50_000, 500)):
    record = records[number % len(records)]
    text = damaged(record.text, rng)
    try:
        scanned = record.format.scanned(record._replace(text=text))
        event = record.format.final_state(scanned, True)
    except ValueError as error:
        assert re.search(r"line \d+", str(error)), (number, error)
        outcomes["refused, with the line"] += 1
        continue
    found = np.column_stack([*scanned.graph.history[:2], scanned.graph.momenta])
    assert found.tolist() == plainly(text), number
    weights = re.findall(rb"\nW[ \t]+(\S+)", text)
    assert scanned.graph.gev == 1 and event.weight in map(float, weights or [1]), number
    with np.errstate(all="ignore"):
        plainly(
            bytes(rewritten(text, scanned.lines, changes_of(scanned.graph, 1.01 * event.momenta)))
        )
    outcomes["still a sound event, and read as Python reads it"] += 1
print(*(f"{count:,} {name}" for name, count in outcomes.items()), sep="\n")
