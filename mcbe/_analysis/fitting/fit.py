"""Fitting the Bose-Einstein peak to a published table."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mcbe._analysis.fitting import minuit
from mcbe._analysis.fitting.coulomb import Coulomb
from mcbe._analysis.fitting.curve import Fit, fit_of, minimise, shape
from mcbe._analysis.fitting.measurement import Measurement, Reading, read_measurement
from mcbe._events.selection import Species, boson_codes
from mcbe._support.checks import Array, ignored, positive
from mcbe._support.threads import serial_blas
from mcbe._text.evidence import assumption

# The curve's mean over a bin is found by Gauss's quadrature, with this many points.
_POINTS = 12
# A smaller radius, in fm, suggests a misread axis. Measured radii start near 0.5 fm, in e⁺e⁻, and
# an axis in 1/fm makes them five times smaller.
_SMALLEST_RADIUS = 0.3
# A larger radius, in fm, suggests the same. The largest sources, in central heavy-ion collisions,
# are about half of this.
_LARGEST_RADIUS = 20.0
# A correlation function's plateau lies within this factor of 1.
_FARTHEST_NORM = 2.0
# The errors of `correlate`'s own fit may exceed ours by this factor, as their noise alone can.
_MOST_UNDERSTATED = 1.25


def checked_range(fit_range: Sequence[float] | None) -> tuple[float, float]:
    if fit_range is None:
        return 0.0, math.inf
    if np.shape(fit_range) != (2,) or not 0 <= fit_range[0] < fit_range[1]:
        raise ValueError(f"fit_range must be (low, high) in GeV, got {fit_range!r}")
    return float(fit_range[0]), float(fit_range[1])


def checked_alpha(alpha: float | str) -> float | None:
    return None if alpha == "free" else positive("alpha, unless it is 'free',", alpha)


def within_bins(data: Measurement) -> tuple[Array, Array]:
    """Values of Q by (bin, point), and the points' weights."""
    nodes, weights = special.roots_sh_legendre(1 if data.has_points else _POINTS)
    return data.low[:, None] + np.outer(data.high - data.low, nodes), weights


def fit(
    measurement: Any,
    *,
    table: str | None = None,
    alpha: float | str = 2.0,
    fit_range: Sequence[float] | None = None,
    coulomb: bool = False,
    species: Species | None = None,
    unit: str | None = None,
    quantity: str | None = None,
    errors: str | Sequence[str] | None = None,
) -> Fit:
    """Fit N (1 + δQ)(1 + λ exp(−(QR/ħc)^α)) to a measured correlation function.

    A point is compared with the curve at its Q, and a bin with the curve's mean over it. The errors
    of different points count as independent.

    Parameters
    ----------
    measurement
        A file: HEPData's YAML or CSV, YODA, ROOT, plain columns, or what `correlate` saved. It can
        also be a result of `correlate`, or an array whose rows are (Q, value, error) or (lower
        edge, upper edge, value, error).
    table
        Which table of the file to fit, by a part of its name. By default it is the first.
    alpha
        The exponent α, also called the Lévy index, or "free" to fit it too.
    fit_range
        The (low, high) of Q to fit, in GeV.
    coulomb
        Include the Coulomb force between the two bosons. Q must then be the invariant one. Leave it
        off for a table that is already corrected.
    species
        The bosons for `coulomb`; by default charged pions.
    unit
        The unit of the table's axis, if its title does not say: "GeV", "MeV" or "1/fm".
    quantity
        What that axis holds, if its title does not say: "Q", "Q^2", or "k*" for Q/2.
    errors
        The names of the table's errors to add in quadrature. By default all are added, except that
        the parts of a total count only once, and an error of the normalisation is left out.

    Returns
    -------
    Fit
        Its `notes` say which columns were taken. Read `warnings` before the errors.

    Raises
    ------
    ValueError
        For a bad option, or a table that is ambiguous; the message names the option for that.

    References
    ----------
    Bowler, Phys. Lett. B 270, 69 (1991); Sinyukov et al., Phys. Lett. B 432, 248 (1998).

    Examples
    --------
    >>> q = np.linspace(0.02, 0.6, 30)
    >>> rows = np.column_stack([q, 1 + 0.6 * np.exp(-((q / 0.2) ** 2)), np.full(30, 0.02)])
    >>> result = mcbe.fit(rows)
    >>> round(result.strength, 2), round(result.sigma, 2)
    (0.6, 0.2)
    """
    exponent, (code, *others) = checked_alpha(alpha), boson_codes(species or 211)
    if any(abs(other) != abs(code) for other in others):
        raise ValueError(f"the Coulomb force is that of one species, but species is {species!r}")
    reading = read_measurement(
        measurement, table, unit, checked_range(fit_range), quantity=quantity, errors=errors
    )
    data, doubts = reading.data, [*reading.warnings, *reading.coulomb_doubts(coulomb)]
    if len(data.low) <= 4 + (exponent is None):
        raise ValueError(f"{len(data.low)} points are too few to fit; widen fit_range")
    if species is not None and not coulomb:
        doubts += ignored(["species"], "it matters only to --coulomb")
    with serial_blas:  # On a busy machine, its threads make the Coulomb fit ten times as slow.
        found = _fitted(data, exponent, code if coulomb else None)
    if found.strength > 1 + 2 * found.strength_error:
        doubts.append("λ is above 1, which is the most that a chaotic source gives")
    doubts += _reading_doubts(found, reading) + _beside_own_fit(found, reading)
    metric = "lcms" if reading.is_lcms else None
    warnings = (*_other_observable(reading), *found.warnings, *doubts)
    return replace(found, warnings=warnings, notes=reading.notes, metric=metric)


