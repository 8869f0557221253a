"""Whether the errors of `tune` cover, on samples that the model itself made.

Each case draws σ, λ and α from the whole range that `tune` searches, and tunes on other events:
σ and λ at the true α, or all three. The events are a gas of π⁺ and π⁻, as wide as the peak needs
for about a third of them to move.
"""

import itertools
import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import ROOT, options, size, table

import mcbe

sys.path.append(str(ROOT / "tests"))
from samples import gas

KINDS = list(itertools.product(["global", "local"], ["correlation", "delta"]))
NAMES = "sigma", "strength", "alpha"
EVENTS, EACH = size(5000, 300), 12
GIVEN, FREE = size(100, 4), size(20, 4)
# The global model always says this of a dense gas. It is no doubt about that model's errors.
SIDE_EFFECT = "the bosons' mean momentum changed"


def charged_gas(scale, rng):
    codes = np.repeat([211, -211, 2212], [EACH, EACH, 4])
    return [mcbe.Event(codes, event.momenta) for event in gas(EVENTS, 2 * EACH, rng, scale)]


def spread_for(sigma, alpha, rng):
    """The spread of momenta at which a boson's partners have ΣA² = 0.4."""
    for scale in sigma * 1.15 ** np.arange(60):
        (event,) = gas(1, 400, rng, scale)
        A = mcbe.correlation_matrix(event.momenta[:400], sigma, metric="invariant", alpha=alpha)
        if ((A**2).sum() - 400) / 400**2 * EACH < 0.4:
            break
    return scale


def closure(case):
    """The pulls of σ, λ and α, and the warnings. α is free from case `GIVEN` on."""
    rng, (model, observable) = np.random.default_rng([options.seed, case]), KINDS[case % len(KINDS)]
    truth = 0.02 * 30 ** rng.random(), rng.uniform(0.05, 1), rng.uniform(0.5, 2)
    (sigma, strength, alpha), scale = truth, spread_for(truth[0], truth[2], rng)
    shared = {"model": model, "species": (211, -211), "steps": 12, "jobs": 1, "rng": rng}
    events = charged_gas(scale, rng)
    moved = mcbe.symmetrise(events, sigma, strength=strength, alpha=alpha, **shared)
    reach = sigma * min(math.log(300) ** (1 / alpha), 10)
    reference = events if observable == "correlation" else None
    data = mcbe.correlate(moved, reference=reference, observable=observable, q_max=reach, bins=20)
    rows = np.column_stack([data.edges[:-1], data.edges[1:], data.value, data.error])
    # As in a measurement, bins with a handful of pairs are left out.
    rows = rows[np.argmax(data.pairs.values() > 5 * np.sqrt(data.pairs.variances())) :]
    shared |= {"observable": observable, "alpha": alpha if case < GIVEN else "free"}
    found = mcbe.tune(charged_gas(scale, rng), rows, **shared)
    errors = [getattr(found, f"{name}_error") or math.nan for name in NAMES]
    pulls = (np.array([getattr(found, name) for name in NAMES]) - truth) / errors
    numbers, short = (
        (np.round(x, 3) for x in (truth, errors, pulls)),
        [w[:40] for w in found.warnings],
    )
    print(case, model, observable, *numbers, short, file=sys.stderr, flush=True)
    excused = model == "global"
    return pulls, [text for text in found.warnings if not (excused and SIDE_EFFECT in text)]


def describe(name, results):
    trusted = np.array([not said for _, said in results])
    pulls = np.abs([z for z, _ in results])
    own, others = (x[np.isfinite(x)] for x in (pulls[trusted], pulls[~trusted]))
    covered = (f"{np.mean(x < 1.96):.1%} of {len(x)}" if len(x) else "-" for x in (own, others))
    return [name, len(results), f"{1 - trusted.mean():.0%}", *covered, float(own.max(initial=0))]


if __name__ == "__main__":
    with ProcessPoolExecutor(options.jobs) as pool:
        results = list(pool.map(closure, range(GIVEN + FREE)))
    given = results[:GIVEN]
    rows = [describe(", ".join(kind), given[i :: len(KINDS)]) for i, kind in enumerate(KINDS)]
    for model in "global", "local":
        cases = (i for i in range(GIVEN, GIVEN + FREE) if KINDS[i % len(KINDS)][0] == model)
        rows.append(describe(f"{model}, α free", [results[i] for i in cases]))
    header = ["", "tunes", "warned", "covered", "covered, of the warned", "largest unwarned pull"]
    print(table(header, rows))
