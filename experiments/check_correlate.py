"""Whether the errors of `correlate` cover, over many independent samples."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import ROOT, options, size, table

import mcbe

sys.path.append(str(ROOT / "tests"))
from samples import pairs_with

HEADER = ["", "warned", "pulls", "mean", "width", "within 68%", "within 95%", "95%, of all"]
HBAR_C = 0.1973269804
LEVY = {"strength": 0.8, "radius": 3, "alpha": 1.3}


def events(rng, count, spread):
    sizes = rng.integers(2, 9, count)
    columns = dict(zip(["px", "py", "pz"], rng.normal(0, spread, (3, sizes.sum())), strict=True))
    return list(
        mcbe.read_events(
            columns | {"pdg": [211] * sizes.sum(), "event": np.arange(count).repeat(sizes)}
        )
    )


def references(spread, seed):
    """By reference: λ, R and each bin; their errors; and whether there is a warning."""
    rng = np.random.default_rng([options.seed, seed])
    sample, shape = events(rng, 3000, spread), {"normalise": "multiplicity", "rng": rng}
    weights, chosen = mcbe.weigh(sample, 0.2, **shape), mcbe.unweight(sample, 0.2, **shape)
    results = [
        mcbe.correlate(sample, weights, bins=12),
        mcbe.correlate(chosen, reference=sample, bins=12),
        mcbe.correlate(chosen, bins=12),
    ]
    found = np.full((3, 3, 14), np.nan)
    for row, r in zip(found, results, strict=True):
        row[:2, 2:], row[2] = (r.value, r.error), bool(r.warnings)
        if r.fit:
            row[:2, :2] = [r.fit.strength, r.fit.radius], [r.fit.strength_error, r.fit.radius_error]
    return found


def levy(alpha, radius):
    return lambda out, side, long, q: 1 + 0.8 * np.exp(-((q * radius / HBAR_C) ** alpha))


def large_levy(seed):
    """The pulls of a Lévy fit to enough pairs for it to be nearly linear, and whether it warns."""
    sample, plain = pairs_with(levy(1.3, 3), 400_000, [options.seed, seed, 5], (0.01, 0.04, 0.16))
    fit = mcbe.correlate(sample, reference=plain, q_max=0.7, bins=70, alpha="free").fit
    pulls = [(getattr(fit, k) - x) / getattr(fit, f"{k}_error") for k, x in LEVY.items()]
    return pulls, [bool(fit.warnings)] * 3


def shapes(seed):
    """Pulls of four fits, whether each has a warning, and whether a wrong shape is valid."""

    def fitted(shape, stream, count=50_000, spreads=(0.1,), **more):
        sample, plain = pairs_with(shape, count, [options.seed, seed, stream], spreads)
        return mcbe.correlate(sample, reference=plain, **more).fit

    a, b = (
        fitted(levy(2, 1.5), 0, q_max=0.7),
        fitted(levy(1.3, 3), 1, 120_000, (0.04, 0.16), q_max=0.7, bins=70, alpha="free"),
    )
    c = fitted(
        lambda o, s, k, q: 1 + 0.8 * np.exp(-((2 * o) ** 2 + s**2 + (1.5 * k) ** 2) / HBAR_C**2),
        2,
        metric="out-side-long",
        bins=10,
    )
    wrong = fitted(lambda o, s, k, q: 1 + np.exp(-q / 0.3) * np.cos(q / 0.06) ** 2, 3, q_max=0.7)
    small = fitted(levy(1.3, 3), 4, 30_000, (0.03, 0.12), q_max=0.5, bins=50, alpha="free")
    truths = [(a, "strength", 0.8), (a, "radius", 1.5), (c, "strength", 0.8)]
    truths += [(f, *pair) for f in (b, small) for pair in LEVY.items()]
    pulls = [(getattr(f, k) - x) / getattr(f, f"{k}_error") if f else np.nan for f, k, x in truths]
    pulls += list(np.subtract(c.radii, [2, 1, 1.5]) / c.radii_error) if c else [np.nan] * 3
    warned = [not f or bool(f.warnings) for f in [*(f for f, *_ in truths), c, c, c]]
    return pulls, warned, bool(wrong and wrong.valid)


def describe(name, pulls, warned):
    z, every = pulls[~warned & np.isfinite(pulls)], pulls[np.isfinite(pulls)]
    row, overall = [name, f"{warned.mean():.0%}", len(z)], f"{np.mean(np.abs(every) < 1.96):.1%}"
    if not len(z):
        return [*row, *"----", overall]
    shares = (f"{np.mean(np.abs(z) < k):.1%}" for k in (1, 1.96))
    return [*row, f"{z.mean():+.2f}", f"{z.std():.2f}", *shares, overall]


def large_levy_rows(pool):
    pulls, warned = np.transpose(list(pool.map(large_levy, range(size(150, 2)))), (1, 2, 0))
    return list(map(describe, [f"large Lévy {x}" for x in "λRα"], pulls, warned > 0))


def coverage(pool, spread):
    found, rows = list(pool.map(partial(references, spread), range(size(200, 4)))), []
    names = "weighted", "unweighted", "mixed"
    for name, (values, errors, warned) in zip(names, np.moveaxis(found, 0, 2), strict=True):
        z = (values - np.nanmean(values, axis=0)) / errors
        parts = {
            "λ": slice(0, 1),
            "R": slice(1, 2),
            "lowest bins": slice(2, 4),
            "other bins": slice(4, None),
        }
        rows += [describe(f"{name}: {k}", z[:, i], warned[:, i] > 0) for k, i in parts.items()]
    print(f"momenta of spread {spread} GeV", table(HEADER, rows), sep="\n", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(options.jobs) as pool:
        pulls, warned, fooled = map(
            np.array, zip(*pool.map(shapes, range(size(120, 2))), strict=True)
        )
        names = ["Gaussian λ", "Gaussian R", "3-d λ"]
        names += [f"{kind} {x}" for kind in ("Lévy", "small Lévy") for x in "λRα"]
        names += ["R out", "R side", "R long"]
        print(table(HEADER, [*map(describe, names, pulls.T, warned.T), *large_levy_rows(pool)]))
        print(f"{fooled.sum()} of {len(fooled)} fits to a wrong shape are valid", flush=True)
        coverage(pool, 0.45), coverage(pool, 0.28)
