"""`mcbe inspect`, `mcbe weigh`, `mcbe unweight` and `mcbe symmetrise`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options


@click.command()
@options.events
@options.as_json
def inspect(events: Any, as_json: bool, **arguments: Any) -> None:
    """Say what is understood of an event file."""
    from mcbe._events.inspection import inspect
    from mcbe._events.source import Source

    found = inspect(
        Source(mcbe.read_events(events, **options.take_layout(arguments)), origins=True)
    )
    if as_json:
        options.echo_json(found)
        return
    found["species"] = {name: f"{n}" for name, n in list(found["species"].items())[:15]}
    found["weights"] = {name: f"{value:.6g}" for name, value in found["weights"].items()}
    found |= {"generator": found["generator"] or "not stated", "direct": found["direct"] or "none"}
    warnings = found.pop("warnings")
    for name, value in found.items():
        if isinstance(value, dict):
            value = [f"{key} {entry}" for key, entry in value.items()]
        if value is not None:
            value = ", ".join(value) if isinstance(value, list) else value
            click.echo(f"{name.replace('_', ' ') + ':':17}{value}")
    for text in warnings:
        click.echo(f"  - {text}")


@click.command()
@options.weighing(rtol=0.01)
@click.option("--max-seconds", type=float, help="Time limit for each event.")
@options.resume
def weigh(**arguments: Any) -> None:
    """Give each event its weight.

    EVENTS are files in any format that `mcbe inspect` knows, a pattern, a pipe, or -.
    """
    _run(mcbe.weigh, **arguments)


@click.command()
@options.weighing(rtol=0.3)
@click.option(
    "--algorithm", type=click.Choice(["accept-reject", "metropolis"]), default="accept-reject"
)
@click.option("--bound", type=float, help="For accept-reject, in units of the mean weight.")
def unweight(**arguments: Any) -> None:
    """Keep, drop or repeat events by their weight."""
    _run(mcbe.unweight, **arguments)


@click.command()
@options.inclusion
@options.chain
@click.option("--plot", type=options.OUTPUT, help="Also draw what the run did to the events.")
@options.resume
def symmetrise(plot: Path | None, **arguments: Any) -> None:
    """Move bosons, so that events have their correlations at unit weight.

    EVENTS are files in any format that `mcbe inspect` knows, a pattern, a pipe, or -.
    """
    if plot is not None:
        options.claim_plot(plot, "", arguments["overwrite"], *arguments["events"])
    result = _run(mcbe.symmetrise, **arguments)
    if plot is not None:
        figure = options.new_figure(8, 8)
        mcbe.plots.symmetrisation(result, ax=figure.subplots())
        options.save_figure(figure, plot)
        click.echo(f"Wrote {plot}")


def _run(
    function: Any,
    events: Any,
    sigma: Any,
    sigma_power: float,
    sigma_pivot: float,
    scheduler: str | None,
    **arguments: Any,
) -> Any:
    from mcbe._matrix.correlation import PowerLaw
    from mcbe._support.checks import positive
    from mcbe._support.workers import dask_client

    stream = mcbe.read_events(events, **options.take_layout(arguments))
    if sigma_power:
        sigma = PowerLaw(sigma, sigma_power, positive("--sigma-pivot", sigma_pivot))
    with dask_client(scheduler) as client:
        result = function(stream, sigma, executor=client, **arguments)
    click.echo(f"{result}\nWrote {arguments['output']}")
    return result
