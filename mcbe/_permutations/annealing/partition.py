"""Cutting a matrix into groups of limited size that hold most of its strong links.

Groups merge in pairs, level by level, and then parts move between them, from the coarsest level
to single particles (Karypis and Kumar, SIAM J. Sci. Comput. 20, 359).
"""

from typing import Any

import numpy as np

from mcbe._permutations.costs import preparing_seconds
from mcbe._support.checks import Array
from mcbe._support.jit import kernel
from mcbe._support.stopping import checkpoint


def partition(links: Any, most: int) -> Array:
    """A label for each particle, given symmetric weights in compressed rows."""
    from scipy import sparse

    levels, sizes = [], np.ones(links.shape[0], np.int64)
    seconds = preparing_seconds(links.nnz)
    while True:
        checkpoint(seconds)
        pairs = sparse.triu(links, 1, "coo")
        order = np.argsort(-pairs.data / (sizes[pairs.row] * sizes[pairs.col]), kind="stable")
        label = _match(np.stack([pairs.row[order], pairs.col[order]], 1, dtype=int), sizes, most)
        if label.max() + 1 == len(label):
            break
        levels.append((links, sizes, label))
        member = sparse.csr_array((np.ones(len(label)), (np.arange(len(label)), label)))
        links, sizes = (member.T @ links @ member).tocsr(), np.bincount(label, sizes).astype(int)
    for links, sizes, finer in levels[::-1]:
        checkpoint(seconds)
        label = label[finer]
        _refine(links.indptr.astype(int), links.indices.astype(int), links.data, sizes, most, label)
    return label


@kernel
def _match(pairs: Array, sizes: Array, most: int) -> Array:
    """Join free partners, best first. Few join at once, so that poor pairs wait for better ones."""
    label, count = np.full(len(sizes), -1), 0
    for a, b in pairs:
        if label[a] < 0 and label[b] < 0 and sizes[a] + sizes[b] <= most:
            label[a] = label[b] = count
            count += 1
            if 8 * count > len(sizes):
                break
    for a in range(len(sizes)):
        if label[a] < 0:
            label[a], count = count, count + 1
    return label


@kernel
def _refine(
    start: Array, other: Array, weight: Array, sizes: Array, most: int, label: Array
) -> None:
    """Move each part to the group that it has most weight in, if there is room."""
    filled, pull = np.zeros(len(label), np.int64), np.zeros(len(label))
    for a in range(len(label)):
        filled[label[a]] += sizes[a]
    for _ in range(2):
        for a in range(len(label)):
            best = label[a]
            for k in range(start[a], start[a + 1]):
                pull[label[other[k]]] += weight[k] if other[k] != a else 0.0
            for b in other[start[a] : start[a + 1]]:
                if pull[label[b]] > pull[best] and filled[label[b]] + sizes[a] <= most:
                    best = label[b]
            for b in other[start[a] : start[a + 1]]:
                pull[label[b]] = 0.0
            filled[label[a]] -= sizes[a]
            filled[best] += sizes[a]
            label[a] = best
