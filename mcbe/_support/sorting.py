"""Sorting inside kernels, without allocating."""

from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel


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


@inner_kernel
def sort_together(keys: Array, values: Array) -> None:
    """Shell's sort, in place. NumPy's takes Numba several seconds to compile."""
    gap = len(keys)
    while gap > 1:
        gap = max(gap * 4 // 9, 1) if gap > 4 else 1
        for i in range(gap, len(keys)):
            key, value, place = keys[i], values[i], i
            while place >= gap and keys[place - gap] > key:
                keys[place], values[place] = keys[place - gap], values[place - gap]
                place -= gap
            keys[place], values[place] = key, value
