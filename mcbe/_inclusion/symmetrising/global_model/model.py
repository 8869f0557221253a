"""The global model: the sample's spectrum, and how its bosons crowd."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.global_model import chain
from mcbe._inclusion.symmetrising.global_model.frame import about_axis, frames_of, misfit
from mcbe._inclusion.symmetrising.global_model.spectrum import HARD, Spectrum
from mcbe._inclusion.symmetrising.report import Factor, Sums
from mcbe._inclusion.symmetrising.stored import table
from mcbe._inclusion.symmetrising.task import Draws, Request, Sample, Task
from mcbe._matrix.correlation import Metric
from mcbe._permutations.exchange import Link
from mcbe._support.checks import Array

# A calibration on fewer bosons than this gives too rough a spectrum, and gets a warning.
_FEW_BOSONS = 500
# This many events are enough to judge whether the axis fits them.
_JUDGED_EVENTS = 300
# In large events this many particles are enough too, and their thrust axes are slow to find.
_JUDGED_PARTICLES = 30_000
# The prior for the crowding (see `Crowding`): how far its logarithm is expected to be from 0. That
# steadies a small sample.
_PRIOR = 0.1
# That logarithm is kept within this, since the crowding is only a correction of first order.
_MOST = 0.35
# The peak changes if a larger share of the events is drawn again for want of a recoil.
_MOST_REDRAWN = 0.05
# It also changes if the bosons take part in the recoil in a larger share of the changed events.
_MOST_SHARED = 0.2
# The first events are unlike the rest if a mean differs by this share.
_UNLIKE = 0.05
# A calibration's keys for the fields of a `Spectrum`.
_STORED = "rapidity", "transverse", "memory", "hardest"


class Bosons(NamedTuple):
    """A task's particles about their events' axes. `slots` is −1 for those that cannot move."""

    frames: Array
    pt: Array
    rapidity: Array
    normal: Array
    slots: Array

    @classmethod
    def of(cls, task: Task, frames: Array, spectrum: Spectrum) -> "Bosons":
        p, slots, (pt, y) = task.momenta, task.free, about_axis(frames, task.starts, task.momenta)
        # Rounding can leave a fast particle without a mass, and then it cannot be put elsewhere.
        timelike = p[:, 3] ** 2 >= (1 - 1e-12) * np.einsum("ik,ik->i", p[:, :3], p[:, :3])
        slots = np.where(np.isfinite(y) & timelike & (pt <= spectrum.hardest[slots]), slots, -1)
        normal = np.zeros(len(p))
        for species in range(len(spectrum.persistence)):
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
        if not drawn.any():
            return cls()
        # Both sums are noisy in a small event, so to choose by one alone would bias their ratio.
        used = true + drawn > 0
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


class GlobalModel(NamedTuple):
    """`means` are the mean p_T and |rapidity| of the `bosons` that it was learnt from."""

    spectrum: Spectrum
    crowding: Crowding
    bosons: int
    means: tuple[float, float]
    misfit: str | None

    @classmethod
    def fit(cls, first: Sample, request: Request, seed: int) -> "GlobalModel":
        sample = first.events
        starts, p, families = sample.starts, sample.momenta, request.families
        frames, weights = frames_of(request.axis, starts, p), np.abs(sample.weights)
        (pt, y), each = about_axis(frames, starts, p), sample.each(weights)
        kin = [np.isin(sample.free, np.flatnonzero(families == family)) for family in families]
        spectrum = Spectrum.of([(pt[rows], y[rows], each[rows]) for rows in kin])
        bosons = Bosons.of(sample, frames, spectrum)
        free, crowding = bosons.slots >= 0, Crowding()
        if spectrum.hardest.max() > 0:
            # Close means within half the median p_T, about 0.2 GeV, whatever σ is.
            inverse = np.full(3, 2 * HARD / spectrum.hardest.max())
            link = Link(inverse, int(Metric.INVARIANT), 1.0, 0.0, 0.0)
            sums = chain.overlaps(starts, p, bosons.slots, bosons.normal, frames, spectrum, link)
            sums *= (weights * weights.sum() / (weights @ weights))[:, None]
            crowding = Crowding.fit(sample.bosons, *sums.T)
        size = int(free.sum())
        means = float(pt[free].sum() / max(size, 1)), float(np.abs(y[free]).sum() / max(size, 1))
        few = max(min(int(np.searchsorted(starts, _JUDGED_PARTICLES)), _JUDGED_EVENTS), 1)
        return cls(spectrum, crowding, size, means, misfit(request.axis, starts[: few + 1], p))

    @property
    def classes(self) -> None:
        """This model does not promise a fit's λ and R, so a run makes no fits."""

    @staticmethod
    def depends_on_correlation() -> bool:
        return False

    def move(self, task: Task, request: Request, draws: Draws) -> tuple[Array, Sums]:
        frames = frames_of(request.axis, task.starts, task.momenta)
        _, pt, y, normal, slots = Bosons.of(task, frames, self.spectrum)
        penalties = request.link.penalty - self.crowding.log_factor(task.bosons) / 2
        settings = chain.Settings(
            self.spectrum, request.link, request.masses, request.steps, penalties, frames, normal
        )
        momenta, report = task.momenta.copy(), np.zeros(len(frames), chain.REPORT)
        chain.move_events(task._replace(free=slots), settings, draws, momenta, report)
        free, weights = slots >= 0, task.each(task.weights) * (task.selected >= 0)
        return momenta, Sums(
            free=free.sum(),
            moved=report["moved"].sum(),
            drift=report["drift"].sum(),
            condensed=report["condensed"].sum(),
            in_condensed=report["condensed"] @ task.bosons,
            changed=(report["moved"] > 0).sum(),
            recoil=((report["scale"] - 1) ** 2).sum(),
            redrawn=report["redrawn"].sum(),
            shared=report["shared"].sum(),
            unchanged=report["failed"].sum(),
            pt_before=(weights * pt).sum(),
            pt_after=(weights * about_axis(frames, task.starts, momenta)[0]).sum(),
            pt_free=pt[free].sum(),
            y_free=np.abs(y[free]).sum(),
        )

    def factor(self, request: Request) -> Factor:
        n = np.exp(np.linspace(self.crowding.least, self.crowding.most, 9))
        return Factor("crowding", n, {"all": np.exp(self.crowding.log_factor(n))})

    def sample_doubts(self, request: Request) -> Iterator[str]:
        if self.misfit:
            yield self.misfit
        if self.bosons < _FEW_BOSONS:
            yield (
                f"the sample is too small to calibrate on: the spectrum was learnt from only "
                f"{self.bosons:,} bosons; give more events"
            )

    def run_doubts(self, sums: Sums) -> Iterator[str]:
        if sums["unchanged"]:
            yield (
                f"{sums['unchanged']:,.0f} events were left unchanged, because no particles could "
                "take the recoil of their bosons"
            )
        if (
            sums["redrawn"] > _MOST_REDRAWN * sums["events"]
            or sums["shared"] > _MOST_SHARED * sums["changed"]
        ):
            yield (
                f"too few other particles take the recoil: {sums['redrawn']:,.0f} events were "
                f"drawn again, and in {sums['shared']:,.0f} the bosons had to share it, which "
                "changes the peak; give whole events, and not only their bosons"
            )
        if min(self.bosons, sums["free"]) >= _FEW_BOSONS and any(
            abs(sums[name] / sums["free"] - mean) > _UNLIKE * mean
            for name, mean in zip(("pt_free", "y_free"), self.means, strict=True)
        ):
            yield (
                "the spectrum was learnt from the first events, which are unlike the rest; "
                "shuffle the sample"
            )

    def stored(self) -> dict[str, Any]:
        tables = {n: values.tolist() for n, values in zip(_STORED, self.spectrum, strict=True)}
        return self._asdict() | {"spectrum": tables, "crowding": list(map(float, self.crowding))}

    @classmethod
    def restored(cls, stored: dict[str, Any], species: int) -> "GlobalModel":
        empty = zip(_STORED, Spectrum.of([(np.zeros(0),) * 3] * species), strict=True)
        spectrum = Spectrum(*(table(name, stored["spectrum"][name], x.shape) for name, x in empty))
        table("transverse", spectrum.transverse, (-1,), 0)
        table("memory", spectrum.persistence, (-1,), 0, 1)
        crowding = Crowding(*table("crowding", stored["crowding"], (4,)).tolist())
        pt, y = table("means", stored["means"], (2,), 0).tolist()
        bosons, misfit = int(table("bosons", stored["bosons"], (), 0)), stored["misfit"]
        return cls(spectrum, crowding, bosons, (pt, y), misfit and str(misfit))
