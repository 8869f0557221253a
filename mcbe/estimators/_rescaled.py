"""Carry a result from a balanced matrix back to the user's."""

from __future__ import annotations

import math
from dataclasses import replace

from mcbe._sampling.protocol import Outcome

# A factor's logarithm, and a sum of such, are good to this many units in their last place.
LAST_PLACES = 4


def rescaled(outcome: Outcome, log_factor: float) -> Outcome:
    """The outcome for a W that is larger by this factor. A bound also counts the new rounding."""
    if not log_factor:
        return outcome
    outcome = replace(outcome, log_value=outcome.log_value + log_factor)
    if outcome.log_limits is None:
        return outcome
    slack = LAST_PLACES * math.ulp(abs(log_factor) + abs(outcome.log_value))
    (low, high), sums = outcome.log_limits, outcome.partial_sums
    errors = sums.rel_error + slack * (1 + sums.rel_error)
    return replace(
        outcome,
        rel_error=float(errors[-1]),
        log_limits=(low + log_factor - slack, high + log_factor + slack),
        partial_sums=sums._replace(log_value=sums.log_value + log_factor, rel_error=errors),
    )
