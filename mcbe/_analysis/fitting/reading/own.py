"""The results of `correlate`, in memory or as JSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._analysis.fitting.reading.titles import Title
from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable
from mcbe._storage.versions import check_stamp


def from_dict(stored: dict[str, Any], name: str = "") -> Iterator[Variable]:
    if "q_low" not in stored:
        raise ValueError("the measurement must have one dimension")
    low, high, value, error = (
        np.array(stored[key], float) for key in ("q_low", "q_high", "c", "error")
    )
    axis, name = (
        Axis(Title.of("Q [GeV]"), low, high),
        name or stored.get("observable", "correlation"),
    )
    yield Variable(name, [axis], value, [Error("error", error)], settings=stored)
    for key, part in stored.get("slices", {}).items():
        yield from from_dict(part, key)


def from_json(path: Path, text: str) -> Iterator[Variable]:
    check_stamp(stored := json.loads(text), path, "correlation")
    return from_dict(stored)
