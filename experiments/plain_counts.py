"""Pairs and triplets counted plainly, to judge `symmetrise` with no code of its own."""

import numba
import numpy as np

K_EDGES = np.array([0.2, 0.4, 0.8, 1.6])


def bosons(events, codes):
    """The momenta that Pythia would symmetrise, with their codes and each event's first row."""
    keep = [
        np.isin(e.pdg, codes) & (True if e.ancestor_width is None else e.ancestor_width > 0.02)
        for e in events
    ]
    p = np.concatenate([e.momenta[rows] for e, rows in zip(events, keep, strict=True)])
    pdg = np.concatenate([e.pdg[rows] for e, rows in zip(events, keep, strict=True)])
    return p, pdg, np.cumsum([0, *(rows.sum() for rows in keep)])


@numba.njit(cache=True)
def q2(p, i, j):
    space = (p[i, 0] - p[j, 0]) ** 2 + (p[i, 1] - p[j, 1]) ** 2 + (p[i, 2] - p[j, 2]) ** 2
    return max(space - (p[i, 3] - p[j, 3]) ** 2, 0.0)


@numba.njit(cache=True)
def like_pairs(p, pdg, starts, sigma, alpha, strength, beam):
    """By event and range of k, the pairs with Q < σ and their Σ (1 + λA²)."""
    out = np.zeros((2, len(starts) - 1, 5))
    for e in range(len(starts) - 1):
        for i in range(starts[e], starts[e + 1]):
            for j in range(starts[e], i):
                if pdg[i] == pdg[j] and q2(p, i, j) < sigma**2:
                    k = np.sqrt(((p[i] + p[j])[: 2 if beam else 3] ** 2).sum()) / 2
                    peak = np.exp(-((q2(p, i, j) / sigma**2) ** (alpha / 2)))
                    out[0, e, np.searchsorted(K_EDGES, k)] += 1
                    out[1, e, np.searchsorted(K_EDGES, k)] += 1 + strength * peak
    return out


@numba.njit(cache=True)
def unlike_pairs(p, pdg, starts, width, bins):
    out = np.zeros((len(starts) - 1, bins))
    for e in range(len(starts) - 1):
        for i in range(starts[e], starts[e + 1]):
            for j in range(starts[e], i):
                if pdg[i] == -pdg[j] and q2(p, i, j) < (width * bins) ** 2:
                    out[e, int(np.sqrt(q2(p, i, j)) / width)] += 1
    return out


@numba.njit(cache=True)
def triplets(p, pdg, starts, sigma, alpha, strength, edges):
    """By event and bin of Q₃/σ, the like triplets and the sum of their 3 × 3 permanents."""
    out, most = np.zeros((2, len(starts) - 1, len(edges))), (sigma * edges[-1]) ** 2
    for e in range(len(starts) - 1):
        for i in range(starts[e], starts[e + 1]):
            for j in range(starts[e], i):
                if pdg[i] != pdg[j] or q2(p, i, j) >= most:
                    continue
                for k in range(starts[e], j):
                    x, y, z = q2(p, i, j), q2(p, i, k), q2(p, j, k)
                    if pdg[k] == pdg[i] and x + y + z < most:
                        squares = np.array([x, y, z]) / sigma**2
                        a = np.sqrt(strength) * np.exp(-0.5 * squares ** (alpha / 2))
                        place = np.searchsorted(edges, np.sqrt(squares.sum()))
                        out[0, e, place] += 1
                        out[1, e, place] += 1 + (a**2).sum() + 2 * a.prod()
    return out


def excess(new, expected, unit):
    """Σ (new − expected) / Σ unit, and its error from whole events."""
    total = np.where(unit.sum(axis=0) > 0, unit.sum(axis=0), np.nan)
    return (new - expected).sum(axis=0) / total, np.sqrt(
        ((new - expected) ** 2).sum(axis=0)
    ) / total


def flowing(count, n=900, v2=0.1):
    """n pions of each charge within |y| < 1, nucleons and two spectators. Ψ₂ is 0."""
    import mcbe

    rng, events = np.random.default_rng(n), []
    pdg = np.repeat([211, -211, 111, 2112], [n, n, n, n // 2])
    mass = np.repeat([0.13957, 0.13957, 0.13498, 0.93957], [n, n, n, n // 2])
    spectators = [[0, 0, pz, np.hypot(pz, 0.938)] for pz in (-5000, 5000)]
    grid = np.linspace(0, 2 * np.pi, 2000)
    for _ in range(count):
        pt, y = rng.gamma(2, 0.25, len(pdg)), rng.uniform(-1, 1, len(pdg))
        phi = np.interp(rng.uniform(0, 2 * np.pi, len(pdg)), grid + v2 * np.sin(2 * grid), grid)
        mt = np.hypot(pt, mass)
        p = [pt * np.cos(phi), pt * np.sin(phi), mt * np.sinh(y), mt * np.cosh(y)]
        events.append(mcbe.Event([*pdg, 2212, 2212], np.vstack([np.column_stack(p), spectators])))
    return events
