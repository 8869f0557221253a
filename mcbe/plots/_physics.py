"""Plots of the integrand and its chains."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from mcbe._integral.chains import Chains
from mcbe._integral.integrand import Integrand
from mcbe._support.checks import choice
from mcbe.plots._legend import legend_below
from mcbe.plots._style import axes, literal, style

_CHAIN_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7"]


def saddle_profile(A: ArrayLike, mode: str = "soft", *, ax: Axes | None = None) -> Axes:
    """Plot the integrand along one direction through the saddle, beside its one-loop Gaussian.

    With `mode="soft"` that is the direction in which the integrand falls most slowly, and with
    "stiff" the one in which it falls fastest. The common phase and the radius are integrated
    exactly, so they do not count. Distances are in widths of the Gaussian.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        If A has no saddle, or only one particle.

    Examples
    --------
    >>> A = mcbe.families.Uniform()(5, np.random.default_rng(1))
    >>> ax = mcbe.plots.saddle_profile(A)
    """
    choice("mode", mode, ("soft", "stiff"))
    ax, integrand = axes(ax), Integrand(A)
    x, y = integrand.saddle()
    if len(x) < 2:
        raise ValueError("one particle has no modes beside the radius and U(1)")
    curvatures, directions = np.linalg.eigh(integrand.hessian(x, y))
    index = 1 if mode == "soft" else -2
    steps = np.linspace(-5, 5, 801)
    shifts = np.outer(steps / np.sqrt(max(curvatures[index], 1e-12)), directions[:, index])
    along = integrand.action(x + shifts[:, : len(x)], y + shifts[:, len(x) :])
    ax.plot(steps, np.exp(integrand.action(x, y) - along), color="black", label="integrand")
    colour = style("one-loop")["color"]
    ax.plot(steps, np.exp(-(steps**2) / 2), "--", color=colour, label="one-loop Gaussian")
    ax.set(yscale="log", ylim=(1e-6, 2), xlim=(-5, 5), ylabel="$I\\,/\\,I_\\mathrm{saddle}$")
    ax.set_xlabel("distance from the saddle (widths)")
    ax.set_title(f"{mode} mode, $\\Lambda$ = {curvatures[index]:.2g}")
    legend_below(ax)
    return ax


def trace(
    chains: Chains, variable: str = "action", *, histogram: bool = False, ax: Axes | None = None
) -> Axes:
    """Plot one variable of `mcbe.sample`'s chains against the step, for one walker of each chain.

    `variable` is a key of `chains.diagnostics`. With `histogram`, each chain's distribution of it
    is drawn instead.

    Returns
    -------
    The axes.

    Raises
    ------
    ValueError
        For an unknown variable.

    Examples
    --------
    >>> A = mcbe.families.Uniform()(5, np.random.default_rng(1))
    >>> ax = mcbe.plots.trace(mcbe.sample(A, sampler="hmc", steps=100, rng=1))
    """
    ax, draws = axes(ax), chains.monitored[choice("variable", variable, chains.monitored)]
    edges = np.linspace(np.percentile(draws, 0.1), np.percentile(draws, 99.9), 41)
    for number, values in enumerate(draws):
        look: dict[str, Any] = {
            "color": _CHAIN_COLOURS[number % 4],
            "linestyle": "-" if number % 8 < 4 else ":",
        }
        if histogram:
            ax.stairs(np.histogram(values, edges, density=True)[0], edges, **look)
        else:
            path = values[: len(values) // chains.walkers]
            ax.plot(chains.thin * np.arange(len(path)), path, lw=0.5, alpha=0.8, **look)
    name = literal(variable)
    ax.set(xlabel=name if histogram else "step", ylabel="density" if histogram else name)
    return ax
