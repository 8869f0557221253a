"""Monte Carlo estimates of Bose-Einstein weights, with error bars.

>>> import mcbe
>>> A = mcbe.correlation_matrix([0.0, 0.1, 0.5], sigma=0.2)
>>> round(mcbe.estimate(A, "exact").value, 4)
1.8096
"""

import lazy_loader

from mcbe._support.version import __version__ as __version__

# Names load on first use, so that `import mcbe` does not pay for Numba, SciPy or matplotlib.
# __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
