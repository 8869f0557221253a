"""The matrix of the one event that `compare` and `sample` work on."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._cli import options
from mcbe._events.chunks import Chunk
from mcbe._events.selection import Selection, boson_codes
from mcbe._events.source import Source
from mcbe._formats import recognise
from mcbe._formats.columnar.roles import Layout
from mcbe._formats.event_table import EventTable
from mcbe._formats.momenta import is_npy, read_array
from mcbe._formats.record import Format, Record
from mcbe._matrix.blocks import checked_matrix
from mcbe._matrix.correlation import correlation_matrix
from mcbe._particles.particles import name_of, on_shell
from mcbe._support.checks import Array, has_energy_first, is_physical, real_array
from mcbe._text.streams import as_input

# A momentum component above this suggests MeV: few hadrons have so many GeV, and most have so many
# MeV.
_TOO_HARD = 20


def load(
    file: Path,
    sigma: Any,
    alpha: float,
    strength: float,
    metric: str | None,
    matrix: bool,
    event: str | None,
    species: str | None,
    direct: Any,
    max_distance: float,
    min_width: float,
    decayed: bool,
    decimal: str | None,
    **reading: Any,
) -> tuple[Array, str]:
    """The matrix, and a line that says how the file was understood."""
    path, layout = as_input(file), Layout(**options.take_layout(reading))
    idle: tuple[str, ...]
    if is_npy(path):
        options.report_ignored(["decimal", "species"], f"{file} is an array")
    codes = boson_codes(species or 211)
    if len(codes) > 1:
        raise ValueError("choose one species; `mcbe weigh` multiplies several")
    if matrix:
        if sigma is not None or metric or event or direct or (alpha, strength) != (2, 1):
            raise ValueError(
                "--matrix takes the matrix as it is, so options for momenta do not apply"
            )
        idle = (
            "species",
            "max_distance",
            "min_width",
            "tree",
            "collection",
            "columns",
            "statuses",
            "decayed",
        )
        options.report_ignored(idle, "--matrix takes the matrix as it is")
        given = read_array(path, matrix=True, decimal=decimal)
        A = checked_matrix(given, hermitian=True)
        if A.size:  # It goes on unaveraged, so that `estimate` can report any asymmetry.
            A = given if np.iscomplexobj(A) else np.real(given).astype(float)
        return A, f"a matrix, n = {len(A)}"
    if sigma is None:
        raise ValueError("give --sigma, or --matrix if the file holds a matrix")
    if not _is_plain(recognise.recognise(path, layout, decimal)):
        options.report_ignored(["decimal"], f"{file} is a file of events")
        source = Source(path, origins=True, layout=layout)
        selection = Selection.checked(codes, direct, max_distance, min_width, source, decayed)
        for text in selection.left_out(source.probe()):
            warnings.warn(text, stacklevel=2)
        p, what = _from_events(source, selection, event)
        four = True
    elif event or direct:
        raise ValueError(f"{file} is a plain table, so --event and --direct do not apply")
    else:
        idle = "max_distance", "min_width", "tree", "collection", "columns", "statuses", "decayed"
        options.report_ignored(idle, f"{file} is a plain table")
        p = real_array(
            str(file), read_array(path, decimal=decimal, species=codes[0] if species else None)
        )
        four = _are_four_momenta(p)
        sigma_in_gev = np.max(sigma) < 5  # A width in MeV needs no conversion.
        if (
            four
            and len(p)
            and sigma_in_gev
            and on_shell(np.full(len(p), codes[0]), p[:, :3], p[:, 3])[1]
        ):
            warnings.warn(
                f"{file} has no unit, but a pion's mass in MeV, so it is read as MeV", stacklevel=2
            )
            p = p / 1000
        elif not four and p.size and sigma_in_gev and np.median(np.abs(p)) > _TOO_HARD:
            warnings.warn(
                f"the momenta in {file} are far larger than sigma; if they are in MeV, write "
                "px [MeV] in the header, or give sigma in MeV too",
                stacklevel=2,
            )
        what = "four-momenta" if four else f"{p.shape[1] if p.ndim == 2 else 1}-dimensional momenta"
    metric = metric or ("invariant" if four else "euclidean")
    p = p[:, :3] if four and metric == "euclidean" else p
    A = correlation_matrix(p, sigma, metric=metric, alpha=alpha, strength=strength)
    return A, f"{what}, n = {len(A)}, σ = {sigma}, {metric} metric"


def _are_four_momenta(p: Array) -> bool:
    """Four columns with E ≥ |p|. If E comes first, say so; a fourth axis is far less likely."""
    if p.ndim != 2 or p.shape[1] != 4:
        return False
    if has_energy_first(p):
        raise ValueError(
            "the first column looks like E; name the columns, or order them px, py, pz, E"
        )
    return bool(is_physical(p).all())


def _is_plain(format_: Format | None) -> bool:
    """Whether the file is only a list of momenta, whose columns choose the metric."""
    if isinstance(format_, EventTable):
        return "px" in format_.roles and not format_.roles.keys() >= {"event", "pdg"}
    return format_ is None


def _from_events(source: Source, selection: Selection, label: str | None) -> tuple[Array, str]:
    first = last = None
    for index, item in enumerate(source.items()):
        own = (
            item.label
            if isinstance(item, Record)
            else str(index if item.number is None else item.number)
        )
        if label in (None, own):
            _, event = next(Chunk(index, [item]).events(source.origins))
            return next(selection.momenta(event)), f"{name_of(selection.species[0])} of event {own}"
        first, last = first or own, own
    found = f"its events run from {first} to {last}" if first else "it has no events"
    raise ValueError(f"{source.name} has no event {label or ''}; {found}")
