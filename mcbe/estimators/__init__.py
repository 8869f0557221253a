"""The estimators, with their options, and the pieces for writing your own.

Give an object of one of these classes to `mcbe.estimate` or `mcbe.study` as the method. A method's
name alone, such as "importance", stands for its class with the default options.
"""

from mcbe._sampling.protocol import Estimator, Outcome, Value
from mcbe._sampling.sampler import Sampler
from mcbe.estimators._annealed import Annealed
from mcbe.estimators._auto import Auto
from mcbe.estimators._exact import Exact
from mcbe.estimators._gaussian import GaussianImportance
from mcbe.estimators._importance import Importance
from mcbe.estimators._loops import OneLoop, TwoLoop
from mcbe.estimators._mcmc import MCMC
from mcbe.estimators._naive import Naive
from mcbe.estimators._sequential import Sequential
from mcbe.estimators._series import Series
from mcbe.estimators._sis import SIS
from mcbe.estimators._sweep import Sweep
from mcbe.estimators._tempered import Tempered

__all__ = [
    "MCMC",
    "SIS",
    "Annealed",
    "Auto",
    "Estimator",
    "Exact",
    "GaussianImportance",
    "Importance",
    "Naive",
    "OneLoop",
    "Outcome",
    "Sampler",
    "Sequential",
    "Series",
    "Sweep",
    "Tempered",
    "TwoLoop",
    "Value",
]
