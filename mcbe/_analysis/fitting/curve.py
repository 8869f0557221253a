"""The curve of the Bose-Einstein peak, and the result of fitting it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._analysis.fitting import minuit
from mcbe._analysis.fitting.coulomb import Coulomb
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._matrix.correlation import HBAR_C
from mcbe._storage.outputs import plain
from mcbe._support.checks import Array
from mcbe._support.display import Shown

# A fit is poor if its χ² is less likely than this.
POOR = 1e-3
# Fits start from several widths of the peak: the range of Q divided by each of these numbers.
_NARROWER = (2, 3.5, 6, 12, 24, 48)
# The largest λ that the local model of `symmetrise` can be asked for.
_STRONGEST = 2.0
_SYMBOLS = {"strength": "λ", "alpha": "α", "radius": "R", "norm": "N", "slope": "δ"}


def shape(q: Array, values: Array, force: Coulomb | None = None) -> Array:
    """The curve at Q, whose last axis has one or three components.

    `values` are N, δ, λ, α and the radii.
    """
    norm, slope, strength, alpha = values[:4]
    peak = np.exp(-((q**2 @ (values[4:] / HBAR_C) ** 2) ** (alpha / 2)))
    peak += force.effect(values[4], alpha) if force else 0.0
    return np.asarray(norm * (1 + slope * np.sqrt((q**2).sum(axis=-1))) * (1 + strength * peak))


def minimise(residuals: Any, q: Array, plateau: float, alpha: float | None) -> minuit.Minimum:
    """The `values` of `shape` at which these residuals are least. α is free if None."""
    axes, unit = q.shape[-1], HBAR_C / q.max()
    starts = [np.array([plateau, 0, 0.5, alpha or 1.6, *[k * unit] * axes]) for k in _NARROWER]
    limits = [(0, None), (None, None), (-1, 20), (0.2, 4), *[(0, 2000 * unit)] * axes]
    free = np.array([True, True, True, alpha is None, *[True] * axes])
    return minuit.least_squares(minuit.Problem(residuals, limits, free), starts)


@dataclass(frozen=True)
class Fit(Shown):
    """The fit of C(Q) = N (1 + δQ)(1 + λ exp(−(QR/ħc)^α)) to a peak.

    In three dimensions (QR)² stands for Σ (q_i R_i)². Calling the object with values of Q gives the
    curve. The attributes from `measurement` on are set only by `mcbe.fit`.

    Attributes
    ----------
    norm, slope
        N and δ, which describe the background.
    strength, strength_error
        The height λ of the peak, and its standard error.
    radius, radius_error
        The radius R of the source, in fm.
    alpha, alpha_error
        The exponent α. Its error is 0 if it was fixed.
    radii, radii_error
        In three dimensions, the radii along out, side and long; `radius` is then their geometric
        mean. Otherwise they are None.
    sigma, sigma_error
        The width ħc/R, in GeV.
    chi2, ndf
        χ² and its degrees of freedom. `mcbe.fit` uses the table's errors. `correlate` fits the
        share of each bin's pairs that are the sample's, and lets sparse bins share one estimate of
        their variance, so its χ² differs from one computed with the bins' `error`.
    p_value
        The chance of so large a χ², once the correlation between bins is counted.
    valid
        Whether the minimum was found, and the curve describes the points.
    parameters, covariance
        The names of the free parameters, and their covariance.
    intervals
        For each parameter whose errors are lopsided, its 68% interval from the profile of χ².
    warnings
        The reasons to doubt the fit.
    options
        The options of `symmetrise` that ask for this peak. Read `advice` before you use them.
    measurement
        The bins that were fitted, as `low`, `high`, `value` and `error`.
    model, pulls
        The curve in those bins, and its differences from them in units of their errors.
    notes
        Sentences that say how the table was read.
    coulomb
        The PDG code of the species whose Coulomb force is included, or None.
    metric
        "lcms" if the table says that its Q is taken in that frame, and otherwise None.
    """

    norm: float
    slope: float
    strength: float
    radius: float
    strength_error: float
    radius_error: float
    alpha: float
    alpha_error: float
    radii: tuple[float, ...] | None
    radii_error: tuple[float, ...] | None
    chi2: float
    ndf: int
    p_value: float
    valid: bool
    parameters: tuple[str, ...]
    covariance: Array = field(compare=False, repr=False)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    warnings: tuple[str, ...] = ()
    measurement: Measurement | None = field(default=None, compare=False, repr=False)
    model: Array | None = field(default=None, compare=False, repr=False)
    notes: tuple[str, ...] = ()
    coulomb: int | None = None
    metric: str | None = None
    _shown = (
        "strength",
        "strength_error",
        "radius",
        "radius_error",
        "alpha",
        "chi2",
        "ndf",
        "options",
    )

    @property
    def sigma(self) -> float:
        return HBAR_C / self.radius if self.radius else math.inf

    @property
    def sigma_error(self) -> float:
        return self.sigma**2 * self.radius_error / HBAR_C

    @property
    def options(self) -> str:
        sigmas = [HBAR_C / radius for radius in self.radii] if self.radii else [self.sigma]
        text = f"--model local --sigma {','.join(f'{sigma:.4g}' for sigma in sigmas)}"
        text += f" --strength {min(max(self.strength, 0), _STRONGEST):.3g} --alpha {self.alpha:.3g}"
        metric = "out-side-long" if self.radii else self.metric
        return text + (f" --metric {metric}" if metric else "")

    @property
    def advice(self) -> str:
        """When events made with `options` give the fitted table back, and what to do otherwise."""
        tune = "mcbe tune EVENTS TABLE --model local --direct resonances --pairs all"
        if self.metric:
            frame, more = "you measure them with --metric lcms", " --metric lcms"
        else:
            frame = "the table's Q is the invariant one"
            more = ", with --metric lcms for a table in the comoving frame"
        return (
            f"These give the table back only if every boson moves (no --direct), and {frame}."
            f"\nOtherwise use {tune}{more}."
        )

    @property
    def pulls(self) -> Array | None:
        if self.measurement is None or self.model is None:
            return None
        return np.asarray((self.model - self.measurement.value) / self.measurement.error)

    def _as_dict(self) -> dict[str, Any]:
        names = [*(entry.name for entry in fields(self)), "sigma", "sigma_error", "options"]
        names += [] if self.measurement is None else ["advice"]
        return dict(plain({name: getattr(self, name) for name in names}))

    def __call__(self, q: ArrayLike) -> Array:
        """The curve at Q, or in three dimensions at rows of (out, side, long)."""
        q = np.asarray(q, float)
        points, radii = (q, self.radii) if self.radii else (q[..., None], (self.radius,))
        values = np.array([self.norm, self.slope, self.strength, self.alpha, *radii])
        return shape(points, values, Coulomb(q, self.coulomb) if self.coulomb else None)

    def __str__(self) -> str:
        text = f"λ = {self.strength:.3f} ± {self.strength_error:.3f}, "
        if self.radii and self.radii_error:
            parts = zip(("out", "side", "long"), self.radii, self.radii_error, strict=True)
            text += ", ".join("R_{} = {:.3f} ± {:.3f}".format(*part) for part in parts) + " fm"
        else:
            text += f"R = {self.radius:.3f} ± {self.radius_error:.3f} fm"
            text += f" (ħc/R = {self.sigma:.3f} GeV)"
        text += f", α = {self.alpha:.3f} ± {self.alpha_error:.3f}" if self.alpha_error else ""
        text += f", χ²/ndf = {self.chi2:.1f}/{self.ndf}"
        if self.measurement is None:  # A correlation function shows the warnings with its own.
            return text
        lines = [*self.notes, text]
        if self.strength > self.strength_error:  # Without a peak there is nothing to ask for.
            lines += [f"for mcbe symmetrise: {self.options}", self.advice]
        return "\n  - ".join(["\n".join(lines), *self.warnings])


def mean_radius(radii: Array, covariance: Array) -> tuple[float, float]:
    """The geometric mean of the radii, and its error. They come last in `covariance`."""
    radius, own = float(radii.prod() ** (1 / len(radii))), slice(-len(radii), None)
    gradient = radius / len(radii) / np.maximum(radii, 1e-300)
    with np.errstate(over="ignore", invalid="ignore"):
        return radius, math.sqrt(abs(gradient @ covariance[own, own] @ gradient))


def fit_of(best: minuit.Minimum, covariance: Array, ndf: int, chance: float) -> Fit:
    """A `Fit`, with every reason to doubt it. `covariance` is that of the free parameters."""
    free, radii = best.problem.free, best.values[4:]
    names = [
        "norm",
        "slope",
        "strength",
        "alpha",
        *(("out", "side", "long") if len(radii) > 1 else ["radius"]),
    ]
    errors = np.zeros(len(free))
    errors[free] = np.sqrt(covariance.diagonal())
    radius, radius_error = mean_radius(radii, covariance)
    failures = _failures(best, names, ndf, chance)
    found = {names[i]: best.lopsided(i, errors[i]) for i in range(2, len(names)) if free[i]}
    intervals = {name: interval for name, interval in found.items() if interval}
    loose = [
        names[i]
        for i in range(2, len(names))
        if free[i] and not 2 * errors[i] < abs(best.values[i])
    ]
    doubts = [f"the data do not fix {_SYMBOLS.get(name, name)}" for name in loose]
    doubts += (
        [lopsided_doubt({_SYMBOLS.get(n, n): x for n, x in intervals.items()})] if intervals else []
    )
    return Fit(
        norm=float(best.values[0]),
        slope=float(best.values[1]),
        strength=float(best.values[2]),
        radius=radius,
        strength_error=float(errors[2]),
        radius_error=radius_error,
        alpha=float(best.values[3]),
        alpha_error=float(errors[3]),
        radii=tuple(radii.tolist()) if len(radii) > 1 else None,
        radii_error=tuple(errors[4:].tolist()) if len(radii) > 1 else None,
        chi2=best.chi2,
        ndf=ndf,
        p_value=chance,
        valid=not failures,
        parameters=tuple(np.array(names)[free].tolist()),
        covariance=covariance,
        intervals=intervals,
        warnings=(*failures, *doubts),
    )


def lopsided_doubt(intervals: dict[str, tuple[float, float]]) -> str:
    parts = (f"{name} from {low:.3g} to {high:.3g}" for name, (low, high) in intervals.items())
    return f"the errors are lopsided; the 68% profile intervals are {', '.join(parts)}"


def _failures(best: minuit.Minimum, names: list[str], ndf: int, chance: float) -> list[str]:
    found = (
        [] if best.converged else ["the fit did not converge, so its values and errors mean little"]
    )
    for name in np.array(names)[best.at_limit].tolist():
        found.append(
            f"{_SYMBOLS.get(name, name)} is at the limit of its range, so its error means nothing"
        )
    if chance < POOR:
        found.append(
            f"the fit is poor (χ² = {best.chi2:.0f} for {ndf} degrees of freedom), so its "
            "parameters depend on the range; try --alpha free, or another --fit-range"
        )
    return found
