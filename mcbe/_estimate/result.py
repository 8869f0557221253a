"""The result of an estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from mcbe._integral.complex_saddle import saddle_of
from mcbe._matrix.blocks import block_of, dense
from mcbe._sampling.draws import Draws
from mcbe._support.checks import Array, MethodError, duration
from mcbe._support.display import Shown
from mcbe._support.threads import serial_blas


class Running(NamedTuple):
    """The estimate as it stood after each number of samples."""

    samples: Array
    log_value: Array
    rel_error: Array


class Block(NamedTuple):
    """One cluster of two or more particles, and how it was weighed."""

    indices: Array
    method: str
    log_value: float
    rel_error: float | None
    samples: int


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Shown):
    """A Bose-Einstein weight W, with its error and the reasons to doubt it.

    Attributes
    ----------
    log_value
        ln |W|. Use it in place of `value` for a large event, whose W overflows.
    sign
        The sign of W. It is +1 for every matrix with entries ≥ 0 and a positive diagonal.
    rel_error
        One standard error, divided by |W|. While it is small, it is also the error of ln W. It is 0
        for an exact value, and None for an approximation without samples, such as one loop.
    reliable
        Whether the value and its error can be believed.
    warnings
        Sentences that say why a result is unreliable. A reliable result can have some too, for
        example about a missed `rtol`.
    method
        The name of the method.
    samples
        How many samples entered the estimate, in all blocks together. Trial runs are not counted.
    seconds
        The time that it took, without any compiling.
    approximate
        True for one and two loops, and where `epsilon` cut any link.
    truncation_error
        For two loops, the likely largest error of ln W, judged from the size of the next terms. It
        holds for nine in ten reliable results. It is None for other methods.
    ess
        The effective sample size of the worst block: the number of equal, independent samples that
        would be as precise. It is None without sampling.
    pareto_k
        How heavy the tail of the weights is, in the worst block. From 0.5 on their variance may be
        infinite. Where the weights are nearly equal a large value does no harm, so go by
        `reliable`. It is None where no tail was fitted.
    average_sign
        Σw / Σ|w| over the weights w. It is 1 if none is negative, and near 0 if they nearly cancel.
    running
        The estimate as it stood during the run, as the arrays `samples`, `log_value` and
        `rel_error`. It is None without sampling. `plots.running` draws it.
    blocks
        One entry for each block of two or more particles, from the smallest on. Each has the
        `indices` of its particles, and its own `method`, `log_value`, `rel_error` and `samples`.
    proposal
        The name of the proposal that `importance` or `mcmc` drew from, and None for other methods.
        Where blocks differ, their names are joined by commas.
    sampler
        Likewise, the sampler of `mcmc`'s chains: "emcee" or "hmc".
    draws
        With `keep=True`, the samples of each block as `Draws`, in the order of `blocks`. An entry
        is None for a block that was not sampled.
    error_is_bound
        True if `rel_error` is a proven bound, and not a standard error. For that, `series` must
        have weighed every block.
    partial_sums
        For `series`, each block's sum order by order, as the arrays `order`, `terms`, `log_value`
        and `rel_error`. An entry is None for a block that another method weighed.
    """

    _shown = (
        "value",
        "log_value",
        "rel_error",
        "error_is_bound",
        "truncation_error",
        "reliable",
        "method",
        "proposal",
        "sampler",
        "samples",
        "seconds",
    )
    log_value: float
    rel_error: float | None
    reliable: bool
    warnings: tuple[str, ...]
    method: str
    samples: int
    seconds: float
    sign: int
    approximate: bool
    truncation_error: float | None
    ess: float | None
    pareto_k: float | None
    average_sign: float | None
    running: Running | None
    blocks: tuple[Block, ...]
    proposal: str | None
    sampler: str | None
    error_is_bound: bool
    partial_sums: tuple[Any, ...]
    draws: tuple[Draws | None, ...] | None = None
    _log_limits: tuple[float, float] | None = field(repr=False)
    _dof: float = field(repr=False)
    _matrix: Array = field(repr=False)

    @property
    def value(self) -> float:
        """W itself. It is infinite where W overflows a double."""
        try:
            return self.sign * math.exp(self.log_value)
        except OverflowError:
            return self.sign * math.inf

    def log_interval(self, level: float = 0.95) -> tuple[float, float] | None:
        """A confidence interval for ln |W|, or None for an analytic approximation.

        It uses Student's t, since some errors come from as few as 16 replicates. Where the error
        is a bound, the limits are proven, and are the same at every level.
        """
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}")
        if self.rel_error is None:
            return None
        if self._log_limits is not None:
            return self._log_limits
        if math.isinf(self.rel_error):
            return -math.inf, math.inf
        reach = float(stdtrit(min(self._dof, 1e9), (1 + level) / 2)) * self.rel_error
        return self.log_value - reach, self.log_value + reach

    @cached_property
    def one_loop_correction(self) -> float | None:
        """This result divided by the one-loop value, Eq. (22), of the same blocks.

        It is None if the matrix has no one-loop value.
        """
        log_ratio = 0.0
        try:
            with serial_blas:
                for block in self.blocks:
                    saddle = saddle_of(dense(block_of(self._matrix, block.indices), "one-loop"))
                    log_ratio += block.log_value - saddle.log_one_loop()
        except MethodError:
            return None
        return self.sign * math.exp(log_ratio) if log_ratio < 700 else math.inf

    def __repr__(self) -> str:
        details = [self.method]
        if self.sampler:
            details.append(f"{self.sampler.replace(', ', ' and ')} chains")
        if self.proposal:
            details.append(f"{self.proposal.replace(', ', ' and ')} proposal")
        if self.samples:
            details.append(f"{self.samples:,} samples")
        details.append(duration(self.seconds))
        error = "(approximation)" if self.rel_error is None else f"± {100 * self.rel_error:.2g}%"
        if self.error_is_bound:
            error = f"(proven within {self.rel_error:.2g} of W; a bound, not a standard error)"
        if self.truncation_error is not None and math.isfinite(self.truncation_error):
            error = f"(approximation, within {100 * self.truncation_error:.2g}%)"
        text = f"W = {written(self)} {'(exact)' if self.rel_error == 0 else error}"
        text += f"  [{', '.join(details)}]{'' if self.reliable else '  UNRELIABLE'}"
        return "\n  - ".join([text, *self.warnings])


def written(result: Estimate) -> str:
    """W in decimal, from its logarithm, to the digits that its error supports."""
    if result.sign == 0:
        return "0"
    error = result.rel_error
    digits = 5 if error is None else 9
    if error:
        digits = min(max(math.ceil(-math.log10(min(error, 1))) + 2, 2), 12)
    exponent, fraction = divmod(result.log_value / math.log(10), 1)
    if -4 < exponent < digits - 1:
        return f"{result.value:.{digits}g}"
    mantissa, carry = f"{result.sign * 10**fraction:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry):+03d}"
