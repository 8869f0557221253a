"""The result of a tune."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mcbe._analysis.fitting.measurement import Measurement
from mcbe._inclusion.symmetrising.calibration import Calibration
from mcbe._support.checks import Array
from mcbe._support.display import Shown


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tuned(Shown):
    """The parameters with which `symmetrise` best describes a measurement.

    Attributes
    ----------
    sigma, strength, alpha, sigma_power, norm
        The parameters of `tune`. Each has a standard error, such as `sigma_error`, which is 0 if it
        was fixed.
    covariance
        The covariance of the first four.
    intervals
        For each parameter whose errors are lopsided, its 68% interval from the profile of χ².
    chi2, ndf
        χ² and its degrees of freedom, from one more run at the best values. That run's own error is
        added to the measurement's.
    measurement
        The bins that were compared, as `low`, `high`, `value` and `error`.
    model, model_error, pulls
        That run in those bins, its errors, and its differences from the measurement in units of the
        errors. `plots.tuning` draws them.
    calibration
        The tuned model itself, as a `Calibration` to apply to other events or to save.
    command
        An `mcbe symmetrise` command with the tuned options, which calibrates afresh.
    notes
        Sentences that say how the table was read, and what is known of this kind of tune's errors.
    warnings
        The reasons to doubt the result.
    settings
        Everything that decided the result.
    """

    _shown = (
        "sigma",
        "sigma_error",
        "strength",
        "strength_error",
        "alpha",
        "sigma_power",
        "chi2",
        "ndf",
        "command",
    )
    sigma: float
    sigma_error: float
    strength: float
    strength_error: float
    alpha: float
    alpha_error: float
    sigma_power: float
    sigma_power_error: float
    norm: float
    norm_error: float
    intervals: dict[str, tuple[float, float]]
    notes: tuple[str, ...]
    covariance: Array
    chi2: float
    ndf: int
    measurement: Measurement
    model: Array
    model_error: Array
    calibration: Calibration
    command: str
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def pulls(self) -> Array:
        data = self.measurement
        return np.asarray((self.model - data.value) / np.hypot(data.error, self.model_error))

    def _as_dict(self) -> dict[str, Any]:
        names = [field.name for field in fields(self) if field.name not in self.settings]
        own = {
            name: np.asarray(getattr(self, name)).tolist()
            for name in names
            if name not in ("settings", "calibration")
        }
        return self.settings | own

    def __repr__(self) -> str:
        symbols = {"sigma": "σ", "strength": "λ", "alpha": "α", "sigma_power": "power", "norm": "N"}
        parts = [
            f"{symbol} = {getattr(self, name):.4f} ± {error:.4f}{' GeV' * (name == 'sigma')}"
            for name, symbol in symbols.items()
            if (error := getattr(self, f"{name}_error"))
        ]
        head = ", ".join([*parts, f"χ²/ndf = {self.chi2:.1f}/{self.ndf}"])
        return "\n  - ".join(["\n".join([*self.notes, head, self.command]), *self.warnings])
