"""A value for W from Markov chains, by bridge sampling to the saddle proposal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from mcbe._integral.chains import SAMPLERS, default_shape, run_chains
from mcbe._integral.field import require_positive
from mcbe._integral.saddle import Saddle
from mcbe._integral.smooth_proposal import SmoothProposal
from mcbe._sampling import arviz_adapter
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.sampler import ROUNDING, Sampler, batch_size
from mcbe._support.checks import Array, choice
from mcbe.estimators._importance import PHASE_LIMIT


@dataclass(frozen=True)
class MCMC:
    """Bridge sampling (Meng and Wong, 1996) between chains and the saddle proposal.

    One sample is one step of one walker. `sampler` is as in `mcbe.sample`, but emcee also
    jumps to draws from the proposal, which cuts its autocorrelation time to a few steps.
    """

    sampler: str = "emcee"
    name: ClassVar[str] = "mcmc"

    def __post_init__(self) -> None:
        choice("sampler", self.sampler, SAMPLERS)

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        saddle = Saddle.of(A)
        require_positive(saddle.mu)
        if not len(saddle.mu):  # All momenta are equal, and the radius was the only variable.
            return Value(saddle.log_two_loop())
        chains, walkers, steps = default_shape(self.sampler, len(saddle.mu) + 1, True)
        samples = chains * walkers * steps
        proposal = SmoothProposal(saddle, rng)

        def draw(size: int, rng: np.random.Generator) -> Array:
            """The other side of the bridge: independent weights from the proposal."""
            points, log_density = proposal.random(size, rng)
            return np.asarray(proposal.log_integrand(points)[0] - log_density)

        return _Bridge(
            draw, samples=samples, pilot=samples, cost=5e-6,
            doubts=saddle.doubts(PHASE_LIMIT), saddle=saddle, sampler=self.sampler,
            proposal=proposal,
        )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class _Bridge(Sampler):
    saddle: Saddle
    proposal: SmoothProposal
    sampler: str

    def run(self, samples: int, rng: np.random.Generator) -> Outcome:
        count, walkers, _ = default_shape(self.sampler, len(self.saddle.mu) + 1, True)
        steps, proposal = (
            max(-(-samples // (count * walkers)), 16),
            self.proposal,
        )
        chains = run_chains(
            self.saddle.vectors(), self.saddle, self.sampler, count, steps, rng, proposal
        )
        z = chains.z.reshape(count, walkers, -1, chains.rank)
        u = z[..., 1:] / z[..., :1]
        held = np.moveaxis(np.concatenate([u.real, u.imag], axis=-1), -1, 0)
        flat = held.reshape(len(held), -1)

        size = batch_size(self.saddle.n + 100)
        from_chains, from_proposal = [], []
        for start in range(0, flat.shape[1], size):
            piece = np.ascontiguousarray(flat[:, start : start + size])
            log_density = proposal.log_density(piece, proposal.bend(piece[proposal.m :]))
            from_chains.append(proposal.log_integrand(piece)[0] - log_density)
            from_proposal.append(self.draw(piece.shape[1], rng))
        target = np.concatenate(from_chains).reshape(held.shape[1:])
        source = np.concatenate(from_proposal).reshape(held.shape[1:])

        used, kept = count * walkers * chains.steps, z.shape[2]
        rows = []
        for length in sorted({max(kept >> halvings, min(kept, 4)) for halvings in range(6)}):
            log_value, error, ess = _bridge(target[..., :length], source[..., :length].ravel())
            rows.append((used * length // kept, log_value, error))
        doubts = self.doubts + chains.warnings
        if error > 0.1:
            doubts += ("the chains and the saddle proposal hardly overlap; use method='tempered'",)
        notes = () if chains.steps == steps else ("max_seconds ran out before the chains ended",)
        return Outcome(
            log_value, max(error, ROUNDING), samples=used, ess=ess, average_sign=1.0,
            running=np.array(rows), doubts=doubts, notes=notes,
        )  # fmt: skip


def _bridge(target: Array, source: Array) -> tuple[float, float, float]:
    """ln W, its error, and the chains' effective size, from ln(integrand / proposal).

    `target` holds it at the chains' draws, (chains, walkers, draws), and `source` at independent
    draws from the proposal. The error is Frühwirth-Schnatter's, with the chains' effective size.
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
    ess = min(arviz_adapter.ess(backward, "mean"), backward.size)
    variance = (forward / max(forward.mean(), 1e-300)).var() / forward.size
    variance += (backward / max(backward.mean(), 1e-300)).var() / ess
    return log_value, math.sqrt(variance), ess
