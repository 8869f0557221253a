"""Whether the errors of `correlate` and `tune` cover, over many independent samples."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import ROOT, options, size, table

import mcbe

sys.path.append(str(ROOT / "tests"))
from samples import gas, pairs_with

HBAR_C = 0.1973269804


def events(rng, count):
    sizes = rng.integers(2, 9, count)
    columns = dict(zip(["px", "py", "pz"], rng.normal(0, 0.25, (3, sizes.sum())), strict=True))
    return list(
        mcbe.read_events(
            columns | {"pdg": [211] * sizes.sum(), "event": np.arange(count).repeat(sizes)}
        )
    )


def references(seed):
    """λ, R and each bin, with their errors."""
    rng = np.random.default_rng([1997, seed])
    sample, shape = events(rng, 3000), {"normalise": "multiplicity", "rng": rng}
    weights, chosen = mcbe.weigh(sample, 0.2, **shape), mcbe.unweight(sample, 0.2, **shape)
    results = [
        mcbe.correlate(sample, weights, bins=12),
        mcbe.correlate(chosen, reference=sample, bins=12),
    ]
    results.append(mcbe.correlate(chosen, bins=12))
    missing = [[np.nan] * 14] * 2
    return [
        [
            [r.fit.strength, r.fit.radius, *r.value],
            [r.fit.strength_error, r.fit.radius_error, *r.error],
        ]
        if r.fit
        else missing
        for r in results
    ]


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
    pulls = [(f.strength - 0.8) / f.strength_error for f in (a, b, c)]
    pulls += [(f.radius - r) / f.radius_error for f, r in ((a, 1.5), (b, 3))] + [
        (b.alpha - 1.3) / b.alpha_error
    ]
    return [
        *pulls,
        *np.subtract(c.radii, [2, 1, 1.5]) / c.radii_error,
        a.valid,
        b.valid,
        c.valid,
        bool(wrong and wrong.valid),
    ]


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


if __name__ == "__main__":
    header = ["", "pulls", "mean", "width", "within 68%", "within 95%"]
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = []
        found = np.array(list(pool.map(references, range(size(300, 4)))))
        for name, (values, errors) in zip(
            ["weighted", "unweighted", "mixed"], found.transpose(1, 2, 0, 3), strict=True
        ):
            z = (values - np.nanmean(values, axis=0)) / errors
            rows += [
                describe(f"{name}: {k}", x)
                for k, x in (("λ", z[:, 0]), ("R", z[:, 1]), ("bins", z[:, 2:].ravel()))
            ]
            print(name, "95% by bin:", np.round(np.mean(np.abs(z[:, 2:]) < 1.96, axis=0), 2))
        print(table(header, rows), flush=True)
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
        print(table(header, [describe(name, z) for name, z in zip(names, found.T, strict=False)]))
        print(
            "valid: Gaussian {:.1%}, Lévy {:.1%}, 3-d {:.1%}, a wrong shape {:.1%}".format(
                *found[:, -4:].mean(axis=0)
            ),
            flush=True,
        )
        found = np.array(list(pool.map(closure, range(size(30, 2)))))
        print(
            table(
                header,
                [describe(f"tune: {name}", z) for name, z in zip("σλ", found.T, strict=True)],
            )
        )
