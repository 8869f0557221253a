"""The distribution of an estimator's weights."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from mcbe._sampling.tally import HEAVY, VERY_HEAVY, Tally
from mcbe._support.checks import Array
from mcbe.plots._legend import legend_below
from mcbe.plots._results import Results, named
from mcbe.plots._style import axes, curve, literal, looks
from mcbe.plots._ticks import plain_ticks

# Points along each curve. They are spaced evenly in ln(rank), so the largest weights are all there.
_POINTS = 400
# Markers along each curve.
_MARKERS = 6
# The axis starts no lower than this share of the mean: smaller weights add nothing to the mean.
_SMALLEST = 1e-3


def weights(results: Results, *, ax: Axes | None = None) -> Axes:
    """Plot the distribution of each estimator's weights, so that its tail shows.

    Each curve is the share of the weights whose size is at least x times their mean size. A tail
    with Pareto's k falls as x^(−1/k). The grey guide is k = ½: a tail that stays flatter than it
    has no variance. Where a matrix has several blocks, the largest is shown, with its own k;
    `Estimate.pareto_k` is that of the worst. The legend says "short tail" where the fit gives k > ½
    although no weight stands out, as happens for weights that take few values.

    Parameters
    ----------
    results
        Results of `mcbe.estimate` with `keep=True`, or a mapping from labels to them.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        For a result that has no weights.

    Examples
    --------
    >>> A = mcbe.families.Uniform()(5, np.random.default_rng(1))
    >>> ax = mcbe.plots.weights(mcbe.estimate(A, "naive", samples=4096, keep=True, rng=1))
    """
    results = named(results)
    logs = {label: _log_weights(label, result) for label, result in results.items()}
    ax = axes(ax)
    look = looks(ax, {label: result.method for label, result in results.items()})
    low, high = 1.0, 1.0
    for label, result in results.items():
        size = len(logs[label])
        ranks = np.geomspace(1, size, _POINTS), np.linspace(1, size, _POINTS)
        rank = np.unique(np.concatenate(ranks).round().astype(int))
        x = np.exp(np.sort(logs[label])[-rank] - special.logsumexp(logs[label]) + np.log(size))
        x, rank = x[x > 0], rank[x > 0]
        marked = np.searchsorted(rank, np.geomspace(1, rank[-1], _MARKERS + 1)[:-1])
        trusted = np.full(len(x), result.reliable)
        curve(
            ax,
            literal(label) + _tail(logs[label]),
            look[label],
            x,
            rank / size,
            trusted,
            marked=marked,
        )
        low, high = min(low, x[-1]), max(high, x[0])
    ax.set(xscale="log", yscale="log", xlim=(max(low, _SMALLEST) / 1.5, high * 1.5))
    ax.set_ylim(0.5 / max(map(len, logs.values())), 1.5)
    guide = np.array([1, high * 1.5])
    ax.plot(guide, guide**-2.0, color="0.55", linewidth=0.8, zorder=1, label="$k$ = 1/2")
    where = ", largest block" if any(len(r.blocks) > 1 for r in results.values()) else ""
    ax.set(xlabel="weight / mean" + (where or " weight"), ylabel="share above")
    plain_ticks(ax.xaxis)
    legend_below(ax)
    return ax


def _tail(log_weights: Array) -> str:
    """What the legend says of the tail of these very weights."""
    tally = Tally()
    tally.add(np.ascontiguousarray(log_weights, float))
    if (k := tally.pareto_k()) is None:
        return ""
    if k > HEAVY.k and tally.largest_share() < VERY_HEAVY.share:
        return ", short tail"
    return f", $k$ = {k:.2f}".replace("-", "−")


def _log_weights(label: str, result: Any) -> Array:
    """ln |w| in the largest block that has weights."""
    if not result.draws:
        raise ValueError(f"{label} kept no weights; give mcbe.estimate keep=True")
    blocks = [d for d in result.draws if d is not None and d.log_weights is not None]
    if not blocks or not np.isfinite(blocks[-1].log_weights).any():
        raise ValueError(f"{label} averages no weights, so it has none to show")
    return np.asarray(blocks[-1].log_weights)
