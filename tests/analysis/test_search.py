"""The search of a tune, on a response whose runs cost nothing and whose truth is known."""

import math

import numpy as np
import pytest
from support import calibrated

from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.response import ClosedForm
from mcbe._analysis.tuning.search import Limits, search

GROUPS = 32


class NoisyRuns:
    """A peak that is not linear in λ, on a slope that grows with its volume, as in a dense gas."""

    def __init__(self, truth, noise, rng):
        edges = math.exp(truth[0]) * np.linspace(0.2, 4, 18)
        self.q, self.rng = (edges[1:] + edges[:-1]) / 2, rng
        self.unit, self.error = edges[-1], noise * self.q[0] / self.q
        value = self.exact(truth) + self.error * rng.standard_normal(len(self.q))
        self.data = Measurement(edges[:-1], edges[1:], value, self.error)

    def exact(self, point):
        sigma, strength, alpha = math.exp(point[0]), point[1], point[2]
        volume = strength * (4 * sigma / self.unit) ** 3 * math.gamma(3 / alpha) / alpha
        peak = 0.8 * strength * (1 + 0.2 * strength) * np.exp(-((self.q / sigma) ** alpha))
        return 1 + peak + 0.2 * math.tanh(volume) * (1 - self.q / self.unit)

    def closed_form(self):
        ones = np.ones((GROUPS + 1, len(self.q)))
        return ClosedForm(ones, ones[0], self.q[:, None], ones[0][:, None], lambda _: 1.0)

    def __call__(self, points):
        groups = self.rng.standard_normal((len(points), GROUPS, len(self.q))) * GROUPS**0.5
        whole = groups.mean(axis=1, keepdims=True)
        replicas = np.concatenate([whole, (GROUPS * whole - groups) / (GROUPS - 1)], axis=1)
        return np.array([self.exact(point) for point in points])[:, None] + self.error * replicas


def tuned(seed, noise, free_alpha=True):
    """The pulls of ln σ, λ and α, and the doubts."""
    rng = np.random.default_rng(seed)
    truth = np.array([rng.uniform(-3.7, -0.7), rng.uniform(0.3, 0.9), rng.uniform(0.9, 1.8)])
    limits = Limits(np.array([math.log(0.02), 0, 0.5, 0, 1]), np.array([math.log(0.6), 1, 2, 0, 1]))
    limits = limits if free_alpha else limits.within(2, truth[2], truth[2])
    found = search(runs := NoisyRuns(truth, noise, rng), runs.data, limits)
    free = limits.free[:3]
    errors = found.covariance.diagonal()[:3][free] ** 0.5
    return (found.point[:3] - truth)[free] / errors, found.doubts


@pytest.mark.parametrize(("noise", "free_alpha"), [(0.06, False), (0.01, True)])
def test_errors_cover_the_truth(noise, free_alpha):
    results = [tuned(seed, noise, free_alpha) for seed in range(100, 160)]
    pulls = np.array([z for z, doubts in results if not doubts])
    assert len(pulls) > 48
    for z in pulls.T:
        assert calibrated(z) and not calibrated(2 * z) and not calibrated(z + 1)


def test_noisy_runs_do_not_pass_for_information():
    """The data hardly fix α here, and a quadratic through the runs' noise would seem to."""
    assert all(tuned(seed, 0.15)[1] for seed in range(4))
