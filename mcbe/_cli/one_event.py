"""The matrix of the one event that `compare` and `sample` work on."""

from pathlib import Path
from typing import Any

import numpy as np

from mcbe._events.selection import Selection
from mcbe._events.source import Chunk, Source
from mcbe._formats import recognise
from mcbe._formats.event import Record
from mcbe._formats.momenta import read_array
from mcbe._matrix.blocks import checked_matrix
from mcbe._matrix.correlation import correlation_matrix, first_unphysical
from mcbe._support.checks import Array, real_array


def load(
    file: Path,
    sigma: Any,
    alpha: float,
    strength: float,
    metric: str | None,
    matrix: bool,
    event: str | None,
    species: str,
    direct: Any,
    max_distance: float,
    decimal: str | None,
) -> tuple[Array, str]:
    """The matrix, and a line that says how the file was understood."""
    if matrix:
        if sigma is not None or metric or event or direct or (alpha, strength) != (2, 1):
            raise ValueError(
                "--matrix takes the matrix as it is, so options for momenta do not apply"
            )
        A = checked_matrix(read_array(file, matrix=True, decimal=decimal))
        return A, f"a matrix, n = {len(A)}"
    if sigma is None:
        raise ValueError("give --sigma, or --matrix if the file holds a matrix")
    if recognise.recognise(file, decimal) is not None:
        p, what = _from_events(file, event, species, direct, max_distance)
        four = True
    elif event or direct:
        raise ValueError(f"{file} is a plain table, so --event and --direct do not apply")
    else:
        p = real_array(str(file), read_array(file, decimal=decimal))
        four = _are_four_momenta(p)
        what = "four-momenta" if four else f"{p.shape[1] if p.ndim == 2 else 1}-dimensional momenta"
    metric = metric or ("invariant" if four else "euclidean")
    p = p[:, :3] if four and metric == "euclidean" else p
    A = correlation_matrix(p, sigma, metric=metric, alpha=alpha, strength=strength)
    return A, f"{what}, n = {len(A)}, σ = {sigma}, {metric} metric"


def _are_four_momenta(p: Array) -> bool:
    """Four columns with E ≥ |p|. If E comes first, say so; a fourth axis is far less likely."""
    if p.ndim != 2 or p.shape[1] != 4:
        return False
    if first_unphysical(p) >= 0 and first_unphysical(np.roll(p, -1, axis=1)) < 0:
        raise ValueError(
            "the first column looks like E; name the columns, or order them px, py, pz, E"
        )
    return bool(first_unphysical(p) < 0)


def _from_events(
    file: Path, label: str | None, species: str, direct: Any, max_distance: float
) -> tuple[Array, str]:
    source = Source(file, origins=bool(direct))
    selection = Selection.checked(species, direct, max_distance, source)
    if len(selection.species) > 1:
        raise ValueError("choose one species; `mcbe weigh` multiplies several")
    first = last = None
    for index, record in enumerate(source.items()):
        assert isinstance(record, Record)
        if label in (None, record.label):
            _, event = next(Chunk(file, index, [record]).events(source.origins))
            return next(selection.momenta(event)), f"{species} of event {record.label}"
        first, last = first or record.label, record.label
    found = f"its events run from {first} to {last}" if first else "it has no events"
    raise ValueError(f"{file} has no event {label or ''}; {found}")
