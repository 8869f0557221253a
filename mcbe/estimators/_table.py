"""The built-in methods by name. Studies, plots and commands all read this table."""

from __future__ import annotations

from mcbe._sampling.protocol import Estimator
from mcbe._support.checks import choice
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

_BUILT_IN: list[Estimator] = [
    Exact(),
    OneLoop(),
    TwoLoop(),
    Naive(),
    GaussianImportance(),
    Importance(),
    MCMC(),
    Tempered(),
    SIS(),
    Sweep(),
    Auto(),
    Annealed(),
    Sequential(),
    Series(),
]
METHODS = {estimator.name: estimator for estimator in _BUILT_IN}


def resolve(method: str | Estimator) -> Estimator:
    """The estimator behind a `method=` argument."""
    if isinstance(method, str):
        return METHODS[choice("method", method, METHODS)]
    if isinstance(method, type):
        raise TypeError(f"method must be an instance: write {method.__name__}(), not the class")
    works = any(callable(getattr(method, name, None)) for name in ("prepare", "run"))
    if not isinstance(getattr(method, "name", None), str) or not works:
        raise TypeError(
            f"method must be one of {', '.join(METHODS)}, or an object with a `name` and either "
            f"`prepare(A, rng)` or `run(A, samples, rng)`; got {method!r}"
        )
    return method


def identity(thing: object) -> str:
    """An estimator or family with its options, in words that are the same in every process."""
    options = ", ".join(
        f"{name}={value!r}"
        for name, value in getattr(thing, "__dict__", {}).items()
        if isinstance(value, int | float | str | tuple | None) and not name.startswith("_")
    )
    name = getattr(thing, "name", None) or getattr(thing, "__name__", type(thing).__name__)
    return f"{name}({options})" if options else str(name)
