"""One set of momenta, or one matrix, from a table or a .npy file."""

import re
import warnings

import numpy as np

from mcbe._formats.columnar.roles import ROLES
from mcbe._support.checks import Array, FileError, ignored
from mcbe._text.cells import COMPLEX
from mcbe._text.evidence import assumption
from mcbe._text.streams import Input, open_bytes
from mcbe._text.table import Row, Table

_LABELS = {"", "#", "i", "id", "idx", "index", "n", "no", "no.", "nr", "particle", "name", "label"}
_LABELS |= {"level0", "entry", "subentry", "charge", "mass", "direct", "status", *ROLES["pdg"]}
_LABELS |= {*ROLES["event"], *ROLES["run"], *ROLES["weight"]}
# Final, decayed, documentation and beam: those that mean the same in every generator.
_USUAL_STATUSES = {1, 2, 3, 4}


def _is_label(name: str) -> bool:
    return name in _LABELS or name.startswith(("unnamed:", "mcbesettings"))


def is_npy(path: Input) -> bool:
    with open_bytes(path) as file:
        try:
            return bool(file.read(6) == b"\x93NUMPY")
        except (EOFError, OSError):
            return False


def read_array(
    path: Input, *, matrix: bool = False, decimal: str | None = None, species: int | None = None
) -> Array:
    """Rows of numbers. Named columns px, py, pz and E are picked out and put in that order.

    A column pdg selects `species`, and a column status the final state. A `matrix` may be
    complex.
    """
    if is_npy(path):
        with open_bytes(path) as file:
            try:
                return np.asarray(np.load(file, allow_pickle=False))
            except (ValueError, EOFError) as error:
                raise FileError(f"{path} is not a readable array of numbers: {error}") from None
    table = Table.sniff(path, decimal)
    columns = list(range(table.width))
    if table.names and matrix:
        columns = columns[table.names[0] in ("", "unnamed:0") :]
    elif table.names:
        columns = _momentum_columns(table, table.names)
    try:
        if matrix:
            values = [[_entry(table, row, c) for c in columns] for row in table.rows()]
        else:
            rows = table.without_sum(_chosen_rows(table, species), columns)
            values = [[table.number(line, cells, c) for c in columns] for line, cells in rows]
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    if matrix and not values:
        raise FileError(f"{path} has no rows of numbers; write a complex entry as 1+2j")
    for doubt in table.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    units = 1.0 if matrix else np.array(table.units)[columns]
    return np.array(values).reshape(len(values), len(columns)) * units


def _entry(table: Table, row: Row, column: int) -> complex:
    """A matrix's entry, which may be written as 1+2j, 1 + 2i, 1+2im, 1+2*I or (1,2)."""
    line, cells = row
    if len(cells) == table.width and (found := COMPLEX.fullmatch(cells[column].lower())):
        if found["re"]:
            return complex(*(float(part.replace("d", "e")) for part in found.group("re", "im")))
        text = re.sub(r"[() *m]", "", found[0])
        return complex(text.translate(str.maketrans("id,", "je.")))
    return table.number(line, cells, column)


def _chosen_rows(table: Table, species: int | None) -> list[Row]:
    rows = list(table.rows())
    event, status, pdg = (table.column(*ROLES[role]) for role in ("event", "status", "pdg"))
    if event is not None and 1 < len({"".join(c[event : event + 1]) for _, c in rows}) < len(rows):
        raise FileError("it has several events, so it also needs the columns pdg, px, py and pz")
    keep = np.ones(len(rows), bool) if status is None else table.numbers(rows, status) == 1
    if len(rows) and not keep.any():
        raise FileError("no row has status 1, which marks a final particle; remove that column")
    if status is not None and (odd := set(table.numbers(rows, status)) - _USUAL_STATUSES):
        table.doubts.append(
            assumption(
                f"only status 1 is surely final, and some rows have {min(odd):g}",
                "those are left out",
                "if they are final, give them status 1 or remove that column",
            )
        )
    if pdg is None and species is not None:
        ignored(["species"], "the table has no pdg column, so every row counts")
    if pdg is not None:
        codes = table.numbers(rows, pdg)
        if species is not None or len(set(codes[keep])) > 1:
            keep &= codes == (species or 211)
    rows = [row for row, kept in zip(rows, keep, strict=True) if kept]
    charge = table.column("charge") if pdg is None else None
    if charge is not None and len({"".join(c[charge : charge + 1]) for _, c in rows}) > 1:
        table.doubts.append(
            assumption(
                "the charges differ, but the table has no pdg column",
                "all rows are taken as identical bosons",
                "add that column, or keep the rows of one charge",
            )
        )
    return rows


def _momentum_columns(table: Table, names: tuple[str, ...]) -> list[int]:
    axes = [column for column in map(table.column, ("px", "py", "pz")) if column is not None]
    energy = table.column(*ROLES["E"])
    if axes:
        return [*axes, energy] if len(axes) == 3 and energy is not None else axes
    if (only := table.column("p", "momentum")) is not None:
        return [only]
    if {"eta", "phi", "theta", "rapidity"} & set(names):
        raise FileError(f"{table.path} has angles or rapidities; give px, py, pz and E")
    return [i for i, name in enumerate(names) if not _is_label(name) or len(names) == 1]
