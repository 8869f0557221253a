"""`mcbe correlate` and `mcbe tune`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import fitting, options


@click.command()
@options.events
@click.option("--weights", "-w", type=options.INPUT, help="What mcbe weigh wrote.")
@click.option(
    "--reference",
    multiple=True,
    metavar="PATH",
    help="Unsymmetrised events to divide by, or unlike-sign.",
)
@click.option("--double-ratio", is_flag=True, help="Divide both by their unlike-sign pairs first.")
@click.option(
    "--observable", type=click.Choice(["correlation", "delta", "three-pion"]), default="correlation"
)
@click.option("--species", help="[default: as recorded]")
@options.direct
@click.option("--min-width", type=float, help="For --direct resonances.  [default: as recorded]")
@click.option(
    "--decayed/--no-decayed",
    default=None,
    help="Pair a pi0, eta or K0S though it has decayed.  [default: as recorded]",
)
@options.acceptance
@click.option("--metric", type=options.METRIC, help="[default: as recorded]")
@click.option("--q-max", type=float, help="In GeV.  [default: 5 sigma]")
@click.option("--bins", type=int, help="[default: 40, or 15 on each of three axes]")
@click.option("--kt-bins", callback=options.numbers, metavar="A,B,...", help="Edges in GeV.")
@click.option("--multiplicity-bins", callback=options.numbers, metavar="A,B,...", help="Edges.")
@click.option("--alpha", callback=options.number_or_free, help="The fit's Levy index, or free.")
@click.option(
    "--plot", "-o", type=options.OUTPUT, help="[default: EVENTS's stem + -correlation.png, here]"
)
@click.option("--csv", type=options.OUTPUT, help="Also save the table.")
@click.option(
    "--save", type=options.OUTPUT, multiple=True, help="Also save as .root, .yoda or .json."
)
@options.as_json
@options.overwrite
def correlate(
    events: Any,
    reference: tuple[str, ...],
    plot: Path | None,
    csv: Path | None,
    save: tuple[Path, ...],
    as_json: bool,
    overwrite: bool,
    **arguments: Any,
) -> None:
    """Plot, tabulate and fit the correlation in Q.

    With weights, from --weights or inside the events, it is weighted over unweighted. Events from
    symmetrise, generate or unweight are divided by --reference, or else by mixed events.
    """
    from mcbe._analysis.correlating.function import files_of
    from mcbe._storage.outputs import claim, sidecar

    plot, layout = (
        options.plot_name(plot, events, "correlation", overwrite),
        options.take_layout(arguments),
    )
    outputs = [file for path in save for file in files_of(path)] + (
        [csv, sidecar(csv)] if csv else []
    )
    claim(
        [*outputs, plot],
        overwrite,
        options.input_files([*events, *reference, arguments["weights"]]),
    )
    other: Any = reference[0] if reference == ("unlike-sign",) else None
    if reference and not other:
        other = mcbe.read_events(reference, **layout)
    # What mcbe wrote has its own layout, and then the options describe only the reference.
    stream = (
        mcbe.read_events(events)
        if reference and _is_ours(events)
        else mcbe.read_events(events, **layout)
    )
    result = mcbe.correlate(stream, reference=other, **arguments)
    tables = result._save_tables(csv, overwrite) if csv else []
    for path in save:
        result.save(path, overwrite=overwrite)
    slices = [name for name in ("kt", "multiplicity") if getattr(result, f"by_{name}")]
    slices = slices if result.observable == "correlation" else []
    figure = options.new_figure(5.5 + 4 * len(slices), 4)
    first, *others = figure.subplots(1, 1 + len(slices), squeeze=False)[0]
    mcbe.plots.correlation(result, ax=first)
    for ax, name in zip(others, slices, strict=True):
        mcbe.plots.radii(result, name, ax=ax)
    options.save_figure(figure, plot)
    if as_json:
        options.echo_json(result._as_dict())
    else:
        if not result.projections:
            _echo_table(result)
        click.echo(result)
    click.echo(f"Wrote {' and '.join(str(p) for p in (plot, *tables, *save))}", err=as_json)


def _echo_table(result: Any) -> None:
    table, delta = result._table(), result.observable == "delta"
    names = ["Q from", "to", "Delta" if delta else "C", "error", "genuine", "error"]
    digits = ".3e" if delta else ".4f"
    click.echo("".join(f"{name:>11}" for name in names[: len(table)]))
    for low, high, *values in zip(*table.values(), strict=True):
        click.echo(f"{low:11.3f}{high:11.3f}" + "".join(f"{x:11{digits}}" for x in values))


def _is_ours(events: Any) -> bool:
    from mcbe._events.source import Source

    try:
        return events[0].is_file() and bool(Source(events[0]).settings)
    except ValueError:
        return False


@click.command()
@options.events
@click.argument("measurement", type=options.INPUT)
@click.option("--observable", type=click.Choice(["correlation", "delta"]), default="correlation")
@fitting.reading
@fitting.coulomb
@click.option(
    "--sigma-range",
    callback=options.numbers,
    default="0.02,0.6",
    metavar="LOW,HIGH",
    help="In GeV.",
)
@click.option(
    "--strength", callback=options.number_or_free, default="free", help="A number, or free."
)
@click.option("--alpha", callback=options.number_or_free, default="2", help="A number, or free.")
@click.option(
    "--sigma-power", callback=options.number_or_free, default="0", help="Of n/20 in sigma, or free."
)
@click.option("--norm", callback=options.number_or_free, default="1", help="A factor, or free.")
@options.bosons
@options.chain
@click.option(
    "--pairs",
    type=click.Choice(["all", "direct"]),
    help="Pair the species whatever their origin, as a detector does, or only those that move.",
)
@options.acceptance
@click.option(
    "--output", "-o", type=options.OUTPUT, help="A .json for the result, which --resume needs."
)
@click.option(
    "--save-calibration", type=options.OUTPUT, help="The tuned model, for symmetrise --calibration."
)
@click.option("--plot", type=options.OUTPUT, help="[default: EVENTS's stem + -tune.png, here]")
@options.as_json
@options.workers
@options.resume
@options.seed
@options.overwrite
def tune(
    events: Any,
    plot: Path | None,
    save_calibration: Path | None,
    as_json: bool,
    scheduler: str | None,
    **arguments: Any,
) -> None:
    """Find the sigma and strength with which symmetrise best describes a measurement.

    MEASUREMENT is as for `mcbe fit`.
    """
    from mcbe._storage.outputs import claim
    from mcbe._support.workers import dask_client

    plot = options.plot_name(plot, events, "tune", arguments["overwrite"])
    overwrite, files = arguments["overwrite"], [*filter(None, (plot, save_calibration))]
    if arguments["output"] and arguments["output"].resolve() in map(Path.resolve, files):
        raise click.UsageError("--output, --plot and --save-calibration need different names")
    claim(files, overwrite, [arguments["measurement"], *options.input_files(events)])
    stream = mcbe.read_events(events, **options.take_layout(arguments))
    with dask_client(scheduler) as client:
        result = mcbe.tune(stream, executor=client, **arguments)
    if save_calibration is not None:
        result.calibration.save(save_calibration, overwrite=overwrite)
    figure = options.new_figure(5.5, 5)
    mcbe.plots.tuning(result, ax=figure.subplots())
    options.save_figure(figure, plot)
    if as_json:
        options.echo_json(result._as_dict())
    else:
        click.echo(result)
    click.echo(
        f"Wrote {' and '.join(str(p) for p in (*files, arguments['output']) if p)}", err=as_json
    )
