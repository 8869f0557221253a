"""Sorting inside kernels, without allocating."""

from mcbe._support.checks import Array
from mcbe._support.jit import inline


@inline
def counting_sort(keys: Array, ends: Array, order: Array) -> None:
    """A stable order of keys below len(ends) − 1. Key k's items stop before `ends[k]`."""
    ends[:] = 0
    for key in keys:
        ends[key + 1] += 1
    for key in range(len(ends) - 1):
        ends[key + 1] += ends[key]
    for i in range(len(keys)):
        order[ends[keys[i]]] = i
        ends[keys[i]] += 1
