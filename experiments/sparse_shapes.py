"""Stars, trees and other sparse matrices, with exact permanents that owe nothing to mcbe."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np


def log_permanent(A):
    """ln per A by eliminating one particle at a time, which is quick on any tree-like graph.

    A factor maps sets of used rows and columns, as bits, to weights. Each link starts as one. A
    particle leaves when its factors are multiplied, and only the terms that use its row and its
    column are kept.
    """
    factors = [
        ({i, k}, {0: 1, 1 << 2 * i | 2 << 2 * k: Decimal(A[i, k])})  # Decimals do not overflow.
        for i, k in np.argwhere(A).tolist()
    ]
    neighbours = {i: set(np.flatnonzero(row).tolist()) for i, row in enumerate(A)}
    while neighbours:
        i = min(neighbours, key=lambda i: len(neighbours[i]))
        near, product, both = neighbours.pop(i) - {i}, {0: 1}, 3 << 2 * i
        for k in near:
            neighbours[k] = (neighbours[k] | near) - {i}
        for terms in (terms for members, terms in factors if i in members):
            earlier, product = product, {}
            for used, weight in earlier.items():
                for more, factor in terms.items():
                    if not used & more:
                        product[used | more] = product.get(used | more, 0) + weight * factor
        product = {used ^ both: weight for used, weight in product.items() if used & both == both}
        factors = [*(factor for factor in factors if i not in factor[0]), (near, product)]
    return float(sum(terms[0].ln() for _, terms in factors))


def star_on_background(n, c, b):
    """A star whose leaves are all linked by b, and its ln W from a sum in whole numbers."""
    A = np.full((n, n), b)
    A[0], A[:, 0] = c, c
    np.fill_diagonal(A, 1.0)
    b, m = Fraction(b), n - 1

    def leaves(size, diagonal):
        """The permanent of `size` rows of b's, of which `diagonal` have a 1 in its place."""
        terms = range(diagonal + 1)
        return sum(
            math.comb(diagonal, j) * (1 - b) ** j * math.factorial(size - j) * b ** (size - j)
            for j in terms
        )

    through_hub = m * leaves(m - 1, m - 1) + m * (m - 1) * leaves(m - 1, m - 2)
    W = leaves(m, m) + Fraction(c) ** 2 * through_hub
    return A, math.log(W.numerator) - math.log(W.denominator)


def _star(n, rng):
    return [(0, i) for i in range(1, n)]


def _tree(n, rng):
    return [(rng.integers(i), i) for i in range(1, n)]


def _hubs(n, rng):
    """Two or three centres that share all the leaves."""
    hubs = rng.integers(2, 4)
    return [(hub, i) for hub in range(hubs) for i in range(hubs, n)]


def _windmill(n, rng):
    """Small cliques that meet in one centre."""
    size = rng.integers(2, 4)
    blades = [(k, i) for i in range(1, n) for k in range(i - (i - 1) % size, i)]
    return _star(n, rng) + blades


def _stars_in_a_ring(n, rng):
    hubs = rng.integers(3, 7)
    return [(i, (i + 1) % hubs) for i in range(hubs)] + [(i % hubs, i) for i in range(hubs, n)]


def _preferential(n, rng):
    """A tree whose new leaves favour crowded particles, and three links more."""
    links = [(0, 1)]
    for i in range(2, n):
        links.append((rng.choice(np.ravel(links)), i))
    return links + [rng.choice(n, 2, replace=False) for _ in range(3)]


def _wheel(n, rng):
    return _star(n, rng) + [(i, i % (n - 1) + 1) for i in range(1, n)]


def _spider(n, rng):
    """Legs of two to four particles."""
    length = rng.integers(2, 5)
    return [(i - 1 if (i - 1) % length else 0, i) for i in range(1, n)]


def _cactus(n, rng):
    """Rings of three to five, each hung on one of the first particles."""
    links, size = [], 1
    while size < n:
        ring = [rng.integers(min(size, 4)), *range(size, min(size + rng.integers(2, 5), n))]
        links += zip(ring, [*ring[1:], ring[0]], strict=True)
        size = ring[-1] + 1
    return links


def _ladder(n, rng):
    return [(i - 2, i) for i in range(2, n)] + [(i - 1, i) for i in range(1, n, 2)]


def _theta(n, rng):
    """Many paths of two particles between two centres."""
    return [(i % 2, i) for i in range(2, n)] + [(i - 1, i) for i in range(3, n, 2)]


def _binary_tree(n, rng):
    return [((i - 1) // 2, i) for i in range(1, n)]


def _stacked_triangles(n, rng):
    """Each new particle joins both ends of an earlier link."""
    links = [(0, 1)]
    for i in range(2, n):
        links += [(end, i) for end in links[rng.integers(len(links))]]
    return links


def _fans(n, rng):
    """A centre that is linked to every particle of several paths."""
    return _star(n, rng) + [(i - 1, i) for i in range(2, n) if rng.random() > 0.15]


def _caterpillar(n, rng):
    """A path, with leaves on some of its particles."""
    spine = rng.integers(4, 16)
    return [(i - 1 if i < spine else rng.integers(spine), i) for i in range(1, n)]


GRAPHS = {
    "star": _star,
    "tree": _tree,
    "shared leaves": _hubs,
    "windmill": _windmill,
    "ring of stars": _stars_in_a_ring,
    "preferential": _preferential,
    "wheel": _wheel,
    "spider": _spider,
    "cactus": _cactus,
    "ladder": _ladder,
    "theta": _theta,
    "binary tree": _binary_tree,
    "stacked triangles": _stacked_triangles,
    "fans": _fans,
    "caterpillar": _caterpillar,
}
SHAPES = [*GRAPHS, "star on a background"]


def draw(shape, rng):
    """A matrix of this shape with 30 to 150 particles and links from 0.05 to 10, and its ln W.

    In half of them the links differ, and in half the particles are shuffled.
    """
    n, c = int(rng.integers(30, 151)), math.exp(rng.uniform(math.log(0.05), math.log(10)))
    if shape in GRAPHS:
        A, spread = np.eye(n), rng.integers(2)
        for i, k in GRAPHS[shape](n, rng):
            A[i, k] = A[k, i] = c * math.exp(spread * rng.normal())
        log_value = log_permanent(A)
    else:
        A, log_value = star_on_background(n, c, 2.0 ** -rng.integers(7, 20))
    order = rng.permutation(n) if rng.integers(2) else np.arange(n)
    return A[np.ix_(order, order)], log_value
