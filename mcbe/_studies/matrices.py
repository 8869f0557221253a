"""Getting an event's matrix back from a study's dataset.

A built-in random family is drawn again from the seed. Other matrices are stored in the dataset's
attributes: as a variable, their rows and columns would be two more dimensions of every table.
"""

from __future__ import annotations

import base64
import io
import json
import math
import re
import zlib
from typing import Any, NamedTuple

import numpy as np

from mcbe._matrix.blocks import is_sparse
from mcbe._studies.design import Design, Place, draw
from mcbe._studies.entries import RANDOM_FAMILIES, as_family
from mcbe._studies.given import Given
from mcbe._support.checks import choice, some_of

# A dataset stores matrices up to this many entries in all, which are about 20 MB.
_MOST_STORED = 2_000_000
# Checksums agree to this for one matrix, whatever the rounding of the machine that drew it.
_SAME = 1e-9


class Catalogue(NamedTuple):
    """Each event's label, checksum and given ln W, and what `study_matrix` needs, as text."""

    labels: dict[Place, str]
    checksums: dict[Place, float]
    log_values: dict[Place, float | None]
    packed: str

    @classmethod
    def of(cls, design: Design, seed: int) -> Catalogue:
        """This draws every event, so a family's mistake shows before anything runs."""
        recipes = {
            label: [type(family).__name__.lower(), {k: float(v) for k, v in vars(family).items()}]
            for label, family in design.families.items()
            if type(family) in RANDOM_FAMILIES.values()
        }
        labels, checksums, log_values, stored, entries = {}, {}, {}, {}, 0
        for place in design.places():
            family = design.families[place.family]
            matrix, log_values[place], labels[place] = draw(family, place, seed)
            checksums[place] = checksum(matrix)
            if place.family not in recipes and entries + place.n**2 <= _MOST_STORED:
                stored[json.dumps(place)], entries = _pack(matrix), entries + place.n**2
        packed = json.dumps({"recipes": recipes, "stored": stored})
        return cls(labels, checksums, log_values, packed)

    def fingerprint(self, design: Design) -> str | None:
        """A few characters that change with any given matrix, for a journal to compare."""
        given = [
            f"{total:.8g}"
            for place, total in self.checksums.items()
            if isinstance(design.families[place.family], Given)
        ]
        return f"{zlib.crc32(' '.join(given).encode()):08x}" if given else None


def checksum(matrix: Any) -> float:
    """A sum of the entries with irregular weights. Unlike a hash, it survives rounding."""
    matrix = matrix if is_sparse(matrix) else np.asarray(matrix)
    index = np.arange(matrix.shape[0])
    total = complex((2 + np.cos(index)) @ (matrix @ (2 + np.sin(math.sqrt(2) * index))))
    return total.real + total.imag


def same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME)


def _pack(matrix: Any) -> str:
    matrix, file = np.asarray(matrix.toarray() if is_sparse(matrix) else matrix), io.BytesIO()
    np.save(file, matrix.astype(complex if matrix.dtype.kind == "c" else float))
    return base64.b64encode(file.getvalue()).decode()


def study_matrix(data: Any, *, source: Any = None) -> Any:
    """Return the matrix of one event of a study.

    Parameters
    ----------
    data
        The dataset of `study`, with one `family`, `n` and `event` selected. A dimension that has
        only one value needs no selecting.
    source
        The family itself, as it was given to `study`. It is needed only if the dataset does not
        hold the matrix. A dataset can give back every matrix of the built-in random families, and
        stores others up to two million entries in all.

    Returns
    -------
    numpy.ndarray
        The matrix that the estimators were given.

    Raises
    ------
    ValueError
        If no single event is selected, or `source` is needed, or gives another matrix than it did.

    Examples
    --------
    >>> data = mcbe.study("sis", n=[4, 6], events=3, replicates=2, rng=1)
    >>> mcbe.study_matrix(data.sel(n=6, event=2)).shape
    (6, 6)
    """
    if "seed" not in getattr(data, "attrs", ()):
        raise ValueError("data must be the dataset of mcbe.study, with its attributes")
    for name in Place._fields:
        if name not in data.coords:
            raise ValueError(f"the dataset has lost its {name}; select it without dropping it")
        if data[name].size != 1:
            values = some_of([repr(value) for value in data[name].values.tolist()])
            raise ValueError(f"select one {name} with .sel; the study has {values}")
    place = Place(*(data[name].item() for name in Place._fields))
    expected = data["matrix_checksum"].item() if "matrix_checksum" in data else None
    if expected is not None and math.isnan(expected):
        raise ValueError(f"the family {place.family!r} has no event {place.event} at n = {place.n}")
    kept = json.loads(data.attrs["matrices"]) if "matrices" in data.attrs else _of_version_1(data)
    if source is not None:
        family = as_family(source)
    elif (text := kept["stored"].get(json.dumps(place))) is not None:
        return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)
    elif place.family in kept["recipes"]:
        name, options = kept["recipes"][place.family]
        family = RANDOM_FAMILIES[choice("family", name, RANDOM_FAMILIES)](**options)
    else:
        raise ValueError(
            f"the dataset does not hold this matrix; pass the family {place.family!r} itself "
            "as source=, to draw or read it again"
        )
    if not isinstance(family, Given) or place.event < len(family.members.get(place.n, ())):
        matrix = draw(family, place, int(data.attrs["seed"])).matrix
        if expected is None or same(checksum(matrix), expected):
            return matrix
    raise ValueError(f"the family {place.family!r} now gives another matrix than in the study")


def _of_version_1(data: Any) -> dict[str, Any]:
    """The built-in families of a version 1 study, which names them as in "paper(width=2.0)"."""
    recipes = {}
    for label, text in json.loads(data.attrs["settings"])["families"]:
        name = re.split(r"[ (]", text)[0]
        options = re.findall(r"(\w+)=(?:np\.\w+\()?([-+.e\d]+)", text)
        if name in RANDOM_FAMILIES and options:
            recipes[label] = name, {key: float(value) for key, value in options}
    return {"recipes": recipes, "stored": {}}
