"""Plots. Each takes a matplotlib `ax` (or makes one), returns it, and leaves global style alone.

An estimator has the same colour and marker everywhere, and unreliable points are hollow.
"""

from mcbe.plots._comparison import deviations
from mcbe.plots._correlation import correlation, fit, radii, tuning
from mcbe.plots._physics import saddle_profile, trace
from mcbe.plots._running import running
from mcbe.plots._studies import calibration, scaling, winners
from mcbe.plots._symmetrisation import symmetrisation

__all__ = [
    "calibration",
    "correlation",
    "deviations",
    "fit",
    "radii",
    "running",
    "saddle_profile",
    "scaling",
    "symmetrisation",
    "trace",
    "tuning",
    "winners",
]
