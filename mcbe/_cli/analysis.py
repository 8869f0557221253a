"""`mcbe correlate` and `mcbe tune`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import fitting, options, writing


@click.command()
@options.events
@click.option(
    "--weights", "-w", type=options.INPUT, help="The file that mcbe weigh wrote for these events."
)
@click.option(
    "--reference",
    multiple=True,
    metavar="PATH",
    help="The unsymmetrised events to divide by; repeat it for several files. The word "
    "'unlike-sign' divides by the sample's own unlike-sign pairs.",
)
@click.option(
    "--double-ratio",
    is_flag=True,
    help="First divide both the sample and its reference by their own unlike-sign pairs.",
)
@click.option(
    "--observable",
    type=click.Choice(["correlation", "delta", "three-pion"]),
    default="correlation",
    help="'correlation' is the ratio C(Q) of pairs, and 'three-pion' that of triplets. 'delta' is "
    "the unlike-sign minus the like-sign pairs, per particle.",
)
@click.option(
    "--species", help="The bosons to pair, as names or PDG codes.  [default: as recorded]"
)
@options.direct
@click.option(
    "--min-width",
    type=float,
    help="For --direct resonances: the width in GeV that a boson's decayed ancestors must exceed.  "
    "[default: as recorded]",
)
@click.option(
    "--decayed/--no-decayed",
    default=None,
    help="Whether to pair a pi0, eta or K0S that the generator has decayed.  [default: as "
    "recorded]",
)
@options.acceptance
@click.option(
    "--metric",
    type=options.METRIC,
    help="How Q is measured. 'out-side-long' gives the function in three dimensions, and is used "
    "only if you ask for it.  [default: as recorded]",
)
@click.option(
    "--q-max",
    type=float,
    help="The end of the histogram, in GeV.  [default: 5 sigma, or 3 sigma in three dimensions]",
)
@click.option(
    "--bins", type=int, help="The number of bins in Q.  [default: 40, or 15 on each of three axes]"
)
@click.option(
    "--kt-bins",
    callback=options.numbers,
    metavar="A,B,...",
    help="Measure a function in each bin of the pair's mean transverse momentum. These are the "
    "edges, in GeV.",
)
@click.option(
    "--multiplicity-bins",
    callback=options.numbers,
    metavar="A,B,...",
    help="Measure a function in each bin of the number of accepted particles. These are the edges.",
)
@click.option(
    "--alpha",
    callback=options.number_or_free,
    help="The exponent alpha of the fit, or 'free' to fit it too.  [default: as recorded]",
)
@click.option(
    "--plot",
    "-o",
    type=options.OUTPUT,
    help="The picture file for the plot.  [default: NAME-correlation.png in this folder, after the "
    "events' name]",
)
@click.option("--csv", type=options.OUTPUT, help="Also save the function as a CSV table.")
@click.option(
    "--save",
    type=options.OUTPUT,
    multiple=True,
    help="Also save the result as .json, .csv, .root or .yoda. Repeat it for several.",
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
    """Measure and fit the Bose-Einstein peak of events.

    Like-sign pairs are histogrammed in their momentum difference Q, and divided by pairs that lack
    the effect. For weighted events those are the same pairs without the weights, which come from
    --weights or from the events' own file. Other events are divided by --reference, or else by
    pairs of particles from different events.

    "As recorded" below means as weigh or symmetrise stored it with their output.
    """
    from mcbe._analysis.correlating.function import files_of
    from mcbe._storage.outputs import claim, sidecar

    plot, layout = (
        writing.plot_name(plot, events, "correlation", overwrite),
        options.take_layout(arguments),
    )
    outputs = [file for path in save for file in files_of(path)] + (
        [csv, sidecar(csv)] if csv else []
    )
    claim(
        [*outputs, plot],
        overwrite,
        writing.input_files([*events, *reference, arguments["weights"]]),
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
    figure = writing.new_figure(5.5 + 4 * len(slices), 4)
    first, *others = figure.subplots(1, 1 + len(slices), squeeze=False)[0]
    mcbe.plots.correlation(result, ax=first)
    for ax, name in zip(others, slices, strict=True):
        mcbe.plots.radii(result, name, ax=ax)
    writing.save_figure(figure, plot)
    if as_json:
        writing.echo_json(result._as_dict())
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
@click.option(
    "--observable",
    type=click.Choice(["correlation", "delta"]),
    default="correlation",
    help="What the table holds. 'correlation' is the ratio C(Q), and 'delta' the unlike-sign "
    "minus the like-sign pairs, per particle.",
)
@fitting.reading
@fitting.coulomb
@click.option(
    "--sigma-range",
    callback=options.numbers,
    default="0.02,0.6",
    metavar="LOW,HIGH",
    help="The range in which to search for sigma, in GeV.",
)
@click.option(
    "--strength",
    callback=options.number_or_free,
    default="free",
    help="The height lambda of the peak: a number, or 'free' to tune it.",
)
@click.option(
    "--alpha",
    callback=options.number_or_free,
    default="2",
    help="The exponent alpha of the peak: a number, or 'free' to tune it.",
)
@click.option(
    "--sigma-power",
    callback=options.number_or_free,
    default="0",
    help="Multiply sigma by (n/20) to this power, for n selected bosons: a number, or 'free' to "
    "tune it.",
)
@click.option(
    "--norm",
    callback=options.number_or_free,
    default="1",
    help="A factor on the simulated curve, which the events do not get: a number, or 'free' to "
    "tune it.",
)
@options.bosons
@options.chain
@click.option(
    "--pairs",
    type=click.Choice(["all", "direct"]),
    help="Which bosons to pair for the comparison. 'all' takes them whatever their origin, as a "
    "detector does, and 'direct' only those that --direct lets move.",
)
@options.acceptance
@click.option(
    "--output", "-o", type=options.OUTPUT, help="A .json file for the result. --resume needs one."
)
@click.option(
    "--save-calibration",
    type=options.OUTPUT,
    help="Save the tuned model as JSON, for mcbe symmetrise --calibration.",
)
@click.option(
    "--plot",
    type=options.OUTPUT,
    help="The picture file for the plot.  [default: NAME-tune.png in this folder, after the "
    "events' name]",
)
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
    """Tune symmetrise to a measured correlation function.

    The unsymmetrised EVENTS are symmetrised a dozen times or more, to find the sigma and strength
    that best describe MEASUREMENT. That is a table as for `mcbe fit`.
    """
    from mcbe._storage.outputs import claim
    from mcbe._support.workers import dask_client

    plot = writing.plot_name(plot, events, "tune", arguments["overwrite"])
    overwrite, files = arguments["overwrite"], [*filter(None, (plot, save_calibration))]
    if arguments["output"] and arguments["output"].resolve() in map(Path.resolve, files):
        raise click.UsageError("--output, --plot and --save-calibration need different names")
    claim(files, overwrite, [arguments["measurement"], *writing.input_files(events)])
    stream = mcbe.read_events(events, **options.take_layout(arguments))
    with dask_client(scheduler) as client:
        result = mcbe.tune(stream, executor=client, **arguments)
    if save_calibration is not None:
        result.calibration.save(save_calibration, overwrite=overwrite)
    figure = writing.new_figure(5.5, 5)
    mcbe.plots.tuning(result, ax=figure.subplots())
    writing.save_figure(figure, plot)
    if as_json:
        writing.echo_json(result._as_dict())
    else:
        click.echo(result)
    click.echo(
        f"Wrote {' and '.join(str(p) for p in (*files, arguments['output']) if p)}", err=as_json
    )
