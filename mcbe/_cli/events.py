"""`mcbe inspect`, `mcbe weigh`, `mcbe unweight` and `mcbe symmetrise`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options, writing


@click.command()
@options.events
@options.as_json
def inspect(events: Any, as_json: bool, **arguments: Any) -> None:
    """Say what mcbe understands of an event file.

    It prints the format, the generator, the species, the weights, and which choices of --direct the
    file supports. The formats are HepMC2, HepMC3, OSCAR, UrQMD, AMPT, JETSCAPE, Les Houches, ROOT,
    Parquet and text tables.
    """
    from mcbe._events.inspection import inspect
    from mcbe._events.source import Source

    found = inspect(
        Source(mcbe.read_events(events, **options.take_layout(arguments)), origins=True)
    )
    if as_json:
        writing.echo_json(found)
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
@click.option("--max-seconds", type=float, help="The time limit for each event.")
@options.resume
def weigh(**arguments: Any) -> None:
    """Give each event its Bose-Einstein weight.

    EVENTS are one or more files in any format that `mcbe inspect` knows, or a pattern of files. A
    named pipe serves too, and so does a dash for standard input.
    """
    _weighing(mcbe.weigh, arguments)


@click.command()
@options.weighing(rtol=0.3)
@click.option(
    "--algorithm",
    type=click.Choice(["accept-reject", "metropolis"]),
    default="accept-reject",
    help="'accept-reject' keeps an event with a chance in proportion to its weight. 'metropolis' "
    "returns as many events as it read, but more of them are repeats.",
)
@click.option(
    "--bound",
    type=float,
    help="For accept-reject: the weight above which an event is repeated, in units of the mean.  "
    "[default: that with 5% of the total weight above it]",
)
def unweight(**arguments: Any) -> None:
    """Keep, drop or repeat events by their weight.

    The events that come out have their correlations exactly, and need no weights. EVENTS are as for
    `mcbe weigh`.
    """
    _weighing(mcbe.unweight, arguments)


def _weighing(function: Any, arguments: dict[str, Any]) -> None:
    arguments["events"] = _stream(arguments)
    if not options.given("rtol"):
        del arguments["rtol"]  # The function's own default yields to --samples.
    click.echo(f"{_run(function, **_with_law(arguments))}\nWrote {arguments['output']}")


_MODEL_OPTIONS = (
    *("sigma", "alpha", "strength", "sigma_power", "sigma_pivot", "species", "metric", "direct"),
    *("max_distance", "min_width", "decayed", "model", "axis", "steps"),
)
_events_or_pipe = click.option(
    "--output",
    "-o",
    type=options.OUTPUT,
    help="The file to write, named .csv, .hepmc3, .root or .parquet. The first two may end in "
    ".gz, .bz2, .xz or .zst. A dash writes HepMC3 to standard output.",
)


@click.command()
@options.inclusion(sigma_required=False, output=_events_or_pipe)
@options.chain
@click.option(
    "--calibration",
    type=options.INPUT,
    help="Take the model and all its options from this file, which --save-calibration wrote.",
)
@click.option(
    "--save-calibration",
    type=options.OUTPUT,
    help="Save what the model has learnt from these events as JSON, for other runs. --output is "
    "then optional.",
)
@click.option(
    "--plot", type=options.OUTPUT, help="Draw what the run did to the events, into this file."
)
@options.resume
def symmetrise(
    calibration: Path | None, save_calibration: Path | None, plot: Path | None, **arguments: Any
) -> None:
    """Give events their correlations by moving bosons.

    The same events come out, with no new weights. Other hadrons take the recoil.

    EVENTS are one or more files in any format that `mcbe inspect` knows, or a pattern of files. A
    named pipe serves too, and so does a dash for standard input.
    """
    from mcbe._support.checks import recorded_seed

    _check_symmetrise(calibration, save_calibration, plot, arguments)
    model, function = {name: arguments.pop(name) for name in _MODEL_OPTIONS}, None
    arguments["events"] = _stream(arguments)
    output = arguments["output"]
    shown: Any = None
    if calibration is not None:
        function = mcbe.Calibration.load(calibration).symmetrise
    elif save_calibration is not None:
        arguments["rng"] = recorded_seed(arguments["rng"])
        shown = mcbe.calibrate(arguments["events"], rng=arguments["rng"], **_with_law(model))
        shown.save(save_calibration, overwrite=arguments["overwrite"])
        function = shown.symmetrise
    if output is not None:
        shown = _run(function or partial(mcbe.symmetrise, **_with_law(model)), **arguments)
    if plot is not None:
        figure = writing.new_figure(8, 10)
        mcbe.plots.symmetrisation(shown, ax=figure.subplots())
        writing.save_figure(figure, plot)
    files = [str(path) for path in (save_calibration, output, plot) if path and str(path) != "-"]
    click.echo("\n".join([str(shown), *(f"Wrote {x}" for x in files)]), err=str(output) == "-")


def _check_symmetrise(
    calibration: Path | None, saved: Path | None, plot: Path | None, arguments: dict[str, Any]
) -> None:
    from mcbe._events.writing import files_of
    from mcbe._storage.outputs import claim

    output = arguments["output"]
    if calibration is not None and (flags := options.given(*_MODEL_OPTIONS, "save_calibration")):
        raise click.UsageError(f"--calibration fixes the model, so leave out {', '.join(flags)}")
    if calibration is None and arguments["sigma"] is None:
        raise click.UsageError("Missing option '--sigma'.")
    if output is None and (saved is None or options.given("plot", "resume", "jobs", "scheduler")):
        raise click.UsageError("Missing option '--output' / '-o'.")
    if saved is not None and arguments["resume"]:
        raise click.UsageError("to resume, give the saved file as --calibration")
    if plot is not None:
        writing.check_picture(plot)
    files = [] if output is None or str(output) == "-" else files_of(output)
    outputs = [*filter(None, (plot, saved)), *files]
    claim(outputs, arguments["overwrite"], [*writing.input_files(arguments["events"]), calibration])


def _stream(arguments: dict[str, Any]) -> Any:
    return mcbe.read_events(arguments["events"], **options.take_layout(arguments))


def _with_law(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with σ's power and pivot made a function."""
    from mcbe._matrix.multiplicity import PowerLaw
    from mcbe._support.checks import positive

    rest = dict(arguments)
    power, pivot = rest.pop("sigma_power"), rest.pop("sigma_pivot")
    if power:
        rest["sigma"] = PowerLaw(rest["sigma"], power, positive("--sigma-pivot", pivot))
    else:
        options.report_ignored(["sigma_pivot"], "there is no --sigma-power")
    return rest


def _run(function: Any, scheduler: str | None, **arguments: Any) -> Any:
    from mcbe._support.workers import dask_client

    with dask_client(scheduler) as client:
        return function(executor=client, **arguments)
