"""Running several estimators on one matrix, and reporting as a table, JSON and a plot."""

import math
import textwrap
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from mcbe._cli import writing
from mcbe._estimate.driver import estimate, warm_up
from mcbe._estimate.result import Estimate, written
from mcbe._sampling.protocol import Estimator
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, MethodError, duration, recorded_seed
from mcbe.estimators._table import METHODS, resolve

_HEADER = ("method", "W", "error", "vs exact", "vs one-loop", "samples", "time", "ran", "verdict")
_FIELDS = (
    "log_value", "value", "sign", "rel_error", "reliable", "warnings", "samples", "seconds",
    "approximate", "ess", "pareto_k", "average_sign", "truncation_error", "error_is_bound",
    "proposal", "sampler",
)  # fmt: skip


class Report(NamedTuple):
    title: str
    n: int
    seed: int
    results: dict[str, Estimate]
    refusals: dict[str, str]

    def deviation(self, result: Estimate, name: str) -> float | None:
        """result/reference − 1, where the named method gave a reference."""
        reference = self.results.get(name)
        if reference is None or not reference.sign:
            return None
        log_ratio = min(result.log_value - reference.log_value, 700)
        return math.expm1(log_ratio) if result.sign == reference.sign else -math.exp(log_ratio) - 1


def estimators(names: list[str]) -> list[Estimator]:
    return [resolve(name) for name in dict.fromkeys(names or METHODS)]


def run(
    title: str, A: Array, methods: Iterable[Estimator], budget: dict[str, Any], rng: int | None
) -> Report:
    report = Report(title, len(A), recorded_seed(rng), {}, {})
    for method in methods:
        own = np.random.default_rng([report.seed, zlib.crc32(method.name.encode())])
        try:
            warm_up(A, method)
            report.results[method.name] = estimate(A, method, rng=own, **budget)
        except MethodError as error:
            report.refusals[method.name] = str(error)
    return report


def show(reports: list[Report], plot: Path | None, as_json: bool, several: bool = False) -> None:
    drawn = [report for report in reports if report.results] if plot else []
    if as_json:
        entries = [_as_dict(report) | {"plot": str(plot) if drawn else None} for report in reports]
        writing.echo_json(entries if several else entries[0])
    else:
        click.echo("\n\n".join(map(_table, reports)))
    if plot and drawn:
        _draw(drawn, plot)
        click.echo(f"\nWrote {plot}", err=as_json)


def _as_dict(report: Report) -> dict[str, Any]:
    results = [
        {"method": name}
        | {field: getattr(result, field) for field in _FIELDS}
        | {"from_exact": report.deviation(result, "exact")}
        | {"from_one_loop": report.deviation(result, "one-loop")}
        for name, result in report.results.items()
    ]
    head = stamp("comparison")
    return head | report._asdict() | {"results": results}


def _percent(value: float | None, sign: str = "+") -> str:
    if value is None:
        return "-"
    if value >= 9.995:
        return ">999%" if not sign else f"×{value + 1:.2g}" if value < 1e99 else ">×1e+99"
    if -1 <= value < -0.9:
        return f"×{value + 1:.2g}" if value + 1 > 1e-14 else "<×1e-14"
    return f"{float(f'{100 * value:.2g}'):{sign}g}%" if value else "0"


def _what_ran(result: Estimate) -> str:
    """The choices that a method made: its sampler and proposal, or for `auto` its methods."""
    if result.method == "auto":
        return ", ".join(dict.fromkeys(block.method for block in result.blocks)) or "-"
    return " + ".join(filter(None, [result.sampler, result.proposal])) or "-"


def _table(report: Report) -> str:
    rows: list[tuple[str, ...]] = [_HEADER]
    notes = []
    for name, result in report.results.items():
        verdict = (
            "exact" if result.rel_error == 0 else "approximate" if result.approximate else "ok"
        )
        verdict = "proven" if result.error_is_bound else verdict
        deviations = (_percent(report.deviation(result, other)) for other in ("exact", "one-loop"))
        rows.append(
            (
                name,
                written(result),
                _percent(result.rel_error, ""),
                *deviations,
                f"{result.samples:,}" if result.samples else "-",
                duration(result.seconds),
                _what_ran(result),
                verdict if result.reliable else "UNRELIABLE",
            )
        )
        if result.warnings:
            first, *more = result.warnings
            notes.append(f"{name}: {first}" + (f" [{len(more)} more in --json]" if more else ""))
    rows += [(name, *"-------", "cannot run") for name in report.refusals]
    notes += [f"{name}: {text}" for name, text in report.refusals.items()]
    if absent := [m for m in ("exact", "one-loop") if m not in report.results | report.refusals]:
        notes.append(f"To compare with {' and '.join(absent)}, add {','.join(absent)} to --method.")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
        for row in rows
    ]
    wrapped = [textwrap.fill(n, 100, initial_indent="  ", subsequent_indent="    ") for n in notes]
    return "\n".join([report.title, *lines, *wrapped])


def _draw(reports: list[Report], path: Path) -> None:
    """For each event, all results in rows, and below them how the integral's samplers converge."""
    from mcbe.plots import deviations, running
    from mcbe.plots._style import literal

    figure = writing.new_figure(max(5.5 * len(reports), 7), 8)
    for (upper, lower), report in zip(
        figure.subplots(2, len(reports), squeeze=False).T, reports, strict=True
    ):
        results = report.results
        deviations(results.values(), ax=upper)
        upper.set_title(literal(textwrap.fill(report.title, 70)), fontsize="medium")
        sampled = [r for r in results.values() if r.running is not None and r.method != "auto"]
        first = [r for r in sampled if r.method in ("naive", "importance", "mcmc")]
        shown = first
        if not any(r.reliable for r in first):  # The methods that work then say more.
            shown = sorted(sampled, key=lambda r: not r.reliable)[:3]
        lines = [results[name] for name in ("exact", "one-loop") if name in results]
        running([*lines, *shown] or results.values(), ax=lower)
    writing.save_figure(figure, path)
