"""Monte Carlo estimates of Bose-Einstein weights, with error bars.

>>> import mcbe
>>> A = mcbe.correlation_matrix([0.0, 0.1, 0.5], sigma=0.2)
>>> round(mcbe.estimate(A, "exact").value, 4)
1.8096
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcbe._support.version import __version__ as __version__

if TYPE_CHECKING:
    from mcbe import estimators, families, known, plots
    from mcbe._chains.chains import Chains, sample
    from mcbe._estimate.driver import estimate
    from mcbe._estimate.result import Estimate
    from mcbe._events.source import read_events
    from mcbe._files.event import Event
    from mcbe._generation.generate import Generated, generate
    from mcbe._generation.unweight import Unweighted, unweight
    from mcbe._integral.integrand import Integrand
    from mcbe._matrix.correlation import correlation_matrix
    from mcbe._studies.study import study
    from mcbe._support.checks import MethodError
    from mcbe._weights.correlate import CorrelationFunction, correlate
    from mcbe._weights.weigh import Weights, weigh

__all__ = [
    "Chains",
    "CorrelationFunction",
    "Estimate",
    "Event",
    "Generated",
    "Integrand",
    "MethodError",
    "Unweighted",
    "Weights",
    "correlate",
    "correlation_matrix",
    "estimate",
    "estimators",
    "families",
    "generate",
    "known",
    "plots",
    "read_events",
    "sample",
    "study",
    "unweight",
    "weigh",
]

# Names load on first use, so that `import mcbe` does not pay for Numba, SciPy or matplotlib.
_HOMES = {
    "Chains": "_chains.chains",
    "CorrelationFunction": "_weights.correlate",
    "Estimate": "_estimate.result",
    "Event": "_files.event",
    "Generated": "_generation.generate",
    "Integrand": "_integral.integrand",
    "MethodError": "_support.checks",
    "Unweighted": "_generation.unweight",
    "Weights": "_weights.weigh",
    "correlate": "_weights.correlate",
    "correlation_matrix": "_matrix.correlation",
    "estimate": "_estimate.driver",
    "generate": "_generation.generate",
    "read_events": "_events.source",
    "sample": "_chains.chains",
    "study": "_studies.study",
    "unweight": "_generation.unweight",
    "weigh": "_weights.weigh",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mcbe' has no attribute {name!r}")
    module = importlib.import_module(f"mcbe.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
