"""The results of `correlate`, in memory or as JSON; and histograms in a ROOT file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable
from mcbe._formats.columnar import root
from mcbe._storage.versions import check_stamp


def from_dict(stored: dict[str, Any], name: str = "") -> Iterator[Variable]:
    if "q_low" not in stored:
        raise ValueError("the measurement must have one dimension")
    low, high, value, error = (
        np.array(stored[key], float) for key in ("q_low", "q_high", "c", "error")
    )
    axes, name = [Axis("Q [GeV]", low, high)], name or stored.get("observable", "correlation")
    yield Variable(name, axes, value, [Error("error", error)], settings=stored)
    for key, part in stored.get("slices", {}).items():
        yield from from_dict(part, key)


def from_json(path: Path, text: str) -> Iterator[Variable]:
    check_stamp(stored := json.loads(text), path, "correlation")
    return from_dict(stored)


def from_root(path: Path) -> Iterator[Variable]:
    histograms, note = root.read_histograms(path)
    settings = json.loads(note) if note else {}
    for name, (edges, value, error) in histograms.items():
        axes = [Axis("Q: x", edges[:-1], edges[1:])]
        yield Variable(name, axes, value, [Error("error", error)], settings=settings)
