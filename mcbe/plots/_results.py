"""Naming the results that a plot shows, and choosing the one to measure them against."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from mcbe._estimate.result import Estimate

Results: TypeAlias = Estimate | Iterable[Estimate] | Mapping[Any, Estimate]


def named(results: Results) -> dict[str, Estimate]:
    """Label results by their keys, or by their methods and whatever tells those apart."""
    if isinstance(results, Mapping):
        found = {str(label): result for label, result in results.items()}
    else:
        listed = [results] if isinstance(results, Estimate) else list(results)
        labels = [_label(result, listed) for result in listed]
        total, seen, found = Counter(labels), Counter[str](), {}
        for label, result in zip(labels, listed, strict=True):
            seen[label] += 1
            found[f"{label} #{seen[label]}" if total[label] > 1 else label] = result
    if not found:
        raise ValueError("there are no results to plot")
    return found


def _label(result: Estimate, everything: list[Estimate]) -> str:
    kin = [other for other in everything if other.method == result.method]
    details = [
        getattr(result, name)
        for name in ("sampler", "proposal")
        if getattr(result, name) and len({getattr(other, name) for other in kin}) > 1
    ]
    return f"{result.method} ({', '.join(details)})" if details else result.method


def best(results: dict[str, Estimate]) -> str:
    """The label of the result to measure the others against: reliable, with the smallest error."""

    def rank(label: str) -> tuple[bool, bool, float]:
        result = results[label]
        return not result.reliable, result.rel_error is None, result.rel_error or 0

    return min(results, key=rank)
