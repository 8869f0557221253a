"""The numbers of all particles in Pythia's event record, as columns.

A call into Pythia costs a third of a microsecond, and asking each particle for its numbers takes
a third to a half of the time in which Pythia made them. The particles lie side by side in one C++
vector, so that is copied whole instead. Nothing is assumed of its layout: a probe finds each
field, and where any check fails, each particle is asked after all.
"""

import ctypes
import functools
from typing import Any

import numpy as np

from mcbe._support.checks import Array

# The methods of a particle that give the columns.
_WHOLE = "id", "status", "mother1", "mother2", "daughter1"
MOMENTUM = ("px", "py", "pz", "e")
VERTEX = ("xProd", "yProd", "zProd", "tProd")
_ROW = np.dtype([(n, np.intc) for n in _WHOLE] + [(n, float) for n in (*MOMENTUM, *VERTEX, "tau")])
_NAMES = _ROW.names or ()
# A particle takes about 170 bytes. If two lie further apart than this, they are not neighbours in a
# C++ vector.
_LARGEST = 512


def columns_of(record: Any) -> Array:
    """A structured array with a row for each particle."""
    copied = _copied(record)
    return _asked(record) if copied is None else copied


def _asked(record: Any) -> Array:
    """Get the columns the slow way, by calling each particle's own methods."""
    particles = list(map(record.at, range(record.size())))
    columns = np.zeros(len(particles), _ROW)
    for name in _NAMES if particles else ():
        columns[name] = list(map(getattr(type(particles[0]), name), particles))
    return columns


def _address(particle: Any) -> int:
    """pybind11 keeps the C++ object's address right after a Python object's header."""
    return ctypes.c_size_t.from_address(id(particle) + object.__basicsize__).value


def _copied(record: Any) -> Array | None:
    if (size := record.size()) < 3:
        return None
    ends = record.at(0), record.at(1), record.at(size - 1)
    kind: Any = type(ends[0])
    if kind.__basicsize__ < object.__basicsize__ + ctypes.sizeof(ctypes.c_size_t):
        return None
    first, second, last = map(_address, ends)
    spacing = second - first
    # No address is followed before these show that they are those of a vector's elements.
    if not _ROW.itemsize <= spacing <= _LARGEST or last - first != (size - 1) * spacing:
        return None
    if (layout := _layout(kind, spacing)) is None:
        return None
    columns = np.frombuffer(ctypes.string_at(first, size * spacing), layout)
    agrees = columns[-1].item() == tuple(getattr(ends[-1], name)() for name in _NAMES)
    return columns if agrees else None


@functools.cache
def _layout(kind: type, spacing: int) -> np.dtype[Any] | None:
    """Find where a particle keeps each field, by searching one whose numbers all differ."""
    probe = kind()
    for number, name in enumerate(_NAMES, 1_234_567):
        getattr(probe, name)(number if name in _WHOLE else number / 7)
    data = ctypes.string_at(_address(probe), spacing)
    marks = [np.array(getattr(probe, name)(), _ROW[name]).tobytes() for name in _NAMES]
    if any(data.count(mark) != 1 for mark in marks):
        return None
    formats, offsets = [_ROW[name] for name in _NAMES], [data.index(mark) for mark in marks]
    return np.dtype({"names": _NAMES, "formats": formats, "offsets": offsets, "itemsize": spacing})
