"""What the local model is calibrated to: each moved boson's factor z, and the link's width.

A kick smears pairs apart where they crowd, as in a jet, and z makes up for that. Long cycles widen
the peak, and a link of width wσ in place of σ makes up for that. With n the event's bosons,

    ln z = θ(k) + s(ln n),    ln w = ω(ln n),

and θ, s and ω are linear between knots.
"""

from typing import Any, NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.local_model.chain import KNOTS, PIVOT
from mcbe._inclusion.symmetrising.stored import table
from mcbe._support.checks import Array

# No calibration writes a logarithm nearly as large as this.
_LARGEST_STORED = 30.0


def momentum_at(places: Array) -> Array:
    """The momentum in GeV at a place among θ's knots."""
    return np.asarray(PIVOT * places / (KNOTS - 1 - places))


class Fugacity(NamedTuple):
    """θ, s and ω by species and knot, and the knots of the last two."""

    log_z: Array
    shift: Array
    log_width: Array
    log_n: Array

    def at(self, bosons: Array) -> tuple[Array, Array]:
        """s and w by event and species. Beyond the outer knots they are constant."""
        log_n = np.log(np.maximum(bosons, 1))
        shift, log_width = (
            np.column_stack([np.interp(log_n, self.log_n, row) for row in rows])
            for rows in (self.shift, self.log_width)
        )
        return shift, np.exp(log_width)

    @classmethod
    def restored(cls, stored: dict[str, Any], species: int) -> "Fugacity":
        def read(name: str, *shape: int) -> Array:
            return table(name, stored[name], shape, -_LARGEST_STORED, _LARGEST_STORED)

        log_z, log_n = read("log_z", species, KNOTS), read("log_n", -1)
        if not len(log_n) or (np.diff(log_n) < 0).any():
            raise ValueError("log_n must be a rising list")
        if "beta" in stored:  # Version 1 has w = 1, and s = β (ln n − its typical value).
            least, typical, most = log_n
            shift = np.outer(read("beta", species), [least - typical, most - typical])
            return cls(log_z, shift, np.zeros_like(shift), np.array([least, most]))
        shape = species, len(log_n)
        return cls(log_z, read("shift", *shape), read("log_width", *shape), log_n)
