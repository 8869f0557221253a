"""A plain fit of the peak in classes of multiplicity, which shares no code with `symmetrise`."""

import numba
import numpy as np
from plain_counts import q2
from scipy import optimize

BINS, GROUPS = 40, 20


@numba.njit(cache=True)
def histograms(p, pdg, starts, sigma, classes, count):
    """Like pairs below 5σ, by class, group of events and bin."""
    out = np.zeros((count, GROUPS, BINS))
    for e in range(len(starts) - 1):
        for i in range(starts[e], starts[e + 1]):
            for j in range(starts[e], i):
                x = np.sqrt(q2(p, i, j)) / sigma
                if pdg[i] == pdg[j] and x < 5:
                    out[classes[e], e % GROUPS, int(x * BINS / 5)] += 1
    return out


def fit(old, new, alpha):
    """N, λ and R over the asked R, and their jackknife errors, from counts by group and bin."""
    x = (np.arange(BINS)[:, None] + np.linspace(0.1, 0.9, 5)) * 5 / BINS
    used = old.sum(axis=0) > 10

    def curve(_, norm, strength, radius):
        peak = np.average(np.exp(-((x * abs(radius)) ** alpha)), axis=1, weights=x**2)
        return norm * (1 + strength * peak[used])

    def best(before, after, error):
        ratio = after[used] / before[used]
        return optimize.curve_fit(curve, None, ratio, [1, 0.7, 1], error, maxfev=100_000)[0]

    before, after, shape = old.sum(axis=0), new.sum(axis=0), 1.0
    for _ in range(2):  # Errors from the fitted curve, since those from the counts bias a fit.
        error = np.sqrt(shape * (1 + shape) / before[used])
        shape = curve(None, *(values := best(before, after, error)))
    left = [best(before - a, after - b, error) for a, b in zip(old, new, strict=True)]
    return values, np.std(left, axis=0) * (GROUPS - 1) ** 0.5


def fits(old, new, sigma, alpha, sizes, edges):
    """For each class of `sizes`. `old` and `new` are as `plain_counts.bosons` gives them."""
    classes = np.searchsorted(edges, sizes, "right")
    counts = [histograms(*side, sigma, classes, len(edges) + 1) for side in (old, new)]
    return [fit(before, after, alpha) for before, after in zip(*counts, strict=True)]
