"""A value for W from Markov chains, by bridge sampling to the saddle proposal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from mcbe._integral.sampling import SAMPLERS, Density, default_shape, run_chains
from mcbe._integral.smooth_proposal import SmoothProposal
from mcbe._matrix.blocks import require_nonnegative
from mcbe._sampling import arviz_adapter
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.sampler import ROUNDING, Sampler, batch_size
from mcbe._sampling.stages import Target
from mcbe._support.checks import Array, choice
from mcbe.estimators._importance import PHASE_LIMIT

# Beyond this error the bridge rests on a few draws.
_POOR_OVERLAP = 0.1


@dataclass(frozen=True)
class MCMC:
    """Bridge sampling (Meng and Wong, 1996) between chains and the saddle proposal.

    One sample is one step of one walker. `sampler` is as in `mcbe.sample`, but emcee also
    jumps to draws from the proposal, which cuts its autocorrelation time to a few steps. A
    negative eigenvalue is shifted away; emcee then walks unaided, and reports the mean sign.
    """

    sampler: str = "emcee"
    name: ClassVar[str] = "mcmc"

    def __post_init__(self) -> None:
        choice("sampler", self.sampler, SAMPLERS)

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        require_nonnegative(A, self.name)
        density = Density.of(A)
        saddle, shifted = density.saddle, bool(density.shift.any())
        assert saddle is not None
        if not len(saddle.mu):  # All momenta are equal, and the radius was the only variable.
            return Value(saddle.log_two_loop())
        chains, walkers, steps = default_shape(self.sampler, len(saddle.mu) + 1, not shifted)
        samples = chains * walkers * steps
        proposal = SmoothProposal(saddle, rng)

        def draw(size: int, rng: np.random.Generator) -> Array:
            """The other side of the bridge: independent weights from the proposal."""
            points, log_density = proposal.random(size, rng)
            log_ratio = proposal.log_integrand(points)[0] - log_density
            if shifted:
                log_ratio += _log_shift_factor(density, proposal.fields(points.T, rng))
            return np.asarray(log_ratio)

        return _Bridge(
            draw,
            samples=samples,
            pilot=samples,
            cost=5e-6,
            doubts=saddle.doubts(PHASE_LIMIT),
            density=density,
            sampler=self.sampler,
            proposal=proposal,
        )


def _log_shift_factor(density: Density, z: Array) -> Array:
    """ln |∏ (1 − c_μ/|φ_μ|²)| at rows of z: A's integrand over that of A + diag(c)."""
    return np.asarray(np.log(np.abs(1 - density.shift / np.abs(z @ density.E.T) ** 2)).sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class _Bridge(Sampler):
    density: Density
    proposal: SmoothProposal
    sampler: str

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        jumps = None if self.density.shift.any() else self.proposal
        count, walkers, _ = default_shape(self.sampler, self.proposal.m + 1, jumps is not None)
        steps = max(-(-samples // (count * walkers)), 16)
        chains = run_chains(self.density, self.sampler, count, steps, rng, jumps)
        shape = count, walkers, -1
        held, drawn = (x.reshape(shape) for x in self._log_ratios(chains.z, rng))
        signs = chains.signs.reshape(shape) if jumps is None else np.ones(held.shape)

        used, kept = count * walkers * chains.steps, held.shape[2]
        rows = []
        for length in sorted({max(kept >> halvings, min(kept, 4)) for halvings in range(6)}):
            found = _bridge(held[..., :length], drawn[..., :length].ravel(), signs[..., :length])
            log_value, error, ess = found
            rows.append((used * length // kept, log_value, error))
        doubts = self.doubts + chains.warnings
        if error > _POOR_OVERLAP:
            doubts += (
                "the chains and the saddle proposal hardly overlap; use method='sequential'",
            )
        notes = () if chains.steps == steps else ("max_seconds ran out before the chains ended",)
        return Outcome(
            log_value,
            max(error, ROUNDING),
            sign=-1 if chains.average_sign < 0 else 1,
            samples=used,
            ess=ess,
            average_sign=chains.average_sign,
            running=np.array(rows),
            doubts=doubts,
            notes=notes,
        )

    def _log_ratios(self, z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """ln(integrand / proposal) at the chains' draws, and at as many from the proposal."""
        proposal, z = self.proposal, z.reshape(-1, z.shape[-1])
        size, held, drawn = batch_size(proposal.n + 100), [], []
        for piece in np.split(z, range(size, len(z), size)):
            u = (piece[:, 1:] / piece[:, :1]).T
            points = np.ascontiguousarray(np.vstack([u.real, u.imag]))
            log_density = proposal.log_density(points, proposal.bend(points[proposal.m :]))
            held.append(proposal.log_integrand(points)[0] - log_density)
            if self.density.shift.any():
                held[-1] += _log_shift_factor(self.density, piece)
            drawn.append(self.draw(len(piece), rng))
        return np.concatenate(held), np.concatenate(drawn)


def _bridge(target: Array, source: Array, signs: Array) -> tuple[float, float, float]:
    """ln W, its error, and the chains' effective size, from ln(integrand / proposal).

    `target` holds it at the chains' draws, (chains, walkers, draws), and `source` at independent
    draws from the proposal. The error is Frühwirth-Schnatter's, with the chains' effective size.
    The bridge gives the integral of the absolute value, and the mean of `signs` the rest.
    """
    target = target.reshape(len(target), -1)
    log_odds = math.log(min(arviz_adapter.ess(target, "bulk"), target.size) / source.size)
    log_value = float(np.median(target))
    for _ in range(200):
        forward = special.expit(source - log_value + log_odds) / math.exp(log_odds)
        backward = special.expit(log_value - target - log_odds)
        change = math.log(max(forward.mean(), 1e-300) / max(backward.mean(), 1e-300))
        log_value += change
        if abs(change) < 1e-10:
            break
    sign = float(signs.mean()) or 1 / signs.size
    # To first order, ln W is minus the mean of this over the chains.
    influence = backward / max(backward.mean(), 1e-300) - signs.reshape(target.shape) / sign
    ess = min(arviz_adapter.ess(influence, "mean"), influence.size)
    variance = (forward / max(forward.mean(), 1e-300)).var() / forward.size
    variance += influence.var() / ess
    return log_value + math.log(abs(sign)), math.sqrt(variance), ess
