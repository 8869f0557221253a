"""Split a matrix, share the budget between its blocks, and multiply their results."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mcbe._estimate.result import Block, Estimate, Running
from mcbe._matrix.asymmetry import asymmetry_notes
from mcbe._matrix.balance import balanced
from mcbe._matrix.blocks import block_of, checked_matrix, cut_strength, dense, split, supported
from mcbe._sampling.draws import Draws, keeping
from mcbe._sampling.protocol import Estimator, Outcome
from mcbe._sampling.whole_runs import whole_runs
from mcbe._support.checks import Array, MethodError, Seed, count, generator, positive, real_array
from mcbe._support.clock import Clock
from mcbe._support.threads import serial_blas
from mcbe.estimators._exact import Rounded, TooLong
from mcbe.estimators._rescaled import LAST_PLACES, rescaled
from mcbe.estimators._table import resolve

# More samples would take hours even at the fastest rate, so they are surely a mistake.
MAX_SAMPLES = 10**12
_IDLE = {"samples": "draws no samples", "rtol": "has no error that more work would lower"}


def estimate(
    A: Any,
    method: str | Estimator = "auto",
    *,
    samples: int | None = None,
    rtol: float | None = None,
    max_seconds: float | None = None,
    epsilon: float | None = None,
    keep: bool = False,
    rng: Seed = None,
) -> Estimate:
    """Estimate the Bose-Einstein weight W, which is the permanent of A.

    A is first split into *blocks*: clusters of particles that have no link to each other. The
    method weighs each block, and their weights are multiplied.

    Parameters
    ----------
    A
        A real symmetric or complex Hermitian matrix, dense or sparse, with n ≤ 20,000. It usually
        comes from `correlation_matrix`. An asymmetry of up to 10⁻⁵, such as single precision
        leaves, is averaged away with a warning.
    method
        The name of a method, such as "naive", "importance", "mcmc" or "exact". The default, "auto",
        takes the quickest that can be trusted. To set a method's options, give an object from
        `mcbe.estimators`. An estimator of your own goes here too.
    samples
        The number of samples for each block, up to 10¹². If there is an `rtol`, as there always is
        for "auto", this is only an upper limit.
    rtol
        The relative standard error to aim for; "auto" takes 0.01 if none is given. Short trial runs
        find how many samples that needs. They do not enter the estimate, which therefore stays
        unbiased.
    max_seconds
        Return what there is after about this long. Without it, work that would take more than an
        hour is refused. Give `math.inf` to allow such work.
    epsilon
        The paper's ε. Clusters that are joined only by entries up to this size are treated as
        independent. The result is then an approximation, and says so.
    keep
        Keep the samples themselves, as `Estimate.draws`. That changes no result. A run may keep up
        to 2²⁸ numbers.
    rng
        A seed or a numpy Generator. It fixes the result on any number of threads, unless
        `max_seconds` cuts the run short.

    Returns
    -------
    Estimate
        Read `reliable` before `rel_error`: where it is False, the true error can be many times
        the reported one.

    Raises
    ------
    MethodError
        If the method cannot serve this matrix or budget. The message names one that can.
    ValueError
        For a bad matrix or option.

    References
    ----------
    Wosiek, hep-ph/9701379; each class in `mcbe.estimators` cites its own method.

    Examples
    --------
    >>> A = mcbe.families.Uniform()(40, np.random.default_rng(1))
    >>> result = mcbe.estimate(A, "importance", rtol=1e-3, rng=1)
    >>> result.reliable, result.rel_error < 1e-3
    (True, True)
    """
    estimator = resolve(method)
    samples = None if samples is None else count("samples", samples, 2, MAX_SAMPLES)
    budgets = getattr(estimator, "budgets", ("samples", "rtol"))
    asked = {"samples": samples, "rtol": rtol}
    idle = [name for name, value in asked.items() if value is not None and name not in budgets]
    rtol = getattr(estimator, "default_rtol", None) if rtol is None else positive("rtol", rtol)
    if max_seconds is not None:
        max_seconds = positive("max_seconds", max_seconds, infinite=True)
    if epsilon is not None and not 0 <= real_array("epsilon", epsilon) < 1:
        raise ValueError(f"epsilon must be at least 0 and below 1, got {epsilon!r}")
    source = generator(rng)
    with Clock(estimator.name, max_seconds) as clock, serial_blas, keeping(bool(keep)):
        given, A = A, checked_matrix(A, keep_sparse=True, hermitian=True)
        averaged, A = asymmetry_notes(given, A), supported(A)
        blocks = split(A, epsilon or 0.0)
        if not getattr(estimator, "splits", True) and A.shape[0] > 1:
            if epsilon:
                raise ValueError("epsilon splits the matrix, but the proposal is for all of it")
            blocks = [np.arange(A.shape[0])]
        clusters = [indices for indices in blocks if len(indices) > 1]
        outcomes = _solve(A, clusters, estimator, samples, rtol, clock, source)
        alone = [indices[0] for indices in blocks[: len(blocks) - len(clusters)]]
        result = _combine(
            A, A.diagonal()[alone].real, clusters, outcomes, estimator.name, rtol, clock
        )
        notes = [f"{name} is ignored: {estimator.name} {_IDLE[name]}" for name in idle]
        notes += averaged
        if samples and (most := max((o.samples for o in outcomes), default=0)) > samples:
            notes.append(
                f"{estimator.name} took {most:,} samples{' for a block' * (len(outcomes) > 1)}, "
                f"and not the {samples:,} asked for"
            )
        result = replace(
            result,
            warnings=(*result.warnings, *notes),
            draws=tuple(outcome.draws for outcome in outcomes) if keep else None,
        )
        return _as_reduced(result, cut_strength(A, blocks), epsilon) if epsilon else result


def _solve(
    A: Array,
    clusters: list[Array],
    estimator: Estimator,
    samples: int | None,
    rtol: float | None,
    clock: Clock,
    rng: np.random.Generator,
) -> list[Outcome]:
    """Weigh the blocks from small to large. A block that beats its share of the allowed variance
    leaves the rest to the later ones.

    Variance and cost both grow about as a block's size, so shares in proportion to size are the
    cheapest. A block's budget depends only on earlier blocks, so the product stays unbiased.
    """
    outcomes = []
    particles = sum(map(len, clusters))
    variance = allowed = math.log1p(rtol**2) if rtol else 0.0
    for indices in clusters:
        share = len(indices) / particles
        clock.allot(share)
        target = math.sqrt(math.expm1(share * variance)) if rtol else None
        if rtol and getattr(estimator, "gives_bound", False):
            target = math.expm1(math.log1p(rtol) * len(indices) / sum(map(len, clusters)))
        try:
            outcomes.append(_solve_block(block_of(A, indices), estimator, samples, target, rng))
        except MethodError as error:
            if len(indices) < A.shape[0]:
                several = len(clusters) > 1
                text = error.among_blocks if several and isinstance(error, TooLong) else error
                error.args = (f"block of {len(indices)} of the {A.shape[0]} particles: {text}",)
            raise
        particles -= len(indices)
        used = math.log1p(min(outcomes[-1].rel_error or 0.0, 1e9) ** 2)
        variance = max(variance - used, allowed * particles / A.shape[0] / 2)
    return outcomes


def _solve_block(
    block: Array,
    estimator: Estimator,
    samples: int | None,
    rtol: float | None,
    rng: np.random.Generator,
) -> Outcome:
    if not getattr(estimator, "takes_sparse", False):
        block = dense(block, estimator.name)
    if block.dtype.kind == "c" and not block.imag.any():
        block = block.real.copy()
    if block.dtype.kind == "c" and not getattr(estimator, "takes_complex", False):
        raise MethodError(f"{estimator.name} cannot take a complex matrix; use method='auto'")
    block, log_factor = balanced(block)
    prepares = hasattr(estimator, "prepare")
    plan = estimator.prepare(block, rng) if prepares else whole_runs(estimator, block)
    if not hasattr(plan, "solve"):
        raise TypeError(f"{estimator.name}.prepare must return a Sampler or a Value: {plan!r}")
    outcome = rescaled(plan.solve(samples, rtol, rng), log_factor)
    if log_factor and (kept := outcome.draws):  # Its points are those of another matrix.
        log_weights = None if kept.log_weights is None else kept.log_weights + log_factor
        outcome = replace(outcome, draws=Draws(log_weights, kept.signs, kept.groups))
    return outcome


def _bound(logs: list[float], outcomes: list[Outcome]) -> tuple[float, tuple[float, float] | None]:
    """What the series' blocks add to the error of ln W = Σ logs, and any proven limits on ln W.

    Bounds add as they are, and not in quadrature. Beside them the rounding of an exact sum can
    show, so it is added too. It is only estimated, and so there are limits only if the series
    weighed every block.
    """
    bounded = [o for o in outcomes if o.log_limits is not None]
    if not bounded:
        return 0.0, None
    terms = [abs(x) for x in logs if x and math.isfinite(x)]
    slack = LAST_PLACES * math.ulp(sum(terms)) if len(terms) > 1 else 0.0
    errors = [o.rel_error or 0.0 for o in bounded]
    errors += [o.rounding for o in outcomes if isinstance(o, Rounded)]
    bound = math.expm1(slack + sum(map(math.log1p, errors)))
    if len(bounded) < len(outcomes):
        return bound, None
    below, above = np.sum([np.subtract(o.log_limits or 0, o.log_value) for o in bounded], axis=0)
    log_value = math.fsum(logs)
    return bound, (float(log_value + (below - slack)), float(log_value + (above + slack)))


def _combine(
    A: Array,
    alone: Array,
    clusters: list[Array],
    outcomes: list[Outcome],
    method: str,
    rtol: float | None,
    clock: Clock,
) -> Estimate:
    factors = alone.tolist()
    logs = [math.log(abs(entry)) if entry else -math.inf for entry in factors]
    logs += [outcome.log_value for outcome in outcomes]
    log_value = math.fsum(logs) if all(map(math.isfinite, logs)) else sum(logs)
    sign = math.prod([(x > 0) - (x < 0) for x in factors] + [o.sign for o in outcomes])
    sampled = [outcome for outcome in outcomes if outcome.samples]
    analytic = any(outcome.rel_error is None for outcome in outcomes)
    variances = [min(outcome.rel_error or 0.0, 1e100) ** 2 for outcome in sampled]
    log_moment = sum(map(math.log1p, variances))
    rel_error = math.sqrt(math.expm1(log_moment)) if log_moment < 400 else math.inf
    bound, limits = _bound(logs, outcomes)
    rel_error += bound
    # Welch and Satterthwaite's degrees of freedom for a sum of variances.
    spread = sum(
        (v / sum(variances)) ** 2 / o.dof for v, o in zip(variances, sampled, strict=True) if v
    )

    warnings = []
    for indices, outcome in zip(clusters[::-1], outcomes[::-1], strict=True):
        where = f"block of {len(indices)}: " if len(clusters) > 1 else ""
        warnings += [where + text for text in outcome.doubts + outcome.notes]
    if rtol and rel_error > rtol:
        warnings.append(f"the target rtol = {rtol:.3g} was missed: the error is {rel_error:.3g}")
    truncations: list[Any] = [o.truncation_error for o in outcomes if o.rel_error is None]
    signs = [o.average_sign for o in sampled if o.average_sign is not None]
    return Estimate(
        log_value=float(log_value),
        sign=sign,
        rel_error=None if analytic else rel_error,
        reliable=not any(outcome.doubts for outcome in outcomes),
        warnings=tuple(dict.fromkeys(warnings)),
        method=method,
        samples=sum(outcome.samples for outcome in outcomes),
        approximate=analytic,
        truncation_error=sum(truncations) if analytic and None not in truncations else None,
        ess=min((o.ess for o in sampled if o.ess is not None), default=None),
        pareto_k=max((o.pareto_k for o in sampled if o.pareto_k is not None), default=None),
        average_sign=math.prod(signs) if signs else None,
        running=_running(sampled, log_value),
        blocks=tuple(
            Block(indices, o.method or method, o.log_value, o.rel_error, o.samples)
            for indices, o in zip(clusters, outcomes, strict=True)
        ),
        proposal=", ".join(dict.fromkeys(o.proposal for o in outcomes if o.proposal)) or None,
        sampler=", ".join(dict.fromkeys(o.sampler for o in outcomes if o.sampler)) or None,
        error_is_bound=limits is not None,
        partial_sums=tuple(o.partial_sums for o in outcomes),
        seconds=clock.elapsed,
        _log_limits=limits,
        _dof=1 / spread if spread else math.inf,
        _matrix=A,
    )


def _running(sampled: list[Outcome], log_value: float) -> Running | None:
    """The product of the blocks' running estimates, at equal fractions of their runs."""
    tracks = [outcome.running for outcome in sampled if outcome.running is not None]
    if not tracks or not math.isfinite(log_value):
        return None
    if len(tracks) == 1:
        counts, values, errors = tracks[0].T
        return Running(counts.astype(int), values - values[-1] + log_value, errors)
    longest = max(tracks, key=len)
    fractions = longest[:, 0] / longest[-1, 0]
    fractions = fractions[fractions >= max(track[0, 0] / track[-1, 0] for track in tracks)]
    rows = np.array(
        [t[np.searchsorted(t[:, 0] / t[-1, 0], fractions, "right") - 1] for t in tracks]
    )
    values = rows[..., 1].sum(axis=0)
    with np.errstate(over="ignore"):
        errors = np.sqrt(np.expm1(np.log1p(rows[..., 2] ** 2).sum(axis=0)))
    return Running(rows[..., 0].sum(axis=0).astype(int), values - values[-1] + log_value, errors)


def _as_reduced(result: Estimate, shift: float, epsilon: float) -> Estimate:
    """Say what cutting links cost, and never let an error bar hide it."""
    if shift < 1e-15:
        return result
    note = (
        f"an approximation: epsilon = {epsilon:g} cut links between clusters, which moves ln W "
        f"by roughly {shift:.2g}; no error bar counts that"
    )
    statistical = None if result.error_is_bound else result.rel_error or None
    return replace(
        result,
        approximate=True,
        rel_error=statistical,
        error_is_bound=False,
        _log_limits=None,
        truncation_error=result.truncation_error and result.truncation_error + shift,
        reliable=result.reliable and shift < (statistical or 0.1),
        warnings=(*result.warnings, note),
    )


def warm_up(A: Array, estimator: Estimator) -> None:
    """Import an estimator's libraries, so that timing it measures the method."""
    with contextlib.suppress(MethodError):
        estimate(A, estimator, samples=32, max_seconds=0.05, rng=0)
