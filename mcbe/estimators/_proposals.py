"""Which proposal serves a matrix, and the sampler that draws from one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcbe._integral.complex_saddle import saddle_of
from mcbe._integral.proposals.around_saddle import AroundSaddle
from mcbe._integral.proposals.given import Given, is_distribution
from mcbe._integral.proposals.mixture import Mixture
from mcbe._integral.proposals.proposal import Proposal
from mcbe._integral.proposals.reach import out_of_reach
from mcbe._integral.proposals.shifted import Shifted, shifted_saddle
from mcbe._integral.proposals.smooth import SmoothProposal, has_one_soft_mode, is_mild
from mcbe._integral.proposals.student import Students
from mcbe._integral.proposals.walk import Walk
from mcbe._integral.saddle import Saddle
from mcbe._integral.sequential.tilt import Tilt
from mcbe._integral.shift import least_shift
from mcbe._permutations.sweep.order import best_order
from mcbe._sampling.draws import Locate, Weighed
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Sampler
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, MethodError, choice
from mcbe._support.stopping import OutOfTime
from mcbe.estimators._integral_costs import refuse_slow_start, tilt_seconds

NAMES = ("smooth", "mixture", "tilt")
# Below this variance of the phases the saddle's proposals cover the whole integrand, and beat the
# tilt, if only one mode is soft.
_SAFE_PHASES = 0.8
# With several soft modes they are safe only below this variance, because the phases can then wind
# in more ways than the wound law has centres.
_SAFE_WITH_MANY = 0.3
# Where the saddle is neither safe nor hopeless, pilots of this many draws choose between it and the
# tilt.
_PILOT = 2048
# The tilt replaces a saddle that is not safe if its pilot keeps this share of its effective size.
_TAME = 0.03
# A safe saddle is kept without trying the tilt if its own pilot keeps this share.
_GOOD = 0.5


class Choice(NamedTuple):
    """A proposal, and the reasons to distrust it.

    It is None if all momenta are equal. The integral is then only over the radius, and is exact.
    """

    proposal: Proposal | None
    saddle: Saddle | None = None
    doubts: tuple[str, ...] = ()


def check_proposal(proposal: Any) -> None:
    if isinstance(proposal, str):
        choice("proposal", proposal, NAMES)
    elif not (proposal is None or is_distribution(proposal) or callable(proposal)):
        raise TypeError(
            f"proposal must be one of {', '.join(NAMES)}, a distribution with rvs and logpdf, or a "
            f"function that makes one from an Integrand; got {proposal!r}"
        )


def serves_blocks(proposal: Any) -> bool:
    """Whether a proposal can serve single blocks. A ready-made distribution belongs to the whole
    matrix.
    """
    return not is_distribution(proposal)


def choose(A: Array, wanted: Any, rng: np.random.Generator, *, chains: bool) -> Choice:
    """The proposal for the option `wanted`. `chains` need the shift, not the Wick rotation."""
    if wanted is not None and not isinstance(wanted, str):
        return Choice(Given(A, wanted))
    if wanted == "tilt":
        return Choice(tilted(A))
    try:
        shift, saddle = shifted_saddle(A, least_shift(A)) if chains else (np.zeros(1), saddle_of(A))
    except OutOfTime:
        raise
    except MethodError as error:
        if wanted:
            raise MethodError(
                f"the proposal '{wanted}' needs a single saddle, and this matrix has none: "
                f"{str(error).partition(';')[0]}. The tilt proposal serves any Hermitian matrix"
            ) from None
        return Choice(tilted(A))
    if not wanted and out_of_reach(saddle):
        return Choice(tilted(A), saddle)
    found = around(saddle, wanted or "smooth", rng)
    if isinstance(found.proposal, AroundSaddle) and shift.any():
        found = found._replace(proposal=Shifted(A, shift, found.proposal))
    plain = _is_safe(saddle) and has_one_soft_mode(saddle) and not (saddle.mu < 0).any()
    if wanted or found.proposal is None or (plain and not shift.any()):
        return found
    return _by_pilots(found, chains, rng)


def around(saddle: Saddle, name: str, rng: np.random.Generator) -> Choice:
    """The proposal around this saddle. It is the smooth map only if that was asked for and can
    serve.
    """
    proposal: Proposal
    if not len(saddle.mu):
        return Choice(None, saddle)
    if saddle.A.dtype.kind == "c":
        proposal = Students(saddle)
    elif name == "smooth" and saddle.mu.min() > 0 and is_mild(saddle):
        proposal = SmoothProposal(saddle, rng)
    else:
        proposal = Mixture(saddle, rng)
    doubts = tuple(f"{reason}; use the tilt proposal" for reason in out_of_reach(saddle))
    return Choice(proposal, saddle, doubts)


def _is_safe(saddle: Saddle) -> bool:
    return saddle.phase_variance < (_SAFE_PHASES if has_one_soft_mode(saddle) else _SAFE_WITH_MANY)


def _by_pilots(found: Choice, chains: bool, rng: np.random.Generator) -> Choice:
    """Keep a saddle that is in some doubt only where it is clearly the better of the two."""
    assert found.proposal is not None and found.saddle is not None
    own, safe = _pilot(found.proposal, rng), _is_safe(found.saddle)
    if safe and own.ess > _GOOD * own.count:
        return found
    walk = tilted(found.proposal.A)
    if chains:  # A ladder makes up for any spread of the tilt's weights.
        return Choice(walk, found.saddle)
    other = _pilot(walk, rng)
    # A proposal that misses part of the integrand can have tame weights, but its mean is too low.
    too_low = other.log_mean - own.log_mean > 3 * math.hypot(own.rel_error, other.rel_error)
    if too_low or other.ess > own.ess or (not safe and other.ess > _TAME * other.count):
        return Choice(walk, found.saddle)
    return found


def _pilot(proposal: Proposal, rng: np.random.Generator) -> Tally:
    tally = Tally()
    tally.add(*proposal.weighed(_PILOT, rng)[:2])
    return tally


def tilted(A: Array) -> Walk:
    refuse_slow_start("the tilt", len(A), tilt_seconds(len(A)))
    tilt = Tilt.of(A)
    return Walk(A, tilt, field_order(tilt))


def field_order(tilt: Tilt) -> Array:
    """The order in which to draw the fields. It is the sweep's, in which linked ones come close
    together.

    The links are taken as |N|, which does better here than |N|².
    """
    links = np.abs(tilt.covariance)
    root = np.sqrt(links.sum(axis=1))
    return np.asarray(best_order(links / np.outer(root, root))[0])


@dataclass(frozen=True, kw_only=True)
class ProposalSampler(Sampler):
    """Averages a proposal's weights. `advice` is added to any doubt that they raise."""

    proposal: Proposal
    advice: str = ""

    @classmethod
    def of(cls, proposal: Proposal, **options: Any) -> Sampler:
        def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
            return proposal.weighed(size, rng)[:2]

        return cls(draw, proposal=proposal, **options)

    def _weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        return self.proposal.weighed(size, rng)

    def _locator(self) -> Locate | None:
        return None if self.proposal.rotated else self.proposal.locate

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome = super().judge(tally, dof, wanted)
        own = (text + self.advice for text in outcome.doubts[len(self.doubts) :])
        return replace(outcome, doubts=(*self.doubts, *own), proposal=self.proposal.name)
