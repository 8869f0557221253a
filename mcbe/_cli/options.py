"""Options and helpers that several commands share."""

import math
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)


class _Events(click.Path):
    """A file, a pipe, - for standard input, or a pattern that the shell left alone."""

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        pattern = any(mark in str(value) for mark in "*?[")
        return Path(value) if pattern else super().convert(value, parameter, context)


EVENTS = _Events(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
OUTPUT = click.Path(dir_okay=False, path_type=Path)
METRIC = click.Choice(["invariant", "euclidean", "out-side-long", "lcms"])

Decorator = Callable[[Any], Any]


def group(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _widths(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        widths = [float(part) for part in text.split(",")]
    except ValueError:
        widths = [math.nan]
    if not all(0 < width < math.inf for width in widths):
        raise click.BadParameter(f"{text!r} must be a positive number such as 0.2, or 0.2,0.2,0.1")
    return widths[0] if len(widths) == 1 else widths


def numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} must be numbers with commas between") from None


def _direct(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    return {"any": True, "no": False}.get(text or "", text)


def correlation(required: bool = True) -> Decorator:
    return group(
        click.option(
            "--sigma",
            required=required,
            callback=_widths,
            help="Width in GeV, or one per axis: a,b,c.",
        ),
        click.option("--alpha", default=2.0, help="Exponent of Q/sigma."),
        click.option(
            "--strength", default=1.0, help="Strength lambda, from 0 to 1; in the local model to 2."
        ),
    )


direct = click.option(
    "--direct",
    type=click.Choice(["any", "ancestry", "vertex", "resonances", "no"]),
    is_flag=False,
    flag_value="any",
    callback=_direct,
    help="Direct particles only. Alone, it uses whichever the file has.",
)
decayed = click.option(
    "--decayed", is_flag=True, help="Take a pi0, eta or K0S as a boson though it has decayed."
)
cuts_on_origin = group(
    click.option("--max-distance", default=20.0, help="Cut for --direct vertex, in fm."),
    click.option("--min-width", default=0.02, help="Cut for --direct resonances, in GeV."),
)
output = click.option(
    "--output",
    "-o",
    type=OUTPUT,
    required=True,
    help="A .csv, .hepmc3, .root or .parquet file; text may end in .gz, .bz2, .xz or .zst.",
)
seed = click.option("--seed", "rng", type=click.IntRange(0), help="Makes the run repeatable.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing output.")
resume = click.option("--resume", is_flag=True, help="Continue a run that was stopped.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")
jobs = click.option("--jobs", "-j", type=click.IntRange(1), help="Local workers.")
workers = group(
    jobs,
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster."),
)
layout = group(
    click.option("--tree", help="In a ROOT file with several."),
    click.option(
        "--collection", help="The prefix of the particles' columns, if there are several."
    ),
    click.option("--column", "columns", multiple=True, metavar="ROLE=NAME", help="As in pdg=type."),
    click.option(
        "--statuses",
        callback=numbers,
        metavar="1,999",
        help="The status codes of final particles, if in doubt.",
    ),
)
events = group(click.argument("events", type=EVENTS, nargs=-1, required=True), layout)
one_event = group(
    layout,
    click.argument("file", type=EVENTS),
    correlation(required=False),
    click.option(
        "--metric", type=METRIC, help="[default: invariant for four-momenta, else euclidean]"
    ),
    click.option("--matrix", is_flag=True, help="FILE holds the matrix itself."),
    click.option("--event", help="In an event file, the event's number.  [default: the first]"),
    click.option("--species", help="A name or PDG code.  [default: pi+]"),
    direct,
    cuts_on_origin,
    decayed,
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="Decimal mark, if it is ambiguous."
    ),
)


def number_or_free(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    try:
        return text if text in (None, "free") else float(text or "")
    except ValueError:
        raise click.BadParameter(f"{text!r} must be a number, or free") from None


bosons = group(
    click.option("--species", default="pi+,pi-,pi0", help="Names or PDG codes."),
    click.option("--metric", type=METRIC, default="invariant"),
    direct,
    cuts_on_origin,
    decayed,
)


def inclusion(sigma_required: bool = True, output: Decorator = output) -> Decorator:
    return group(
        events,
        correlation(sigma_required),
        click.option(
            "--sigma-power",
            default=0.0,
            help="Multiply sigma by (n/pivot) to this power, for n selected bosons.",
        ),
        click.option("--sigma-pivot", default=20.0, help="That pivot."),
        output,
        bosons,
        workers,
        seed,
        overwrite,
    )


chain = group(
    click.option(
        "--model",
        type=click.Choice(["local", "global"]),
        default="global",
        help="local keeps spectra, jets and flow; global imitates the weights.",
    ),
    click.option(
        "--axis", type=click.Choice(["beam", "thrust"]), default="beam", help="thrust is for e+e-."
    ),
    click.option("--steps", default=48, help="Of each event's Markov chain."),
)
fit_range = click.option("--fit-range", callback=numbers, metavar="LOW,HIGH", help="Of Q, in GeV.")
acceptance = group(
    click.option("--charged", is_flag=True, help="Pair all charged particles, as pions."),
    click.option("--pt-min", type=float, help="In GeV."),
    click.option("--pt-max", type=float, help="In GeV."),
    click.option("--eta-max", type=float, help="The largest |eta|."),
    click.option("--min-particles", default=0, help="Accepted ones, for an event to count."),
    fit_range,
)


def weighing(rtol: float) -> Decorator:
    return group(
        inclusion(),
        click.option("--method", default="auto"),
        click.option(
            "--samples", type=int, help="For each block of an event, in place of --rtol's default."
        ),
        click.option("--rtol", default=rtol, help="Relative error of each event's weight."),
        click.option(
            "--normalise",
            "--normalize",
            type=click.Choice(["multiplicity", "fit", "smooth"]),
            help="Keep the multiplicity distribution: for each n, by c V^n, or by a cubic.",
        ),
    )


def take_layout(arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove the options that say how to read the events, and return them."""
    pairs = [entry.partition("=") for entry in arguments.pop("columns")]
    if not all(name for _, _, name in pairs):
        raise click.UsageError("--column takes ROLE=NAME, such as pdg=type")
    layout = {name: arguments.pop(name) for name in ("tree", "collection", "statuses")}
    return layout | {"columns": {role: name for role, _, name in pairs} or None}


def echo_json(value: Any) -> None:
    from mcbe._storage.outputs import strict_json

    click.echo(strict_json(value))


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg"):
        raise ValueError(f"a plot must be named .png, .pdf, .svg, .eps or .jpg, got {path.name}")


def save_figure(figure: Any, path: Path) -> None:
    from mcbe._storage.outputs import atomically

    with atomically(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)


def free_name(name: str) -> Path:
    """For a plot that the user did not name: `name`, or with a number if that is taken."""
    path, number = Path(name), 1
    while path.exists():
        number += 1
        path = Path(name).with_stem(f"{Path(name).stem}-{number}")
    return path


def claim_plot(plot: Path | None, default: str, overwrite: bool, *inputs: Path) -> Path:
    from mcbe._storage.outputs import claim

    plot = plot or (Path(default) if overwrite else free_name(default))
    check_picture(plot)
    claim([plot], overwrite, input_files(inputs))
    return plot


def plot_name(plot: Path | None, events: Any, kind: str, overwrite: bool) -> Path:
    stem = "".join(c for c in events[0].name.partition(".")[0] if c not in "*?[]").strip("-")
    return claim_plot(plot, f"{stem or 'events'}-{kind}.png", overwrite, *events)


def given(*names: str) -> list[str]:
    """The flags of those of these options that the user gave."""
    context = click.get_current_context()
    return [
        max(option.opts, key=len)
        for option in context.command.params
        if option.name in names
        and context.get_parameter_source(option.name) is not click.core.ParameterSource.DEFAULT
    ]


def report_ignored(names: Iterable[str], reason: str) -> None:
    for flag in given(*names):
        warnings.warn(f"{flag} is ignored: {reason}", stacklevel=1)


def input_files(names: Iterable[Path | str | None]) -> list[Path]:
    """The files behind these names, of which some may be patterns, or - for standard input."""
    from mcbe._events.files import files_behind

    return [path for name in names if name is not None for path in files_behind(name)]
