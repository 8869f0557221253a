"""`mcbe weigh`, `mcbe unweight` and `mcbe correlate`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options


@click.command()
@options.weighing(rtol=0.01)
@click.option("--max-seconds", type=float, help="Time limit for each event.")
@options.resume
def weigh(scheduler: str | None, **arguments: Any) -> None:
    """Give each event of a file its weight.

    EVENTS is HepMC2, HepMC3, OSCAR2013, OSCAR1997, UrQMD file 13 or a table, plain or compressed.
    """
    _run(mcbe.weigh, scheduler, arguments)


@click.command()
@options.weighing(rtol=0.3)
@click.option(
    "--algorithm", type=click.Choice(["accept-reject", "metropolis"]), default="accept-reject"
)
@click.option("--bound", type=float, help="For accept-reject, in units of the mean weight.")
def unweight(scheduler: str | None, **arguments: Any) -> None:
    """Keep, drop or repeat events by their weight."""
    _run(mcbe.unweight, scheduler, arguments)


def _run(function: Any, scheduler: str | None, arguments: dict[str, Any]) -> None:
    from mcbe._support.workers import dask_client

    with dask_client(scheduler) as client:
        click.echo(function(executor=client, **arguments))
    click.echo(f"Wrote {arguments['output']}")


@click.command()
@click.argument("events", type=options.INPUT)
@click.option("--weights", "-w", type=options.INPUT, help="The CSV from mcbe weigh.")
@click.option("--reference", type=options.INPUT, help="Unsymmetrised events to divide by.")
@click.option("--species", help="[default: as weighed]")
@options.direct
@click.option(
    "--metric", type=click.Choice(["invariant", "euclidean"]), help="[default: as weighed]"
)
@click.option("--q-max", type=float, help="In GeV.  [default: 5 sigma]")
@click.option("--bins", default=40)
@click.option(
    "--plot", "-o", type=options.OUTPUT, help="[default: EVENTS's stem + -correlation.png, here]"
)
@click.option("--csv", type=options.OUTPUT, help="Also save the table.")
@options.as_json
@options.overwrite
def correlate(
    plot: Path | None, csv: Path | None, as_json: bool, overwrite: bool, **arguments: Any
) -> None:
    """Plot, tabulate and fit the correlation in Q.

    With weights, from --weights or inside a .hepmc3, it is weighted over unweighted. Events from
    generate or unweight are divided by --reference, or else by mixed events.
    """
    from dataclasses import asdict

    from mcbe._cli.report import claim_plot
    from mcbe._storage.outputs import claim, sidecar, write_csv
    from mcbe._storage.versions import stamp

    events = arguments["events"]
    plot = claim_plot(plot, f"{events.name.partition('.')[0]}-correlation.png", overwrite, events)
    inputs = [arguments[name] for name in ("events", "weights", "reference")]
    claim([csv, sidecar(csv)] if csv else [], overwrite, inputs)
    result = mcbe.correlate(**arguments)
    columns = {
        "q_low": result.edges[:-1],
        "q_high": result.edges[1:],
        "c": result.value,
        "error": result.error,
    }
    table = {name: values.tolist() for name, values in columns.items()}
    rows = list(zip(*table.values(), strict=True))
    summary = stamp("correlation") | {"fit": result.fit and asdict(result.fit), "ess": result.ess}
    summary |= {"reference": result.reference, "warnings": result.warnings}
    if as_json:
        options.echo_json(summary | table)
    else:
        click.echo(f"{'Q from':>8}{'to':>8}{'C':>9}{'error':>9}")
        click.echo("\n".join("{:8.3f}{:8.3f}{:9.4f}{:9.4f}".format(*row) for row in rows))
        click.echo(result)
    if csv:
        write_csv(csv, list(table), rows, summary)
    figure = options.new_figure(5.5, 4)
    mcbe.plots.correlation(result, ax=figure.subplots())
    options.save_figure(figure, plot)
    click.echo(f"Wrote {plot}" + (f" and {csv}" if csv else ""), err=as_json)
