"""Plots. Each takes a matplotlib `ax` (or makes one), returns it, and leaves global style alone.

A built-in method has the same colour and marker everywhere, no two curves of a figure share a look,
and unreliable points are hollow. The plots of estimators put their legend below the axes.
"""

from mcbe.plots._comparison import deviations
from mcbe.plots._correction import correction
from mcbe.plots._correlation import correlation, fit, radii, tuning
from mcbe.plots._legend import shared_legend
from mcbe.plots._physics import saddle_profile, trace
from mcbe.plots._running import running
from mcbe.plots._scaling import scaling
from mcbe.plots._studies import calibration, winners
from mcbe.plots._symmetrisation import symmetrisation
from mcbe.plots._weights import weights

__all__ = [
    "calibration",
    "correction",
    "correlation",
    "deviations",
    "fit",
    "radii",
    "running",
    "saddle_profile",
    "scaling",
    "shared_legend",
    "symmetrisation",
    "trace",
    "tuning",
    "weights",
    "winners",
]
