"""The schedule of an annealing on permutations, and one chain along it."""

import math
from typing import Any, NamedTuple

import numpy as np

from mcbe._permutations.worm import Tables, anneal
from mcbe._support.chain_random import new_stream
from mcbe._support.checks import Array, MethodError

MAX_LINKS = 10**8
STEP_SECONDS = 1e-8
# The chain starts where Σ (t A_ik)² is this, and the pairs give W to 3e-7.
_START = 1e-4
_KNOTS, _PROBES = 24, 10


class Schedule(NamedTuple):
    """Between neighbouring `log_t` a chain spends the `share` of its worms.

    `log_start` is ln W at the first, and `length` the mean number of steps in a worm.
    """

    tables: Tables
    log_t: Array
    share: Array
    length: float
    log_start: float

    @classmethod
    def of(cls, A: Any, rng: np.random.Generator) -> "Schedule":
        """A short run finds how m fluctuates, and what a worm costs, at each t.

        The variance of the log-weight is least with worms in proportion to √(fluctuation/cost).
        """
        from scipy import sparse

        diagonal, n = A.diagonal(), A.shape[0]
        if (
            diagonal.min() <= 0
            or (A.nnz if sparse.issparse(A) else np.count_nonzero(A)) > MAX_LINKS
        ):
            raise MethodError(
                f"annealed needs a positive diagonal, and at most {MAX_LINKS:,} entries that are "
                "not zero; use method='sweep' or 'importance'"
            )
        links, scale = sparse.csr_array(A, copy=True), diagonal**-0.5
        links.setdiag(0.0)
        links.eliminate_zeros()
        links.data *= scale[links.indices] * scale.repeat(np.diff(links.indptr))
        tables, squares = Tables.of(links), float(links.data @ links.data)
        first = min(math.sqrt(_START / squares), 0.5)
        # Even in t until the typical row leaves its own column, and then in ln t.
        bend = 1 / max(float(np.mean(tables.sums)), 1.0)
        knots = np.log(bend * np.expm1(np.linspace(0, math.log1p(1 / bend), _KNOTS + 1)[1:]))
        knots = knots[knots > math.log(1.5 * first)]
        log_t = np.concatenate([np.linspace(math.log(first), knots[0], 6)[:-1], knots])
        holder, stream = np.arange(n, dtype=np.uint16), new_stream(rng)
        worms, spread, steps = max(n, 128), [], []
        for t in np.exp(log_t[1:]).tolist():
            runs = [
                anneal(tables, holder, t, 0.0, i * worms, worms, stream) for i in range(_PROBES)
            ]
            sums, taken = zip(*runs[2:], strict=True)
            pairs = min(2 * t * t * squares, 1.0) * n / worms  # too rare to be seen at small t
            spread.append(max(float(np.var(sums)) / worms**2, pairs))
            steps.append(max(float(np.mean(taken)) / worms, 1.0))
        smooth = np.convolve(np.pad(spread, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        share = np.diff(log_t) * np.sqrt(np.minimum(smooth, 3 * np.array(spread)) / steps)
        share /= share.sum()
        log_start = float(np.log(diagonal).sum()) + first**2 * squares / 2
        return cls(tables, log_t, share, float(share @ steps), log_start)

    def seconds(self, passes: float) -> float:
        """Roughly what a chain of this many worms for each particle takes."""
        return 1e-4 + STEP_SECONDS * self.length * passes * len(self.tables.sums)

    def run(self, passes: float, stream: Array) -> tuple[float, Array]:
        """One chain's log-weight, whose exponential has the mean W; and its last permutation."""
        n = len(self.tables.sums)
        holder, log_weight, done = np.arange(n, dtype=np.uint16), self.log_start, 0
        stages = zip(
            self.log_t.tolist(), np.diff(self.log_t).tolist(), self.share.tolist(), strict=False
        )
        for start, rise, share in stages:
            worms = math.ceil(share * passes * n)
            total, _ = anneal(
                self.tables, holder, math.exp(start), rise / worms, done, worms, stream
            )
            log_weight, done = log_weight + total * rise / worms, done + worms
        return log_weight, holder
