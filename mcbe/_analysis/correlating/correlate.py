"""Measuring the correlation of a sample as an experiment would."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._analysis.correlating import references
from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.counts import Binning
from mcbe._analysis.correlating.function import CorrelationFunction
from mcbe._analysis.correlating.observables import FINE, Analysis
from mcbe._events.batch import Batch
from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species, supported_routes
from mcbe._events.source import Source
from mcbe._inclusion.weighing import weights_file
from mcbe._inclusion.weighing.sample_statistics import sample_warnings
from mcbe._inclusion.weighing.weigh import Weights
from mcbe._inclusion.weighing.weights_file import Stored
from mcbe._matrix.correlation import METRICS
from mcbe._support.checks import Array, choice, count, positive, real_array

OBSERVABLES = ("correlation", "delta", "three-pion")
UNLIKE = "unlike-sign"
MAX_BINS, MAX_BINS_3D, MAX_BINS_TRIPLETS = 5000, 40, 200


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
    """Histogram like-sign pairs in Q, divide by a reference, and fit the peak.

    Parameters
    ----------
    events
        As in `weigh`, or the result of `symmetrise` or `unweight`.
    weights
        Their `Weights`, or the CSV of them. Events that `weigh` wrote bring their own. The
        reference is then the same events unweighted.
    reference
        For events that are already symmetrised: unsymmetrised events to divide by. Or
        "unlike-sign". Without any, pairs are mixed between events, which suits only a source
        without jets.
    double_ratio
        Divide both the sample and its reference by their own unlike-sign pairs first.
    observable
        "correlation"; "three-pion", for triplets in Q₃² = Q₁₂² + Q₂₃² + Q₁₃²; or "delta", for
        (unlike-sign − like-sign pairs) / particles in each bin, which needs no reference.
    species, direct, min_width, metric
        By default, those recorded with the weights or the events. The metric "out-side-long"
        gives the function in three dimensions, and must be asked for.
    charged
        Take all charged particles as pions instead, as a detector does.
    pt_min, pt_max, eta_max, min_particles
        Cuts in GeV and in |η|, and the fewest accepted particles for an event to count.
    q_max, bins
        By default 40 bins to five times the recorded sigma, or 1 GeV; in three dimensions 15
        to three times. The limits are 5,000 bins, 200 for triplets and 40 in three dimensions.
    kt_bins, multiplicity_bins
        Edges in the pair's mean p_T, and in the number of accepted particles.
    alpha, fit_range
        The fit's Lévy index, or "free"; by default as recorded. The (low, high) of Q to fit.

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
    stored = _stored(weights, source)
    unlike_only = isinstance(reference, str) and reference == UNLIKE
    other = None if reference is None or unlike_only else Source(reference, origins=True)
    if stored is not None and other is not None:
        raise ValueError("weighted events are their own reference; give weights or a reference")
    if double_ratio and (unlike_only or (stored is None and other is None)):
        raise ValueError("a double ratio needs weights, or a sample as its reference")
    settings = source.settings if stored is None else stored.settings
    warnings = [*source.settings.get("warnings", ()), *settings.get("warnings", ())]
    if stored is not None and not settings:
        settings = _guessed(stored, source)
        warnings.append(
            "the settings of the weights are missing (keep NAME.csv.json beside them), so "
            + (
                "the particles were guessed from their number"
                if settings
                else "other particles may be paired than were weighed; give --species and --direct"
            )
        )
    limits = settings.get("max_distance", 20.0), settings.get("min_width", MIN_WIDTH)
    recorded = settings.get("species", PIONS), settings.get("direct")
    selection = Selection.checked(
        recorded[0] if species is None else species,
        None if charged else recorded[1] if direct is None else direct,
        limits[0], limits[1] if min_width is None else min_width, source,
    )  # fmt: skip
    weighed = (
        Selection.checked(*recorded, *limits, source) if stored and "species" in settings else None
    )
    source.origins = bool(selection.direct or (weighed and weighed.direct))
    acceptance = Acceptance(selection, charged, pt_min, pt_max, eta_max, min_particles)

    metric = metric or ("euclidean" if settings.get("metric") == "euclidean" else "invariant")
    unlike = unlike_only or double_ratio
    binning = _binning(
        acceptance, observable, unlike, metric, max(settings.get("sigma", [0.2])), q_max, bins,
        kt_bins, multiplicity_bins,
    )  # fmt: skip
    alpha = settings.get("alpha", 2.0) if alpha is None else alpha
    exponent = None if alpha == "free" else positive("alpha, unless it is 'free',", alpha)
    span = checked_range(fit_range)

    alone = unlike_only or observable == "delta"
    if stored is not None:
        name = "the same pairs unweighted"
        sides = references.count_weighted(source, acceptance, binning, stored, weighed)
    elif other is not None and not alone:
        name, other.origins = "the reference sample's", source.origins
        Selection.checked(selection.species, selection.direct, *limits, other)
        warnings += [f"the reference: {text}" for text in other.settings.get("warnings", ())]
        if other.settings.get("mcbe_format") in (
            "generated",
            "unweighted",
            "symmetrised",
        ) and other.settings.get("strength"):
            warnings.append("the reference is itself symmetrised")
        by_label = settings.get("mcbe_format") == "unweighted"
        sides = references.count_samples([source, other], acceptance, binning, by_label)
    elif alone:
        name, sides = "", references.count_samples([source], acceptance, binning, False)
    else:
        name, sides = "pairs from mixed events", references.count_mixed(source, acceptance, binning)
    if alone:
        name, sides = "unlike-sign pairs", sides[:1]
    elif unlike:
        name += ", each over their unlike-sign pairs"
    if not all(side.sums["like"][0, ..., :-1].any() for side in sides):
        raise ValueError(
            "there are no like-sign pairs below q_max; check species, direct and the cuts"
        )

    warnings += [*source.warnings, *(other.warnings if other else ())]
    if not any("dominate" in text for text in warnings):
        warnings += sample_warnings(sides[0].tally)
    # Without a third moment, a sample that lacks the rare heavy events does not know it.
    if (k := settings.get("pareto_k") or 0) > 1 / 3 and settings["ess"] < 0.8 * settings["events"]:
        warnings.append(
            f"the weights have a long tail (Pareto k = {k:.2f}), so these errors can be too small "
            "by a third or more; mcbe symmetrise needs no weights"
        )
    if other is not None and not alone:
        warnings += [
            f"the reference: {text}" for text in sample_warnings(sides[1].tally, advise=False)
        ]
    if (fewest := min(len(sides[0].sums["events"]) - 1, *(s.tally.count for s in sides))) < 20:
        warnings.append(f"{fewest} events are too few to judge the errors")
    per_pair = stored is None and other is None
    analysis = Analysis(observable, binning, sides, name, per_pair, unlike, exponent, span)
    return analysis.function(list(dict.fromkeys(warnings)))


