"""The options that several commands share, and what the user gave for them."""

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
# The options that say how to read an event file.
LAYOUT = "tree", "collection", "columns", "statuses"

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
            help="The width of the correlation, in GeV. The euclidean and out-side-long metrics "
            "also take one for each axis, as a,b,c.",
        ),
        click.option(
            "--alpha",
            default=2.0,
            help="The exponent in the peak exp(-(Q/sigma)^alpha): 2 for a Gaussian, 1 for an "
            "exponential.",
        ),
        click.option(
            "--strength",
            default=1.0,
            help="The height lambda of the peak, from 0 to 1. The local model of symmetrise takes "
            "up to 2.",
        ),
    )


direct = click.option(
    "--direct",
    type=click.Choice(["any", "ancestry", "vertex", "resonances", "no"]),
    is_flag=False,
    flag_value="any",
    callback=_direct,
    help="Take only bosons that were made near the collision. 'ancestry' takes those that are no "
    "decay products, 'resonances' adds the daughters of broad resonances, 'vertex' goes by "
    "the distance, and 'no' takes all. 'any' means ancestry if the file has it, and "
    "otherwise vertex; so does --direct alone, after the file names.",
)
decayed = click.option(
    "--decayed",
    is_flag=True,
    help="Take a pi0, eta or K0S as a boson even if the generator has decayed it.",
)
cuts_on_origin = group(
    click.option(
        "--max-distance",
        default=20.0,
        help="For --direct vertex: the largest distance from the collision, in fm.",
    ),
    click.option(
        "--min-width",
        default=0.02,
        help="For --direct resonances: the width in GeV that a boson's decayed ancestors must "
        "exceed.",
    ),
)
output = click.option(
    "--output",
    "-o",
    type=OUTPUT,
    required=True,
    help="The file to write, named .csv, .hepmc3, .root or .parquet. The first two may end in "
    ".gz, .bz2, .xz or .zst.",
)
seed = click.option(
    "--seed",
    "rng",
    type=click.IntRange(0),
    help="The seed of the random numbers, which makes the run repeatable.",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace output files that exist already."
)
resume = click.option("--resume", is_flag=True, help="Continue a run that was stopped.")
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, for other programs."
)
jobs = click.option(
    "--jobs", "-j", type=click.IntRange(1), help="The number of workers on this machine."
)
workers = group(
    jobs,
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Work on the Dask cluster whose scheduler has this address.",
    ),
)
layout = group(
    click.option("--tree", help="The tree to read, in a ROOT file that has several."),
    click.option(
        "--collection",
        help="The prefix of the particles' columns, such as GenPart, in a file that has several "
        "sets of particles.",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="Name a column that mcbe does not recognise, as in pdg=type. Repeat it for several.",
    ),
    click.option(
        "--statuses",
        callback=numbers,
        metavar="1,999",
        help="The status codes of the final particles. Give them if a warning says that they are "
        "in doubt.",
    ),
)
events = group(click.argument("events", type=EVENTS, nargs=-1, required=True), layout)
one_event = group(
    layout,
    click.argument("file", type=EVENTS),
    correlation(required=False),
    click.option(
        "--metric",
        type=METRIC,
        help="How the momentum difference Q is measured.  [default: invariant for four-momenta, "
        "else euclidean]",
    ),
    click.option(
        "--matrix", is_flag=True, help="FILE holds the correlation matrix itself, and no momenta."
    ),
    click.option(
        "--event", help="The number of the event to take from an event file.  [default: the first]"
    ),
    click.option(
        "--species",
        help="The bosons to take from that event, as a name or a PDG code.  [default: pi+]",
    ),
    direct,
    cuts_on_origin,
    decayed,
    click.option(
        "--decimal",
        type=click.Choice([".", ","]),
        help="The decimal mark of a table, if 0,5 could be one number or two.",
    ),
)


def number_or_free(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    try:
        return text if text in (None, "free") else float(text or "")
    except ValueError:
        raise click.BadParameter(f"{text!r} must be a number, or free") from None


bosons = group(
    click.option(
        "--species",
        default="pi+,pi-,pi0",
        help="The bosons, as names or PDG codes with commas between.",
    ),
    click.option(
        "--metric",
        type=METRIC,
        default="invariant",
        help="How the momentum difference Q is measured. 'lcms' takes it in the pair's "
        "longitudinally comoving frame, and 'out-side-long' keeps its three components there "
        "apart.",
    ),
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
            help="Let sigma depend on the event's number n of selected bosons: multiply it by "
            "(n/pivot) to this power.",
        ),
        click.option(
            "--sigma-pivot",
            default=20.0,
            help="The pivot of --sigma-power: the n at which sigma has its given value.",
        ),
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
        help="'local' moves a boson by about sigma, and nearly keeps spectra, jets and flow. "
        "'global' imitates the paper's weights, which also soften the spectrum.",
    ),
    click.option(
        "--axis",
        type=click.Choice(["beam", "thrust"]),
        default="beam",
        help="The axis along which events spread: 'beam' for hadron collisions, or 'thrust' for "
        "e+e- in its rest frame.",
    ),
    click.option(
        "--steps",
        default=48,
        help="The length of the Markov chain that moves each event's bosons. A warning says if it "
        "is too short.",
    ),
)
fit_range = click.option(
    "--fit-range", callback=numbers, metavar="LOW,HIGH", help="The range of Q to fit, in GeV."
)
acceptance = group(
    click.option(
        "--charged",
        is_flag=True,
        help="Pair all charged particles, with the pion's mass, as a detector without particle "
        "identification does.",
    ),
    click.option(
        "--pt-min", type=float, help="Accept only particles above this transverse momentum, in GeV."
    ),
    click.option(
        "--pt-max", type=float, help="Accept only particles below this transverse momentum, in GeV."
    ),
    click.option(
        "--eta-max",
        type=float,
        help="Accept only particles whose pseudorapidity is below this in size.",
    ),
    click.option(
        "--min-particles",
        default=0,
        help="Leave out the events that have fewer accepted particles than this.",
    ),
    fit_range,
)


def weighing(rtol: float) -> Decorator:
    return group(
        inclusion(),
        click.option(
            "--method",
            default="auto",
            help="The estimator that finds each weight, such as 'exact', 'importance' or 'mcmc'. "
            "'auto' takes the quickest that can be trusted.",
        ),
        click.option(
            "--samples",
            type=int,
            help="The samples for each cluster of linked bosons, which sets the work in place of "
            "--rtol. Beside --rtol, or with the method auto, it is only an upper limit.",
        ),
        click.option(
            "--rtol", default=rtol, help="The relative error to aim for in each event's weight."
        ),
        click.option(
            "--normalise",
            "--normalize",
            type=click.Choice(["multiplicity", "fit", "smooth"]),
            help="Divide the weights by a function of the multiplicity n, since raw weights "
            "favour busy events. 'multiplicity' takes the mean weight at each n. 'smooth' "
            "takes a smooth curve, which needs fewer events, and 'fit' the form c V^n.",
        ),
    )


def take_layout(arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove the options that say how to read the events, and return them."""
    layout = {name: arguments.pop(name) for name in LAYOUT}
    pairs = [entry.partition("=") for entry in layout["columns"]]
    if not all(name for _, _, name in pairs):
        raise click.UsageError("--column takes ROLE=NAME, such as pdg=type")
    return layout | {"columns": {role: name for role, _, name in pairs} or None}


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