def _other_observable(reading: Reading) -> list[str]:
    """This warning comes first, since it is the cause of any others."""
    if reading.observable in (None, "correlation"):
        return []
    advice = "; mcbe tune --observable delta takes such a table" * (reading.observable == "delta")
    return [f"the table says that it holds {reading.observable}, and not C(Q){advice}"]


def _beside_own_fit(found: Fit, reading: Reading) -> list[str]:
    """A result of `correlate` has a fit of its own, whose errors know more than its bins do."""
    own = reading.variable.settings.get("fit")
    if not own or tuple(own.get("parameters", ())) != found.parameters:
        return []
    if all(
        (own.get(name) or 0) <= _MOST_UNDERSTATED * getattr(found, name)
        for name in ("strength_error", "radius_error")
    ):
        return []
    return [
        "these errors treat the bins as independent, and may be too small: correlate's own fit, "
        "which counts their correlation, has larger ones; give the fit's options to correlate"
    ]


def _reading_doubts(found: Fit, reading: Reading) -> list[str]:
    """Where the table does not say that it holds C against Q in GeV, the fit must bear that out."""
    title, name, doubts = reading.variable.axes[0].title, reading.variable.name, []
    if not reading.scale.is_stated and not _SMALLEST_RADIUS < found.radius < _LARGEST_RADIUS:
        taken = f"it is taken as {reading.scale.quantity} in {reading.scale.unit}"
        doubts.append(
            assumption(
                f"the axis '{title.text}' does not say both what it is and its unit",
                f"{taken}, which gives R = {found.radius:.3g} fm, unlike any collision",
                "say what it is with --quantity and --unit",
            )
        )
    if reading.observable is None and not 1 / _FARTHEST_NORM < found.norm < _FARTHEST_NORM:
        doubts.append(
            assumption(
                f"'{name}' levels off at {found.norm:.3g}, where a correlation function does at 1",
                "it may be another quantity",
                "choose the right one with --table",
            )
        )
    return doubts


def _curve(data: Measurement, code: int | None) -> Callable[[Array], Array]:
    """The curve in each bin, as a function of the `values` of `shape`."""
    q, weights = within_bins(data)
    force = None if code is None else Coulomb(q, code)
    return lambda values: np.asarray(shape(q[..., None], values, force) @ weights)


def _fitted(data: Measurement, alpha: float | None, code: int | None) -> Fit:
    curve, q = _curve(data, code), within_bins(data)[0]
    plateau = abs(float(np.median(data.value[len(q) // 2 :]))) or 1.0
    best = minimise(lambda x: (curve(x) - data.value) / data.error, q[..., None], plateau, alpha)
    ndf = len(q) - int(best.problem.free.sum())
    found = fit_of(best, best.covariance, ndf, float(special.chdtrc(ndf, best.chi2)))
    found = replace(found, measurement=data, model=curve(best.values), coulomb=code)
    doubts = [] if code is None else _binning_doubts(found, data, best)
    return replace(found, warnings=(*found.warnings, *doubts))


def _binning_doubts(found: Fit, data: Measurement, best: minuit.Minimum) -> list[str]:
    """The Coulomb force bends the curve sharply at small Q, where a wide bin is no point."""
    centres = (data.low + data.high) / 2
    other = data.as_bins() if data.has_points else data._replace(low=centres, high=centres)
    curve = _curve(other, found.coulomb)
    problem = best.problem._replace(residuals=lambda x: (curve(x) - data.value) / data.error)
    second = minuit.least_squares(problem, [best.values]).values
    errors = found.strength_error, found.alpha_error, found.radius_error
    if (np.abs(second - best.values)[2:] <= errors).all():
        return []
    way = "points taken as bins" if data.has_points else "bins taken at their centres"
    return [
        f"the result depends on how the pairs lie within the bins at small Q: {way} give "
        f"λ = {second[2]:.3f} and R = {second[4]:.3f} fm; raise the start of --fit-range"
    ]
