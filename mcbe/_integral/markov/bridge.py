"""One bridge between a proposal and chains (Meng and Wong, Stat. Sin. 6, 831).

With w = |integrand|/q, and r the chains' effective size over the number of proposed points,

    Z = ⟨w/(r w + Z)⟩_proposal / ⟨1/(r w + Z)⟩_chains

is iterated to its fixed point. W is Z times the chains' mean sign.
"""

import math

import numpy as np
from scipy import special

from mcbe._sampling import arviz_adapter
from mcbe._support.checks import Array

# The iteration usually settles in five steps. Without overlap it never does, and is stopped here.
_MOST_ITERATIONS = 200
# An infinite ln w is replaced by this. No finite one comes near it.
_FAR = 1e30


def bridge(target: Array, source: Array, signs: Array) -> tuple[float, float, float]:
    """ln |W|, its error, and the chains' effective size.

    `target` holds ln w at the chains' draws, by (chain, walker, draw), with their `signs`, and
    `source` at independent draws from the proposal. The error is that of Frühwirth-Schnatter
    (Econom. J. 7, 143).
    """
    # Outside a proposal's support w is infinite. That does no harm, but ArviZ needs numbers.
    target = np.clip(target.reshape(len(target), -1), -_FAR, _FAR)
    log_odds = math.log(min(arviz_adapter.ess(target, "bulk"), target.size) / source.size)
    log_value = float(np.median(np.clip(target, source.min(), source.max())))
    for _ in range(_MOST_ITERATIONS):
        forward = special.expit(source - log_value + log_odds) / math.exp(log_odds)
        backward = special.expit(log_value - target - log_odds)
        change = math.log(max(forward.mean(), 1e-300) / max(backward.mean(), 1e-300))
        log_value += change
        if abs(change) < 1e-10:
            break
    if not min(forward.mean(), backward.mean()) > 1e-300:
        return log_value, math.inf, 0.0
    sign = float(signs.mean()) or 1 / signs.size
    # To first order, ln W is minus the mean of this over the chains.
    influence = backward / backward.mean() - signs.reshape(target.shape) / sign
    ess = min(arviz_adapter.ess(influence, "mean"), influence.size)
    variance = (forward / forward.mean()).var() / forward.size + influence.var() / ess
    return log_value + math.log(abs(sign)), math.sqrt(variance), ess
