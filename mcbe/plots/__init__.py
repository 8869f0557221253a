"""Plots of the results.

Each function draws into the matplotlib axes `ax`, or into new ones, and returns them. They leave
matplotlib's global style alone. A built-in method has the same colour and marker in every plot, and
no two curves of a figure look alike. Unreliable points are hollow.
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
