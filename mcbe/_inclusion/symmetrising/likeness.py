"""Whether events are like those that a model was calibrated on.

Two numbers stand for an event: the logarithms of its number of bosons, and of their typical
momentum. A change of the process, the energy or the axis shifts the mean of one or the other.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcbe._inclusion.symmetrising.task import Request, Task
from mcbe._support.checks import Array

# The typical multiplicity may change by this share without a warning, since the calibration itself
# follows the multiplicity.
_MULTIPLICITY_TOLERANCE = 0.15
# The typical momentum may change by this share, which changes the density of close pairs by under a
# fifth.
_MOMENTUM_TOLERANCE = 0.07
# A sample counts as sorted if the typical multiplicities of its two halves differ by more than this
# share.
_SORTED_TOLERANCE = 0.05
# A difference must also be this many errors. An event loop looks again and again, so a lower limit
# would give false alarms.
_SIGNIFICANT = 5.0
# A mean over fewer events is too far from normal to be judged.
_FEW_EVENTS = 10
# This many GeV are added to each momentum, so that a boson at rest has a logarithm.
_SOFTEST = 0.01
SORTED = (
    "the events seem to be sorted by multiplicity, so the first ones, which the model is "
    "calibrated on, are unlike the rest; shuffle the sample"
)


def profile_of(task: Task, request: Request) -> Array:
    """For each of the two numbers: the events with bosons, their sum, and their sum of squares."""
    p, used = (
        task.momenta[task.selected >= 0, : 2 if request.axis == "beam" else 3],
        task.bosons > 0,
    )
    event, n = np.arange(len(used)).repeat(task.bosons), task.bosons[used]
    log_k = np.log(np.sqrt(np.einsum("ik,ik->i", p, p)) + _SOFTEST)
    return np.array([_moments(np.log(n)), _moments(np.bincount(event, log_k, len(used))[used] / n)])


def _moments(values: Array) -> Array:
    return np.array([len(values), values.sum(), values @ values], float)


def _shift(first: Array, second: Array, tolerance: float) -> float:
    """The difference of two means, or 0 if it is tolerable or could be noise."""
    counts, sums, squares = np.transpose([first, second])
    if counts.min() < _FEW_EVENTS:
        return 0.0
    means = sums / counts
    variance = max((squares / counts - means**2).max(), 0.0) * (1 / counts).sum()
    shift = float(means[1] - means[0])
    return shift if abs(shift) > max(tolerance, _SIGNIFICANT * math.sqrt(variance)) else 0.0


def unlike(calibrated_on: Array, run: Array) -> Iterator[str]:
    names, tolerances = ("number", "momentum"), (_MULTIPLICITY_TOLERANCE, _MOMENTUM_TOLERANCE)
    parts = [
        f"their bosons' typical {name} is {math.exp(shift):.2f} times as large"
        for name, shift in zip(names, map(_shift, calibrated_on, run, tolerances), strict=True)
        if shift
    ]
    if parts:
        yield (
            f"the events are unlike those that the model was calibrated on ({', and '.join(parts)})"
            ", so the peak can be wrong; calibrate on a shuffled sample of the same process"
        )


def is_sorted(bosons: Array) -> bool:
    first, second = map(_moments, np.array_split(np.log1p(bosons), 2))
    return bool(_shift(first, second, _SORTED_TOLERANCE))
