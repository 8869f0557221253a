"""Measuring the correlation of a sample as an experiment would."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.counts import Binning
from mcbe._analysis.correlating.function import CorrelationFunction
from mcbe._analysis.correlating.observables import FINE, Analysis
from mcbe._analysis.correlating.sides import Sides
from mcbe._analysis.fitting.fit import checked_alpha, checked_range
from mcbe._events.selection import Selection, Species
from mcbe._events.source import Source
from mcbe._inclusion.weighing.weigh import Weights
from mcbe._matrix.correlation import METRICS, Metric
from mcbe._support.checks import Array, choice, count, ignored, positive, real_array

OBSERVABLES = ("correlation", "delta", "three-pion")
# The most bins in Q. Each is kept for every group of the jackknife, so memory sets the limit.
MAX_BINS = 5000
# The most bins along each axis of a function in three dimensions, for the same reason.
MAX_BINS_3D = 40
# The most bins for triplets, which are counted by Q₃ and by their pairs' Q at once.
MAX_BINS_TRIPLETS = 200


def correlate(
    events: Any,
    weights: Weights | str | os.PathLike[str] | None = None,
    *,
    reference: Any = None,
    double_ratio: bool = False,
    observable: str = "correlation",
    species: Species | None = None,
    direct: bool | str | None = None,
    min_width: float | None = None,
    decayed: bool | None = None,
    charged: bool = False,
    pt_min: float | None = None,
    pt_max: float | None = None,
    eta_max: float | None = None,
    min_particles: int = 0,
    metric: str | None = None,
    q_max: float | None = None,
    bins: int | None = None,
    kt_bins: Sequence[float] | None = None,
    multiplicity_bins: Sequence[float] | None = None,
    alpha: float | str | None = None,
    fit_range: Sequence[float] | None = None,
) -> CorrelationFunction:
    """Measure the Bose-Einstein peak of a sample, as an experiment would.

    Like-sign pairs are histogrammed in Q and divided by a *reference* that lacks the effect. The
    ratio is then fitted. "As recorded" below means as `weigh` or `symmetrise` stored it with their
    result.

    Parameters
    ----------
    events
        Events as in `weigh`, or the result of `symmetrise` or `unweight`.
    weights
        The events' `Weights`, or any file that `weigh` wrote. Events that `weigh` wrote bring their
        own. The reference is then the same events without the weights.
    reference
        For events that are already symmetrised: the unsymmetrised events to divide by, or
        "unlike-sign" for the sample's own unlike-sign pairs. With neither weights nor a reference,
        particles of different events are paired for it, which suits only a source without jets.
    double_ratio
        First divide both the sample and its reference by their own unlike-sign pairs.
    observable
        What to measure.

        - "correlation" is the ratio C(Q).
        - "three-pion" is the same for triplets, in Q₃² = Q₁₂² + Q₂₃² + Q₁₃².
        - "delta" is Δ(Q): the unlike-sign minus the like-sign pairs in each bin, per particle. It
          needs no reference.
    species, direct, min_width, decayed
        Which particles are paired, as in `weigh`; by default as recorded.
    charged
        Pair all charged particles instead, with the pion's mass, as a detector without particle
        identification does.
    pt_min, pt_max, eta_max
        Accept only particles within these limits of p_T, in GeV, and of the pseudorapidity |η|.
    min_particles
        Leave out the events that have fewer accepted particles.
    metric
        How Q is measured, as in `correlation_matrix`; by default as recorded. "out-side-long" gives
        the function in three dimensions, and is used only if you ask for it.
    q_max
        The end of the histogram in GeV. By default it is five times the recorded σ, or three times
        in three dimensions. If no σ is recorded, 0.2 GeV takes its place.
    bins
        The number of bins: 40 by default, and at most 5,000, or 200 for triplets. In three
        dimensions it is 15 along each axis, and at most 40.
    kt_bins
        Edges in k_T, the pair's mean transverse momentum in GeV. Each bin gets a function of its
        own.
    multiplicity_bins
        Likewise, edges in the number of accepted particles.
    alpha
        The exponent α of the fit, or "free" to fit it too; by default as recorded.
    fit_range
        The (low, high) of Q to fit, in GeV.

    Returns
    -------
    CorrelationFunction
        Its warnings include those of the weights or the sample.

    Raises
    ------
    ValueError
        For a bad option, weights of other events, or a sample without pairs.

    References
    ----------
    Errors are from the grouped jackknife (Quenouille, 1956; Tukey, 1958). Δ(Q) is that of ATLAS,
    arXiv:1709.07384.

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.2, (3, 4000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211] * 4000, event=np.arange(4000) // 2)
    >>> round(mcbe.correlate(table, mcbe.weigh(table, 0.2)).fit.radius, 2)
    0.99
    """
    choice("observable", observable, OBSERVABLES)
    source = Source(events, origins=True)
    sides = Sides.of(source, weights, reference, double_ratio, observable)
    settings, warnings = sides.settings()
    given = {"reference": reference, "double_ratio": double_ratio or None, "alpha": alpha}
    given |= {"fit_range": fit_range, "species": species, "direct": direct, "min_width": min_width}
    given["decayed"] = decayed
    direct, decayed = (False, False) if charged else (direct, decayed)
    selection = sides.selection(settings, species, direct, min_width, decayed)
    warnings += [] if charged else selection.left_out(source.probe())
    warnings += _idle(given, observable, charged, selection)
    acceptance = Acceptance(selection, charged, pt_min, pt_max, eta_max, min_particles)
    recorded = settings.get("metric")
    grid = _Grid(
        metric or (recorded if recorded in ("euclidean", "lcms") else "invariant"),
        max(settings.get("sigma", [0.2])),
        q_max,
        bins,
        _edges("kt_bins", kt_bins),
        _edges("multiplicity_bins", multiplicity_bins),
    )
    binning = grid.binning(acceptance, observable, sides.over_unlike)
    exponent = checked_alpha(settings.get("alpha", 2.0) if alpha is None else alpha)
    span = checked_range(fit_range)
    counted = sides.count(settings, acceptance, binning)
    warnings += sides.doubts(settings, counted, warnings)
    analysis = Analysis(
        observable, binning, counted, sides.name, sides.per_pair, sides.over_unlike, exponent, span
    )
    return replace(analysis.function(list(dict.fromkeys(warnings))), _files=sides.files)


def _idle(given: dict[str, Any], observable: str, charged: bool, selection: Selection) -> list[str]:
    """The warnings about options that were given, but do nothing beside the others."""

    def among(*names: str) -> list[str]:
        return [name for name in names if given[name] is not None]

    found = []
    if observable == "delta":
        found += ignored(among("reference", "double_ratio"), "Δ(Q) needs no reference")
    if observable != "correlation":
        found += ignored(among("alpha", "fit_range"), "only C(Q) is fitted")
    if charged:
        found += ignored(
            among("species", "direct", "decayed"), "--charged pairs all charged particles"
        )
    elif given["decayed"] and not selection.decayed:
        found += ignored(["decayed"], "it serves only the species pi0, eta and K0S")
    if selection.direct != "resonances":
        found += ignored(among("min_width"), "it is a cut for --direct resonances")
    return found


def _edges(name: str, values: Sequence[float] | None) -> Array:
    edges = real_array(name, [] if values is None else values)
    if values is not None and (edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any()):
        raise ValueError(f"{name} must be at least two rising edges, got {values!r}")
    count(f"the number of {name}", len(edges), 0, 100)
    return edges


class _Grid(NamedTuple):
    """The options that choose the bins."""

    metric: str
    sigma: float
    q_max: float | None
    bins: int | None
    kt_edges: Array
    multiplicity_edges: Array

    def binning(self, acceptance: Acceptance, observable: str, unlike: bool) -> Binning:
        metric = METRICS.index(choice("metric", self.metric, METRICS))
        cubic, triplets = metric == Metric.OUT_SIDE_LONG, observable == "three-pion"
        if (cubic and observable != "correlation") or (triplets and (unlike or len(self.kt_edges))):
            raise ValueError(
                "only the observable 'correlation' has three dimensions, and triplets have neither "
                "unlike-sign references nor bins in k_T"
            )
        most = MAX_BINS_3D if cubic else MAX_BINS_TRIPLETS if triplets else MAX_BINS
        bins = count("bins", (15 if cubic else 40) if self.bins is None else self.bins, 2, most)
        q_max = (3 if cubic else 5) * self.sigma if self.q_max is None else self.q_max
        edges = np.linspace(0, positive("q_max", q_max), bins * (1 if cubic else FINE) + 1)
        binning = Binning(
            metric,
            edges,
            len(acceptance.opposites()),
            acceptance.required_opposites() if unlike or observable == "delta" else None,
            self.kt_edges,
            self.multiplicity_edges,
            edges[::FINE].copy() if triplets else None,
        )
        binning.shapes()
        return binning
