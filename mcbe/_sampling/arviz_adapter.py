"""Diagnostics and containers of ArviZ 0.23 and 1.x. The only module that touches ArviZ."""

import functools
import math
import tempfile
import warnings
from typing import Any

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.stopping import untimed


@functools.cache
def _arviz() -> Any:
    with untimed(), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import.
        try:
            import arviz
        except OSError:  # To announce it once a day, it must write to the user's cache folder.
            with tempfile.TemporaryDirectory() as folder, _cache_in(folder):
                import arviz
    return arviz


def _cache_in(folder: str) -> Any:
    from unittest import mock

    return mock.patch("platformdirs.user_cache_dir", lambda *_, **__: folder)


def _is_legacy() -> bool:
    return bool(_arviz().__version__.startswith("0."))


def rhat(draws: Array) -> float:
    """The rank-normalised split R-hat of draws of shape (chains, draws).

    It is infinite if no chain moved, since such chains say nothing about mixing.
    """
    if not np.ptp(draws, axis=1).any():
        return math.inf
    with np.errstate(invalid="ignore", divide="ignore"):
        found = float(_arviz().rhat(draws))
        # Folding a variable with two values can leave a constant.
        return float(_arviz().rhat(draws, method="z_scale")) if math.isnan(found) else found


def ess(draws: Array, method: str) -> float:
    """The "bulk", "tail" or "mean" effective sample size of draws of shape (chains, draws)."""
    if not np.ptp(draws, axis=1).any():
        return float(len(draws))
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    # ArviZ takes a spread below 1e-15 for a constant, whatever the scale.
    return float(_arviz().ess(draws / np.ptp(draws), method=method, **options))


def container(
    groups: dict[str, dict[str, Array]],
    dims: dict[str, list[str]],
    coords: dict[str, Any],
    attrs: dict,
) -> Any:
    """An InferenceData in ArviZ 0.23, and a DataTree from 1.0 on."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*chain.*draw")  # An ensemble can have more walkers.
        if _is_legacy():
            data = _arviz().from_dict(**groups, dims=dims, coords=coords)
        else:
            data = _arviz().from_dict(groups, dims=dims, coords=coords)
    data.posterior.attrs.update(attrs)
    return data


def save(data: Any, path: str) -> None:
    data.to_netcdf(path, engine="h5netcdf")
