"""Dividing weights by a function of the multiplicity, which the generator already had right."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mcbe._inclusion.weighing.event_weight import Row
from mcbe._support.checks import Array

NORMALISATIONS = ("multiplicity", "fit", "smooth")
# A multiplicity with fewer events loses its effect when it is divided by its own mean.
_SPARSE = 10
# That shows in a peak once this share of the events is in such classes.
_MOST_SPARSE = 0.05


class ClassSums(NamedTuple):
    """For each n: its events, and ln |total weight| with its sign, without W and then with it."""

    n: Array
    events: Array
    old: Array
    old_signs: Array
    new: Array
    new_signs: Array


@dataclass(frozen=True)
class Normalisation:
    """ln of what the weights at each multiplicity are divided by."""

    offsets: dict[int, float]
    fit: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, sums: ClassSums, kind: str) -> "Normalisation":
        ways = {"multiplicity": cls._by_class, "fit": cls._fit, "smooth": cls._smooth}
        return ways[kind](sums) if len(sums.n) else cls({})

    @classmethod
    def _by_class(cls, sums: ClassSums) -> "Normalisation":
        # Negative generator weights can leave a class without a mean; the fit stands in there.
        good = sums.old_signs * sums.new_signs > 0
        offsets = {} if good.all() else cls._fit(sums).offsets
        offsets |= zip(
            sums.n[good].tolist(), (sums.new[good] - sums.old[good]).tolist(), strict=True
        )
        sparse = sums.events[sums.events < _SPARSE].sum() / sums.events.sum()
        warnings = []
        if sparse > _MOST_SPARSE:
            warnings.append(
                f"{sparse:.0%} of the events share their multiplicity with fewer than {_SPARSE} "
                "events, so normalising erases their correlation; use more events, or "
                "--normalise smooth"
            )
        if not good.all():
            broken = sorted(sums.n[~good].tolist())
            warnings.append(
                f"the generator weights cancel at n = {broken}, so the weights there are "
                "normalised as by --normalise fit"
            )
        return cls(offsets, None, tuple(warnings))

    @classmethod
    def _fit(cls, sums: ClassSums) -> "Normalisation":
        """c and V such that dividing by c·Vⁿ keeps the total weight and the mean multiplicity."""
        from scipy.optimize import brentq

        n, _, old, old_signs, new, new_signs = sums

        def mean(logs: Array, signs: Array) -> float:
            shares = signs * np.exp(logs - logs.max())
            return float(shares @ n / shares.sum()) if shares.sum() > 0 else math.nan

        def excess(log_v: float) -> float:
            return mean(new - n * log_v, new_signs) - mean(old, old_signs)

        log_v = 0.0
        if np.count_nonzero(old_signs) > 1:
            reach = next((r for r in 0.05 * 2.0 ** np.arange(14) if excess(-r) > 0 > excess(r)), 0)
            log_v = brentq(excess, -reach, reach, xtol=1e-13) if reach else math.nan
        if math.isnan(log_v) or math.isnan(excess(log_v)):
            raise ValueError("the weights cannot be normalised: the generator's weights cancel")
        log_c = special.logsumexp(new - n * log_v, b=new_signs) - special.logsumexp(
            old, b=old_signs
        )
        offsets = {k: float(log_c + k * log_v) for k in n.tolist()}
        return cls(offsets, {"log_c": float(log_c), "V": math.exp(log_v)})

    @classmethod
    def _smooth(cls, sums: ClassSums) -> "Normalisation":
        """A cubic in n for the logarithm, which keeps the total and n's first three moments."""
        n, _, old, old_signs, new, new_signs = sums
        used = (old_signs > 0) & (new_signs > 0)
        if used.sum() < 3:
            return cls._fit(sums)
        shares = special.softmax(old[used])
        basis = np.vander((n - n[used].min()) / np.ptp(n[used]) * 2 - 1, min(used.sum(), 4))
        terms, gain = basis[used], (new - old)[used]
        theta = np.linalg.lstsq(terms, gain)[0]
        theta[-1] += max((gain - terms @ theta).max(), 0.0)
        for _ in range(2000):  # Newton's steps on a convex function, kept short.
            weights = shares * np.exp(gain - terms @ theta)
            step = np.linalg.lstsq((terms.T * weights) @ terms, (weights - shares) @ terms, 1e-14)[
                0
            ]
            size = np.abs(terms @ step).max()
            theta += step / max(-(terms @ step).min(), size / 20, 1.0)
            if size < 1e-9:
                break
        doubts = (
            ()
            if size < 1e-6
            else ("the smooth normalisation did not converge; use --normalise fit or multiplicity",)
        )
        return cls(dict(zip(n.tolist(), (basis @ theta).tolist(), strict=True)), None, doubts)

    def apply(self, row: Row) -> float:
        return row.log_raw_weight - self.offsets.get(row.n, 0.0)
