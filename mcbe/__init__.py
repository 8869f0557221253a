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
    from mcbe import estimators, known
    from mcbe._chains.chains import Chains, sample
    from mcbe._estimate.driver import estimate
    from mcbe._estimate.result import Estimate
    from mcbe._integral.integrand import Integrand
    from mcbe._matrix.correlation import correlation_matrix
    from mcbe._support.checks import MethodError

__all__ = [
    "Chains",
    "Estimate",
    "Integrand",
    "MethodError",
    "correlation_matrix",
    "estimate",
    "estimators",
    "known",
    "sample",
]

# Names load on first use, so that `import mcbe` does not pay for Numba, SciPy or matplotlib.
_HOMES = {
    "Chains": "_chains.chains",
    "sample": "_chains.chains",
    "Estimate": "_estimate.result",
    "Integrand": "_integral.integrand",
    "MethodError": "_support.checks",
    "correlation_matrix": "_matrix.correlation",
    "estimate": "_estimate.driver",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mcbe' has no attribute {name!r}")
    module = importlib.import_module(f"mcbe.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
