"""What is known of a particle by its PDG code. The only module that touches `particle`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcbe._support.checks import Array, choice
from mcbe._support.jit import inline, kernel

_ALIASES = {"K0S": "K(S)0", "K0L": "K(L)0"}
# The width in GeV of a light hadron that has no measured one. All of those are broad.
_BROAD = 0.15


@functools.cache
def _table() -> dict[int, Any]:
    from particle import Particle

    return {int(entry.pdgid): entry for entry in Particle.all()}


@functools.cache
def _codes() -> dict[str, int]:
    """Names are slow to build, and nuclei are nine tenths of the table."""
    return {entry.name: code for code, entry in _table().items() if abs(code) < 10**9}


def code_of(name: str) -> int:
    """The PDG code behind a name such as pi+ or K0S."""
    codes = _codes()
    if name not in codes:
        choice("species", name, ["pi+", "pi-", "pi0", "K+", "K-", *_ALIASES, "eta", "gamma"])
    return codes[_ALIASES.get(name, name)]


def name_of(code: int) -> str:
    return str(_table()[code].name) if code in _table() else str(code)


@functools.cache
def mass(code: int) -> float:
    """The mass in GeV. It is 0 for partons and unknown codes, whose mass the generator chooses."""
    entry = _table().get(code)
    return 0.0 if entry is None or abs(code) < 10 else (entry.mass or 0.0) / 1000


@functools.cache
def width(code: int) -> float:
    """The width in GeV. An unmeasured one counts as 0 with charm or beauty, and else as broad."""
    from particle import pdgid

    entry = _table().get(code)
    if entry is not None and entry.width is not None:
        return float(entry.width / 1000)
    return 0.0 if pdgid.has_charm(code) or pdgid.has_bottom(code) else _BROAD


@functools.cache
def charge(code: int) -> float:
    from particle import pdgid

    return float(pdgid.charge(code) or 0.0)


# For each of the functions above: the codes met so far, in rising order, and their values.
_met: dict[Callable[[int], float], tuple[Array, Array]] = {}


def each(quantity: Callable[[int], float], pdg: Array) -> Array:
    """One of the functions above, for an array of codes."""
    codes, values = _met.get(quantity, (np.zeros(0, np.int64), np.zeros(0)))
    places = codes.searchsorted(pdg)
    if len(pdg) and not (len(codes) and (codes.take(places, mode="clip") == pdg).all()):
        codes = np.union1d(codes, pdg)
        values = np.array([quantity(int(code)) for code in codes], float)
        _met[quantity], places = (codes, values), codes.searchsorted(pdg)
    return values.take(places)


@inline
def is_hadron(pdg: int) -> bool:
    """Mesons and baryons, but not diquarks, nuclei, or a generator's diffractive systems."""
    code = abs(pdg)
    return 100 < code < 9_900_000 and code // 10 % 10 != 0 and code != 990


@kernel
def are_hadrons(pdg: Array) -> Array:
    found = np.empty(len(pdg), np.bool_)
    for i in range(len(pdg)):
        found[i] = is_hadron(pdg[i])
    return found


def is_parton(pdg: Array) -> Array:
    return np.asarray((pdg == 21) | ((np.abs(pdg) <= 6) & (pdg != 0)))


def on_shell(
    pdg: Array, p: Array, energy: Array | None = None, stored_mass: Array | None = None
) -> tuple[Array, tuple[str, ...]]:
    """Rows of (px, py, pz, E) in GeV, and what had to be assumed to get them.

    The known mass stands in where the stored one is absent or was rounded away.
    """
    known, squares = each(mass, pdg), np.einsum("ik,ik->i", p, p)
    stored = np.zeros(len(p)) if stored_mass is None else stored_mass**2
    stored = stored if energy is None else energy**2 - squares
    # Only where rounding cannot make the mass does it tell the unit.
    telling = (known > 0.1) & (stored > (0 if energy is None else 0.01 * squares))
    notes: tuple[str, ...] = ()
    if telling.any() and math.isclose(
        np.median(stored[telling] / known[telling] ** 2), 1e6, rel_tol=0.2
    ):
        notes = ("no unit is given, but the masses are those in MeV, so momenta were read as MeV",)
        p, squares, stored = p / 1000, squares / 1e6, stored / 1e6
        energy = None if energy is None else energy / 1000
    if energy is None:
        energy = np.sqrt(squares + np.where(stored == 0, known**2, stored))
    else:
        error = np.abs(stored - known**2)
        rounded = (error > known**2 / 2) & (np.minimum(error, np.abs(stored)) < 2e-5 * squares)
        energy = np.where(rounded & (known > 0.1), np.sqrt(squares + known**2), energy)
    return np.column_stack([p, energy]), notes
