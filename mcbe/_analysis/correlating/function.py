"""A measured correlation function, and how it is stored."""

from __future__ import annotations

import itertools
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._analysis.correlating.counts import jackknife_error, scatter
from mcbe._analysis.correlating.histograms import histogram, write_root, write_yoda
from mcbe._analysis.fitting.curve import Fit
from mcbe._formats.columnar import root
from mcbe._storage.outputs import atomically, claim, sidecar, strict_json, write_csv
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array
from mcbe._support.display import Shown

AXES = ("out", "side", "long")


class Curve(NamedTuple):
    value: Array
    error: Array


class Projection(NamedTuple):
    """C along one axis, with the other two components below `cut`; and the fit, summed alike."""

    value: Array
    error: Array
    fit: Array | None
    cut: float


def files_of(path: Path) -> list[Path]:
    """What saving a result under this name writes."""
    kind = path.suffix.lower()
    if kind not in (".json", ".csv", ".root", ".yoda"):
        raise ValueError(f"a result must be named .json, .csv, .root or .yoda, got {path.name}")
    if kind == ".root":
        root.library()
    return [path, sidecar(path)] if kind == ".csv" else [path]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CorrelationFunction(Shown):
    """The result of `correlate`: C(Q), or for its other observables C₃(Q₃) or Δ(Q).

    Attributes
    ----------
    observable
        Which of the three it is.
    edges, q
        The edges and the centres of the bins, in GeV.
    value, error
        The function and its standard error, with NaN for an empty bin. In three dimensions their
        axes are |out|, |side| and |long|.
    covariance
        The covariance between the bins. Like the errors, it treats all pairs of one event as
        correlated.
    fit
        The `Fit` to the peak, or None if there is no peak.
    pairs, reference_pairs, histogram
        The numerator, the denominator and the result as `hist.Hist`, with variances.
    projections
        In three dimensions, the function along each of "out", "side" and "long". Each has a
        `value`, an `error` and the `fit`, for the pairs whose other two components are below its
        `cut`.
    genuine
        For triplets, the (value, error) of C₃ without the part that the correlations of pairs
        explain. It is 1 if they explain all of it.
    by_kt, by_multiplicity
        For each bin that was asked for, its own `CorrelationFunction`, under the key (low, high).
    reference
        What the pairs were divided by, in words.
    ess
        The effective number of events.
    warnings
        The reasons to doubt the result.
    """

    _shown = ("observable", "reference", "ess", "fit")
    observable: str
    edges: Array
    fit: Fit | None = None
    pairs: Any
    reference_pairs: Any
    reference: str
    ess: float
    warnings: tuple[str, ...]
    projections: dict[str, Projection] = field(default_factory=dict)
    genuine: Curve | None = None
    by_kt: dict[tuple[float, float], CorrelationFunction] = field(default_factory=dict)
    by_multiplicity: dict[tuple[float, float], CorrelationFunction] = field(default_factory=dict)
    _replicas: Array
    _files: tuple[Path, ...] = ()  # that it was measured on, which `save` must not replace

    @property
    def q(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def value(self) -> Array:
        return np.asarray(self._replicas[0])

    @cached_property
    def error(self) -> Array:
        return jackknife_error(self._replicas)

    @cached_property
    def covariance(self) -> Array:
        deviations = scatter(self._replicas).reshape(-1, self.value.size)
        return np.asarray(deviations.T @ deviations)

    @property
    def histogram(self) -> Any:
        return histogram(self.edges, self.pairs.axes.name, self.value, self.error)

    def _slices(self) -> dict[str, CorrelationFunction]:
        kinds = {"kt": self.by_kt, "multiplicity": self.by_multiplicity}
        return {
            f"{kind}_{a:g}_{b:g}": part
            for kind, parts in kinds.items()
            for (a, b), part in parts.items()
        }

    def _histograms(self) -> dict[str, Any]:
        found = {self.observable.replace("-", "_"): self.histogram, "pairs": self.pairs}
        found["reference_pairs"] = self.reference_pairs
        curves = {name: Curve(*part[:2]) for name, part in self.projections.items()}
        for name, curve in (curves | ({"genuine": self.genuine} if self.genuine else {})).items():
            found[name] = histogram(self.edges, [name if curves else "Q3"], *curve)
        for name, part in self._slices().items():
            found |= {f"{name}/{key}": value for key, value in part._histograms().items()}
        return found

    def _summary(self) -> dict[str, Any]:
        fit = self.fit and self.fit._as_dict()
        found = stamp("correlation") | {"observable": self.observable, "fit": fit, "ess": self.ess}
        return found | {"reference": self.reference, "warnings": self.warnings}

    def _table(self) -> dict[str, list[float]]:
        names = AXES if self.projections else ("q",)
        cells = np.array(list(itertools.product(range(len(self.q)), repeat=len(names)))).T
        columns: dict[str, Array] = {}
        for name, index in zip(names, cells, strict=True):
            columns |= {f"{name}_low": self.edges[index], f"{name}_high": self.edges[index + 1]}
        columns |= {"c": self.value, "error": self.error}
        columns |= dict(zip(("genuine", "genuine_error"), self.genuine or (), strict=False))
        return {name: values.ravel().tolist() for name, values in columns.items()}

    def _as_dict(self) -> dict[str, Any]:
        slices = {name: part._as_dict() for name, part in self._slices().items()}
        return self._summary() | self._table() | ({"slices": slices} if slices else {})

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a .json, .csv, .root or .yoda file, with the fit and the warnings.

        A CSV holds only one table, so each bin of k_T or multiplicity gets a file of its own, such
        as NAME-kt_0_0.2.csv.
        """
        path, kind = Path(path), Path(path).suffix.lower()
        if kind == ".csv":
            self._save_tables(path, overwrite)
            return
        claim(files_of(path), overwrite, self._files)
        with atomically(path) as temporary:
            if kind == ".json":
                temporary.write_text(strict_json(self._as_dict()) + "\n", encoding="utf-8")
            else:
                write = write_root if kind == ".root" else write_yoda
                write(temporary, self._histograms(), self._summary())

    def _save_tables(self, path: Path, overwrite: bool) -> list[Path]:
        parts = {path.with_stem(f"{path.stem}-{name}"): x for name, x in self._slices().items()}
        parts = {path: self} | parts
        claim([file for name in parts for file in (name, sidecar(name))], overwrite, self._files)
        for name, part in parts.items():
            table = part._table()
            write_csv(name, list(table), zip(*table.values(), strict=True), part._summary())
        return list(parts)

    def __repr__(self) -> str:
        what = "triplets" if self.observable == "three-pion" else "pairs"
        head = f"like-sign {what} over {self.reference}"
        lines = [
            f"{'Δ(Q)' if self.observable == 'delta' else head}; {self.ess:,.0f} effective events"
        ]
        lines += [str(self.fit or "no fit")] if self.observable == "correlation" else []
        lines += [
            f"{name.replace('_', ' ')}: {part.fit or 'no fit'}"
            for name, part in self._slices().items()
        ]
        return "\n  - ".join(["\n".join(lines), *self.warnings])
