"""Plots of a study's dataset."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import NullFormatter, ScalarFormatter

from mcbe._support.checks import choice
from mcbe.plots._style import axes, legend, literal, series, style

_LABELS = {
    "n": "particles, $n$",
    "seconds": "time (s)",
    "rmse": "relative RMSE",
    "variance": "relative variance",
    "median_error": "median relative error",
    "variance_time": "relative variance × time (s)",
    "ess": "effective sample size",
    "pareto_k": "Pareto $k$",
}
# A cell counts as reliable if at least this share of its runs is.
_TRUSTED = 0.8
_LIMITED = "limited by the reference"


def _limited(data: Any) -> Any:
    """Studies stored before the mark existed have none."""
    return data["reference_limited"].values > 0 if "reference_limited" in data else np.False_


def _only(data: Any, keep: Iterable[str]) -> Any:
    """The dataset with just these of its cell dimensions; the others must have one value."""
    for name in "estimator", "family", "n", "budget":
        if name in keep and name not in data.dims:
            data = data.expand_dims(name)
        elif name not in keep and name in data.dims:
            if data.sizes[name] > 1:
                example = data[name].values.tolist()[0]
                raise ValueError(
                    f"the study has several {name} values: pass .sel({name}={example!r})"
                )
            data = data.isel({name: 0})
    return data


def scaling(
    data: Any,
    y: str = "rmse",
    x: str = "samples",
    *,
    slopes: Iterable[float] = (),
    ax: Axes | None = None,
) -> Axes:
    """One summary of a study against "samples", "seconds" or "n", a line for each estimator.

    `slopes` adds grey guides y ∝ x^slope. Select one value of the other dimensions with `.sel`.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If another dimension has several values.

    Examples
    --------
    >>> data = mcbe.study("sis", n=4, rtol=0.05, replicates=12, rng=1)
    >>> ax = mcbe.plots.scaling(data)
    """
    ax, along = axes(ax), "n" if choice("x", x, ("samples", "seconds", "n")) == "n" else "budget"
    choice("y", y, [name for name in data.data_vars if not name.startswith("run_")])
    data = _only(data, ("estimator", along)).sortby(along)
    logarithmic = y not in ("bias", "coverage", "reliable", "pareto_k", "rate")
    for name in data.estimator.values.tolist():
        line = data.sel(estimator=name)
        across, up = line[x].values, line[y].values
        shown = np.isfinite(up) & (across > 0) & ((up > 0) | (not logarithmic))
        if shown.any():
            series(ax, name, across[shown], up[shown], line["reliable"].values[shown] >= _TRUSTED)
        limited = shown & _limited(line) & (y in ("bias", "rmse", "median_error", "coverage"))
        if limited.any():
            label = "" if _LIMITED in ax.get_legend_handles_labels()[1] else _LIMITED
            ax.plot(across[limited], up[limited], "x", color="black", markersize=8, label=label)
    ax.set(xscale="log", yscale="log" if logarithmic else "linear")
    ax.set(xlabel=_LABELS.get(x, x), ylabel=_LABELS.get(y, y.replace("_", " ")))
    if x == "n":
        ax.set_xticks(
            [
                n
                for n in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 20000)
                if n <= data.n.max()
            ]
        )
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_xlim(float(data.n.min()) / 1.1, float(data.n.max()) * 1.1)
    (left, right), bottom = ax.get_xlim(), ax.get_ylim()[0]
    slopes, ends = list(slopes), np.array([1.3 * left, left * (right / left) ** 0.25])
    for slope in slopes:  # A fan from one point, above the lower left corner.
        guide = 1.6 * bottom * (ends / ends[0]) ** slope * (ends[0] / ends[1]) ** min(*slopes, 0)
        ax.plot(ends, guide, color="0.55", linewidth=0.8, scalex=False, scaley=False)
        text = f" slope {slope:g}".replace("-", "−")
        ax.annotate(text, (ends[1], guide[1]), color="0.35", fontsize="small", va="center")
    legend(ax)
    return ax


def calibration(data: Any, *, reliable_only: bool = False, ax: Axes | None = None) -> Axes:
    """How often each estimator's intervals hold the reference, against their nominal level.

    All runs in `data` are pooled. The grey band is two binomial errors for the smallest pool.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> data = mcbe.study("sis", n=4, rtol=0.05, replicates=12, rng=1)
    >>> ax = mcbe.plots.calibration(data)
    """
    ax, nominal, fewest = (
        axes(ax),
        np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]),
        np.inf,
    )
    data = data if "estimator" in data.dims else data.expand_dims("estimator")
    for name in data.estimator.values.tolist():
        runs = data.sel(estimator=name)
        levels, reliable = runs.run_level.values, runs.run_reliable.values == 1
        used = np.isfinite(levels) & (reliable | (not reliable_only))
        if used.sum() >= 10:
            observed = (levels[used][:, None] <= nominal).mean(axis=0)
            trusted = np.full(len(nominal), reliable[used].mean() >= _TRUSTED)
            mark = " (reference-limited)" if _limited(runs).mean() > 0.5 else ""
            series(ax, name, nominal, observed, trusted, note=mark)
            fewest = min(fewest, used.sum())
    if fewest == np.inf and not reliable_only:
        ax.set_title("no estimator has ten runs with errors", fontsize="small")
    p = np.linspace(0, 1, 101)
    reach = 2 * np.sqrt(p * (1 - p) / fewest)
    ax.fill_between(p, p - reach, p + reach, color="0.88", linewidth=0, zorder=0)
    ax.plot(p, p, color="0.5", linewidth=0.8, zorder=1)
    ax.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="nominal level", ylabel="observed coverage")
    legend(ax)
    return ax


def winners(data: Any, *, ax: Axes | None = None) -> Axes:
    """Which estimator is quickest, over n and family, in a study with one `rtol` budget.

    Only reliable estimators within 1.5 × rtol compete. Each cell gives the winner's time.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If the study's budget is not one rtol.

    Examples
    --------
    >>> data = mcbe.study("sis", n=4, rtol=0.05, replicates=12, rng=1)
    >>> ax = mcbe.plots.winners(data)
    """
    if data.budget.attrs.get("kind") != "rtol":
        raise ValueError("winners needs a study whose budget is rtol, so that times compare")
    ax, data = axes(ax), _only(data, ("estimator", "family", "n"))
    fit = (data["reliable"] >= _TRUSTED) & (data["rel_error"] <= 1.5 * data.budget)
    seconds = data["seconds"].where(fit).fillna(np.inf).transpose("estimator", "family", "n").values
    names, winner = data.estimator.values.tolist(), seconds.argmin(axis=0)
    served = np.isfinite(seconds.min(axis=0))
    colours = np.array([to_rgba(style(name)["color"], 0.22) for name in names])[winner]
    ax.imshow(colours * served[..., None], aspect="auto", origin="lower")
    for index, name in enumerate(names):
        rows, columns = np.nonzero(served & (winner == index))
        if len(rows):
            ax.plot(columns, rows + 0.17, ls="", markersize=6, label=literal(name), **style(name))
    for (row, column), time in np.ndenumerate(seconds.min(axis=0)):
        text = f"{time:.1f} s" if time > 0.9995 else f"{float(f'{1e3 * time:.2g}'):g} ms"
        text = text if served[row, column] else "none"
        ax.text(column, row - 0.2, text, ha="center", va="center", fontsize="x-small")
    ax.set_xticks(range(data.sizes["n"]), data.n.values.tolist())
    ax.set_yticks(range(data.sizes["family"]), [literal(name) for name in data.family.values])
    ax.set_xlabel(_LABELS["n"])
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5)
    return ax
