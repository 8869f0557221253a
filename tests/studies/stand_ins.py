"""Estimators whose statistics are known exactly."""

import math

import numpy as np
import pytest

import mcbe
from mcbe.estimators import Sampler


class Known:
    """The exact weight times a factor with a known mean and variance."""

    def __init__(self, name, bias=0.0, fail_at=None):
        self.name, self.bias, self._fail_at = name, bias, fail_at

    def prepare(self, A, rng):
        if len(A) == self._fail_at:
            raise RuntimeError("stopped")
        log_value = mcbe.estimate(A, "exact").log_value + math.log1p(self.bias)
        return Sampler(lambda size, rng: log_value + np.log(rng.gamma(4, 0.25, size)))


@pytest.fixture
def without_series(monkeypatch):
    """References are sampled, as they are where the gap is narrow, but cheaply."""

    def sampled(A, method, **options):
        if method == "series":
            raise mcbe.MethodError("not here")
        return mcbe.estimate(A, "importance" if method == "auto" else method, **options)

    monkeypatch.setattr("mcbe._studies.reference.estimate", sampled)
