"""One set of momenta, or one matrix, from a table or a .npy file."""

from pathlib import Path

import numpy as np

from mcbe._formats.table import Table
from mcbe._formats.text import open_bytes
from mcbe._support.checks import Array, FileError

ENERGY = ("e", "energy", "p0")
_LABELS = {"", "#", "i", "id", "idx", "index", "n", "no", "no.", "nr", "particle", "name", "label"}


def is_npy(path: Path) -> bool:
    with open_bytes(path) as file:
        try:
            return bool(file.read(6) == b"\x93NUMPY")
        except (EOFError, OSError):
            return False


def read_array(path: Path, *, matrix: bool = False, decimal: str | None = None) -> Array:
    """Rows of numbers. Named columns px, py, pz and E are picked out and put in that order."""
    if is_npy(path):
        with open_bytes(path) as file:
            try:
                return np.asarray(np.load(file, allow_pickle=False))
            except (ValueError, EOFError) as error:
                raise FileError(f"{path} is not a readable array of numbers: {error}") from None
    table = Table.sniff(path, decimal)
    columns = list(range(table.width))
    if table.names and matrix:
        columns = columns[table.names[0] == "" :]
    elif table.names:
        columns = _momentum_columns(table, table.names)
    try:
        values = [[table.number(line, cells, c) for c in columns] for line, cells in table.rows()]
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    units = 1.0 if matrix else np.array(table.units)[columns]
    return np.array(values).reshape(len(values), len(columns)) * units


def _momentum_columns(table: Table, names: tuple[str, ...]) -> list[int]:
    if table.column("event", "evt", "eventnumber") is not None:
        raise FileError(f"{table.path} has an event column, so it also needs pdg, px, py and pz")
    axes = [column for column in map(table.column, ("px", "py", "pz")) if column is not None]
    energy = table.column(*ENERGY)
    if axes:
        return [*axes, energy] if len(axes) == 3 and energy is not None else axes
    if (only := table.column("p", "momentum")) is not None:
        return [only]
    if {"eta", "phi", "theta", "rapidity"} & set(names):
        raise FileError(f"{table.path} has angles or rapidities; give px, py, pz and E")
    return [i for i, name in enumerate(names) if name not in _LABELS or len(names) == 1]