def checked_range(fit_range: Sequence[float] | None) -> tuple[float, float]:
    if fit_range is None:
        return 0.0, math.inf
    if np.shape(fit_range) != (2,) or not 0 <= fit_range[0] < fit_range[1]:
        raise ValueError(f"fit_range must be (low, high) in GeV, got {fit_range!r}")
    return float(fit_range[0]), float(fit_range[1])


def _edges(name: str, values: Sequence[float] | None) -> Array:
    edges = real_array(name, [] if values is None else values)
    if values is not None and (edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any()):
        raise ValueError(f"{name} must be at least two rising edges, got {values!r}")
    count(f"the number of {name}", len(edges), 0, 100)
    return edges


def _binning(
    acceptance: Acceptance, observable: str, unlike: bool, metric: str, sigma: float,
    q_max: float | None, bins: int | None, kt_bins: Any, multiplicity_bins: Any,
) -> Binning:  # fmt: skip
    cubic, triplets = choice("metric", metric, METRICS) == METRICS[2], observable == "three-pion"
    if (cubic and observable != "correlation") or (triplets and (unlike or kt_bins is not None)):
        raise ValueError(
            "only the observable 'correlation' has three dimensions, and triplets have neither "
            "unlike-sign references nor bins in k_T"
        )
    most = MAX_BINS_3D if cubic else MAX_BINS_TRIPLETS if triplets else MAX_BINS
    bins = count("bins", (15 if cubic else 40) if bins is None else bins, 2, most)
    q_max = positive("q_max", (3 if cubic else 5) * sigma if q_max is None else q_max)
    opposites, signed = acceptance.opposites(), unlike or observable == "delta"
    if signed and (opposites < 0).all():
        raise ValueError("unlike-sign pairs need both charges of a species, such as pi+,pi-")
    edges = np.linspace(0, q_max, bins * (1 if cubic else FINE) + 1)
    binning = Binning(
        METRICS.index(metric), edges, len(opposites), opposites if signed else None,
        _edges("kt_bins", kt_bins), _edges("multiplicity_bins", multiplicity_bins),
        edges[::FINE].copy() if triplets else None,
    )  # fmt: skip
    binning.shapes()
    return binning


def _stored(weights: Any, source: Source) -> Stored | None:
    if isinstance(weights, Weights):
        labels = [str(label) for label in weights.event]
        return Stored(weights.log_weight, labels, weights.n, weights.settings)
    if isinstance(weights, str | os.PathLike):
        return weights_file.read_csv(Path(weights))
    if weights is not None:
        raise TypeError(f"weights must come from mcbe.weigh, or be a path; got {type(weights)}")
    return (
        weights_file.read_own(source) if source.settings.get("mcbe_format") == "weights" else None
    )


def _guessed(stored: Stored, source: Source) -> dict[str, Any]:
    """The usual choice of particles that gives the first events their recorded multiplicity."""
    events = source.probe()[: len(stored.log_weight)]
    batch, usual = Batch.of(events), [(211, -211, 111), (211, -211), (211,), (-211,), (111,)]
    for species, route in itertools.product(usual, [None, *supported_routes(events)]):
        n = batch.total(Selection(species, route, 20.0).slots(batch) >= 0)
        if stored.n is not None and np.array_equal(n, stored.n[: len(n)]):
            return {"species": species, "direct": route}
    return {}
