"""Whether the errors of `correlate` and `tune` cover, over many independent samples."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import ROOT, options, size, table

import mcbe

sys.path.append(str(ROOT / "tests"))
from samples import gas, pairs_with

HEADER = ["", "pulls", "mean", "width", "within 68%", "within 95%"]
HBAR_C = 0.1973269804


def events(rng, count, spread):
    sizes = rng.integers(2, 9, count)
    columns = dict(zip(["px", "py", "pz"], rng.normal(0, spread, (3, sizes.sum())), strict=True))
    return list(
        mcbe.read_events(
            columns | {"pdg": [211] * sizes.sum(), "event": np.arange(count).repeat(sizes)}
        )
    )


def references(spread, seed):
    """λ, R and each bin, with their errors; and whether a long tail is warned of."""
    rng = np.random.default_rng([1997, seed])
    sample, shape = events(rng, 3000, spread), {"normalise": "multiplicity", "rng": rng}
    weights, chosen = mcbe.weigh(sample, 0.2, **shape), mcbe.unweight(sample, 0.2, **shape)
    results = [
        mcbe.correlate(sample, weights, bins=12),
        mcbe.correlate(chosen, reference=sample, bins=12),
    ]
    results.append(mcbe.correlate(chosen, bins=12))
    found = np.full((3, 2, 14), np.nan)
    for row, r in zip(found, results, strict=True):
        row[:, 2:] = r.value, r.error
        if r.fit:
            row[:, :2] = [r.fit.strength, r.fit.radius], [r.fit.strength_error, r.fit.radius_error]
    return found, "long tail" in str(results[0].warnings)


def shapes(seed):
    """Pulls of the three fits, whether they are valid, and whether a wrong shape is."""

    def levy(alpha, radius):
        return lambda out, side, long, q: 1 + 0.8 * np.exp(-((q * radius / HBAR_C) ** alpha))

    def fitted(shape, stream, count=50_000, spreads=(0.1,), **more):
        sample, plain = pairs_with(shape, count, [seed, stream], spreads)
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
    truths = [(f, "strength", 0.8) for f in (a, b, c)]
    truths += [(a, "radius", 1.5), (b, "radius", 3), (b, "alpha", 1.3)]
    pulls = [(getattr(f, k) - x) / getattr(f, f"{k}_error") if f else np.nan for f, k, x in truths]
    radii = np.subtract(c.radii, [2, 1, 1.5]) / c.radii_error if c else [np.nan] * 3
    return [*pulls, *radii, *(bool(f and f.valid) for f in (a, b, c, wrong))]


def closure(seed):
    others, chain = gas(5000, 10, [seed, 0]), {"steps": 16, "jobs": 1, "rng": seed}
    data = mcbe.correlate(
        mcbe.symmetrise(others, 0.13, strength=0.6, **chain), reference=others, q_max=0.4, bins=12
    )
    result = mcbe.tune(
        gas(5000, 10, [seed, 1]), data, fit_range=(0.03, 0.4), **chain | {"rng": seed + 10**6}
    )
    return (result.sigma - 0.13) / result.sigma_error, (
        result.strength - 0.6
    ) / result.strength_error


def describe(name, z):
    z = z[np.isfinite(z)]
    return [
        name,
        len(z),
        f"{z.mean():+.2f}",
        f"{z.std():.2f}",
        *(f"{np.mean(np.abs(z) < k):.1%}" for k in (1, 1.96)),
    ]


def coverage(pool, spread):
    found, warned = zip(*pool.map(partial(references, spread), range(size(300, 4))), strict=True)
    print(f"momenta of spread {spread} GeV: {np.mean(warned):.0%} of the samples get the warning")
    rows, names = [], ["weighted", "unweighted", "mixed"]
    for name, (values, errors) in zip(names, np.transpose(found, (1, 2, 0, 3)), strict=True):
        z = (values - np.nanmean(values, axis=0)) / errors
        parts = ("λ", z[:, 0]), ("R", z[:, 1]), ("bins", z[:, 2:].ravel())
        rows += [describe(f"{name}: {k}", x) for k, x in parts]
        print(name, "95% by bin:", np.round(np.mean(np.abs(z[:, 2:]) < 1.96, axis=0), 2))
    print(table(HEADER, rows), flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(options.jobs) as pool:
        coverage(pool, 0.4), coverage(pool, 0.25)
        found = np.array(list(pool.map(shapes, range(size(80, 2)))))
        names = [
            "Gaussian λ",
            "Lévy λ",
            "3-d λ",
            "Gaussian R",
            "Lévy R",
            "Lévy α",
            "R out",
            "R side",
            "R long",
        ]
        print(table(HEADER, [describe(name, z) for name, z in zip(names, found.T, strict=False)]))
        print(
            "valid: Gaussian {:.1%}, Lévy {:.1%}, 3-d {:.1%}, a wrong shape {:.1%}".format(
                *found[:, -4:].mean(axis=0)
            ),
            flush=True,
        )
        found = np.array(list(pool.map(closure, range(size(30, 2)))))
        print(
            table(
                HEADER,
                [describe(f"tune: {name}", z) for name, z in zip("σλ", found.T, strict=True)],
            )
        )
