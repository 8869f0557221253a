"""From counted pairs and triplets to C(Q), C₃(Q₃) and Δ(Q)."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcbe._analysis.correlating.counts import Binning, jackknife_error, widened
from mcbe._analysis.correlating.function import AXES, CorrelationFunction, Curve, Projection
from mcbe._analysis.correlating.histograms import histogram
from mcbe._analysis.correlating.references import Counted
from mcbe._analysis.fitting.curve import Fit
from mcbe._analysis.fitting.peak_fit import fit_peak
from mcbe._support.checks import Array

# In one dimension each bin is counted in this many parts, so that the fitted curve can be averaged
# over it.
FINE = 8
# A sample counts as weighted if its effective size is below this share of its events.
_UNEQUAL = 0.9999
_ALL = slice(None)


def _ratio(top: Array, bottom: Array) -> Array:
    ratios = top / bottom
    return np.where(np.isfinite(ratios) & (ratios[0] != 0), ratios, np.nan)


@dataclass(frozen=True)
class Analysis:
    """`sides` are the sample and its reference, if there is one. Arrays are replicas by bin.

    Counts are per event, unless `per_pair`. With `unlike`, each side is divided by its own
    unlike-sign pairs.
    """

    observable: str
    binning: Binning
    sides: list[Counted]
    reference: str
    per_pair: bool
    unlike: bool
    alpha: float | None
    fit_range: tuple[float, float]

    @property
    def edges(self) -> Array:
        return self.binning.edges[:: 1 if self.binning.is_cubic else FINE]

    def function(self, warnings: list[str]) -> CorrelationFunction:
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = self._of(_ALL, _ALL)
            by_kt = {
                bounds: self._of(_ALL, slice(i, i + 1))
                for i, bounds in enumerate(itertools.pairwise(self.binning.kt_edges.tolist()))
            }
            by_multiplicity = {
                bounds: self._of(slice(i, i + 1), _ALL)
                for i, bounds in enumerate(
                    itertools.pairwise(self.binning.multiplicity_edges.tolist())
                )
            }
        own = list(whole.warnings)
        for name, parts in ("k_T", by_kt), ("multiplicity", by_multiplicity):
            for (low, high), part in parts.items():
                own += [f"{name} from {low:g} to {high:g}: {text}" for text in part.warnings]
                parts[low, high] = replace(part, warnings=(*warnings, *part.warnings))
        return replace(
            whole, warnings=(*warnings, *own), by_kt=by_kt, by_multiplicity=by_multiplicity
        )

    def _density(
        self, side: int, name: str, classes: slice, kt: slice, per: str
    ) -> tuple[Array, float]:
        """Pairs in fine bins, per "pairs", "events" or "particles"; and the pairs in a unit."""
        sums, tally = self.sides[side]
        counts = sums[name][:, classes, kt].sum(axis=(1, 2))
        total = (counts if per == "pairs" else sums[per][:, classes]).sum(axis=1)
        unit = total[0] * tally.ess / sums["events"][0].sum()
        return counts[:, :-1] / total[:, None], max(float(unit), 0.0)

    def _binned(self, fine: Array) -> Array:
        if self.binning.is_cubic:
            return fine.reshape(len(fine), *3 * [len(self.edges) - 1])
        return np.asarray(fine.reshape(len(fine), -1, FINE).sum(axis=-1))

    def _result(
        self, replicas: Array, top: Array, bottom: Array, names: Any, **more: Any
    ) -> CorrelationFunction:
        pairs, reference = (
            histogram(self.edges, names, x[0], jackknife_error(x)) for x in (top, bottom)
        )
        more.setdefault("warnings", ())
        tally = self.sides[0].tally
        if tally.ess < _UNEQUAL * tally.count:
            centre = replicas[1:].mean(axis=0)
            replicas = np.concatenate([replicas[:1], centre + widened(replicas[1:] - centre)])
        return CorrelationFunction(
            observable=self.observable,
            edges=self.edges,
            pairs=pairs,
            reference_pairs=reference,
            reference=self.reference,
            ess=self.sides[0].tally.ess,
            _replicas=replicas,
            **more,
        )

    def _of(self, classes: slice, kt: slice) -> CorrelationFunction:
        if self.observable == "delta":
            like, unlike = (
                self._binned(self._density(0, name, classes, kt, "particles")[0])
                for name in ("like", "unlike")
            )
            return self._result(unlike - like, like, unlike, ["Q"])
        per = "pairs" if self.per_pair or self.unlike else "events"
        top, top_unit = self._density(0, "like", classes, kt, per)
        fine, unit = self._density(
            *((0, "unlike") if self.unlike else (1, "like")), classes, kt, per
        )
        top, bottom = self._binned(top), self._binned(fine)
        if self.unlike and len(self.sides) > 1:
            like, unlike = (
                self._binned(self._density(1, name, classes, kt, per)[0])
                for name in ("like", "unlike")
            )
            bottom = bottom * like / unlike
        if self.observable == "three-pion":
            return self._triplets(_ratio(top, bottom), classes)
        points, shares = self._points(fine[0])
        size = np.sqrt((points**2).sum(axis=-1)).mean(axis=1)
        inside = (size >= self.fit_range[0]) & (size <= self.fit_range[1])
        flat = [x.reshape(len(x), -1)[:, inside] for x in (top, bottom)]
        fit, doubts = fit_peak(
            points[inside], shares[inside], flat[0], flat[1], (top_unit, unit), self.alpha
        )
        more: dict[str, Any] = {"fit": fit, "warnings": tuple(doubts)}
        if not self.binning.is_cubic:
            return self._result(_ratio(top, bottom), top, bottom, ["Q"], **more)
        more["projections"] = self._projections(top, np.nan_to_num(bottom, posinf=0), fit, points)
        return self._result(_ratio(top, bottom), top, bottom, AXES, **more)

    def _points(self, density: Array) -> tuple[Array, Array]:
        """Points within each bin, and the reference's share at each."""
        edges = self.binning.edges
        centres = (edges[1:] + edges[:-1]) / 2
        if not self.binning.is_cubic:
            shares = np.maximum(density, 0).reshape(-1, FINE) + 1e-300 * (edges[1:] ** 2).reshape(
                -1, FINE
            )
            return centres.reshape(-1, FINE, 1), shares / shares.sum(axis=1, keepdims=True)
        # Two Gauss points on each axis, along the slope of the density, which is even about 0.
        offsets = np.array(list(itertools.product([-1, 1], repeat=3))) / 12**0.5
        points = np.array(list(itertools.product(centres, repeat=3)))[:, None] + offsets * edges[1]
        cube = np.maximum(density, 0).reshape(3 * [len(centres)])
        log = np.log(np.pad(cube, (1, 0), "edge") + 1e-4 * cube.max() + 1e-300)
        slopes = np.stack(np.gradient(log), axis=-1)[1:, 1:, 1:].reshape(-1, 3)
        shares = np.exp(slopes @ offsets.T)
        return points, shares / shares.sum(axis=1, keepdims=True)

    def _projections(
        self, top: Array, bottom: Array, fit: Fit | None, points: Array
    ) -> dict[str, Projection]:
        near, found = max((len(self.edges) - 1) // 5, 1), {}
        curve = (
            None if fit is None else fit(points).mean(axis=1).reshape(bottom[:1].shape) * bottom[:1]
        )
        for axis, name in enumerate(AXES, 1):

            def along(values: Array, axis: int = axis) -> Array:
                return np.asarray(np.moveaxis(values, axis, 1)[:, :, :near, :near].sum(axis=(2, 3)))

            ratios = _ratio(along(top), along(bottom))
            fitted = None if curve is None else along(curve)[0] / along(bottom)[0]
            found[name] = Projection(
                ratios[0], jackknife_error(ratios), fitted, float(self.edges[near])
            )
        return found

    def _triplets(self, pair_ratios: Array, classes: slice) -> CorrelationFunction:
        """The genuine part is C₃ − Σ (C(Q_ik) − 1), with the sum averaged over the reference."""
        tables = []
        for sums, _ in self.sides:
            counts = sums["triplets"][:, classes].sum(axis=1)
            total = counts[:, -1, -1] if self.per_pair else sums["events"][:, classes].sum(axis=1)
            tables.append(counts[:, :-1] / total[:, None, None])
        top, bottom = (table[..., -1] for table in tables)
        ratios, excess = _ratio(top, bottom), np.nan_to_num(pair_ratios - 1)
        genuine = ratios - np.einsum("rtq,rq->rt", tables[1][..., :-1], excess) / bottom
        return self._result(
            ratios, top, bottom, ["Q3"], genuine=Curve(genuine[0], jackknife_error(genuine))
        )
