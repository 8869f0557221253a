"""What `symmetrise` learns from the start of a sample: its spectrum, and how its bosons crowd."""

from typing import NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._events.source import Source
from mcbe._inclusion.symmetrising.chain import close_pairs
from mcbe._inclusion.symmetrising.frame import about_axis, frames_of, misfit
from mcbe._inclusion.symmetrising.spectrum import HARD, Spectrum
from mcbe._particles import particles
from mcbe._particles.event import Event
from mcbe._permutations.exchange import Link
from mcbe._support.checks import Array

# Learning ends with whichever of these is reached first.
EVENTS, BOSONS, PARTICLES = 20_000, 150_000, 1_000_000
# How far the logarithm of the crowding is expected to be from 0, and may be at most.
_PRIOR, _MOST = 0.1, 0.35


class Bosons(NamedTuple):
    """A batch's particles about their events' axes. `slots` is −1 for those that cannot move."""

    frames: Array
    pt: Array
    rapidity: Array
    normal: Array
    slots: Array

    @classmethod
    def of(cls, batch: Batch, slots: Array, frames: Array, spectrum: Spectrum) -> "Bosons":
        p, (pt, y) = batch.momenta, about_axis(frames, batch.starts, batch.momenta)
        # Rounding can leave a fast particle without a mass, and then it cannot be put elsewhere.
        timelike = p[:, 3] ** 2 >= (1 - 1e-12) * np.einsum("ik,ik->i", p[:, :3], p[:, :3])
        slots = np.where(np.isfinite(y) & timelike & (pt <= spectrum.hardest[slots]), slots, -1)
        normal = np.zeros(len(p))
        for species in range(len(spectrum.memory)):
            normal[slots == species] = spectrum.normal_of(species, y[slots == species])
        return cls(frames, pt, y, normal, slots)


class Crowding(NamedTuple):
    """The sample's density of close pairs over that of bosons drawn from the spectrum.

    It is a power of the multiplicity: busy events are wider, and jets make clumps. Each pair's
    weight is multiplied by it, which makes the model right to first order in A².
    """

    level: float = 0.0
    slope: float = 0.0
    least: float = 0.0
    most: float = 0.0

    @classmethod
    def fit(cls, n: Array, true: Array, drawn: Array) -> "Crowding":
        """Poisson regression, with a prior that keeps a small sample near 1."""
        used = drawn > 0
        if not used.any():
            return cls()
        x, true, drawn = np.log(n[used]), true[used], drawn[used]
        centre = np.average(x, weights=drawn)
        terms, theta = np.vander(x - centre, 2, increasing=True), np.zeros(2)
        for _ in range(20):
            mean = drawn * np.exp(terms @ theta)
            curvature = (terms.T * mean) @ terms + np.eye(2) / _PRIOR**2
            step = np.linalg.solve(curvature, (true - mean) @ terms - theta / _PRIOR**2)
            theta += np.clip(step, -0.5, 0.5)
        return cls(theta[0] - theta[1] * centre, theta[1], *np.quantile(x, [0.01, 0.999]))

    def log_factor(self, n: Array) -> Array:
        x = np.clip(np.log(np.maximum(n, 1)), self.least, self.most)
        return np.asarray(np.clip(self.level + self.slope * x, -_MOST, _MOST))


class Lesson(NamedTuple):
    """`means` are the mean p_T and |rapidity| of the `bosons` that it was learnt from."""

    spectrum: Spectrum
    crowding: Crowding
    bosons: int
    means: tuple[float, float]
    warnings: list[str]

    @classmethod
    def of(cls, source: Source, selection: Selection, axis: str) -> "Lesson":
        batch = Batch.of(_first_events(source, selection))
        starts, p, selected = batch.starts, batch.momenta, selection.slots(batch)
        frames, weights = frames_of(axis, starts, p), np.abs(batch.weights)
        (pt, y), each = about_axis(frames, starts, p), weights.repeat(np.diff(starts))
        masses = particles.each(particles.mass, np.array(selection.species))
        # Species of nearly one mass, such as the three pions, share a spectrum.
        kin = [np.isin(selected, np.flatnonzero(np.abs(masses - mass) < 0.01)) for mass in masses]
        spectrum = Spectrum.of([(pt[rows], y[rows], each[rows]) for rows in kin])
        bosons = Bosons.of(batch, selected, frames, spectrum)
        free, crowding = bosons.slots >= 0, Crowding()
        if spectrum.hardest.max() > 0:
            # Close means within half the median p_T, about 0.2 GeV, whatever σ is.
            link = Link(np.full(3, 2 * HARD / spectrum.hardest.max()), 1, 1.0, 0.0, 0.0)
            sums = close_pairs(starts, p, bosons.slots, bosons.normal, frames, spectrum, link)
            sums *= (weights * weights.sum() / (weights @ weights))[:, None]
            crowding = Crowding.fit(batch.total(selected >= 0), *sums.T)
        size = int(free.sum())
        means = float(pt[free].sum() / max(size, 1)), float(np.abs(y[free]).sum() / max(size, 1))
        few = max(min(int(np.searchsorted(starts, 30_000)), 300), 1)
        doubt = misfit(axis, starts[: few + 1], p)
        return cls(spectrum, crowding, size, means, [doubt] if doubt else [])


def _first_events(source: Source, selection: Selection) -> list[Event]:
    events, bosons, size = [], 0, 0
    for event in source.peek():
        events.append(event)
        bosons, size = bosons + sum(map(len, selection.momenta(event))), size + len(event.pdg)
        if len(events) == EVENTS or bosons > BOSONS or size > PARTICLES:
            break
    return events
