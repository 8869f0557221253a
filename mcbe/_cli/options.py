"""Options and helpers that several commands share."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, path_type=Path)
METRIC = click.Choice(["invariant", "euclidean", "out-side-long"])

Decorator = Callable[[Any], Any]


def _group(*options: Decorator) -> Decorator:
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


def _direct(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    return {"any": True, "no": False}.get(text or "", text)


def correlation(required: bool = True) -> Decorator:
    return _group(
        click.option(
            "--sigma",
            required=required,
            callback=_widths,
            help="Width in GeV, or one per axis: a,b,c.",
        ),
        click.option("--alpha", default=2.0, help="Exponent of Q/sigma."),
        click.option("--strength", default=1.0, help="Strength lambda, from 0 to 1."),
    )


direct = click.option(
    "--direct",
    type=click.Choice(["any", "ancestry", "vertex", "no"]),
    is_flag=False,
    flag_value="any",
    callback=_direct,
    help="Direct particles only. Alone, it uses whichever the file has.",
)
max_distance = click.option("--max-distance", default=20.0, help="Cut for --direct vertex, in fm.")
seed = click.option("--seed", "rng", type=click.IntRange(0), help="Makes the run repeatable.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing output.")
resume = click.option("--resume", is_flag=True, help="Continue a run that was stopped.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")
workers = _group(
    click.option("--jobs", "-j", type=click.IntRange(1), help="Local processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster."),
)
one_event = _group(
    click.argument("file", type=INPUT),
    correlation(required=False),
    click.option(
        "--metric", type=METRIC, help="[default: invariant for four-momenta, else euclidean]"
    ),
    click.option("--matrix", is_flag=True, help="FILE holds the matrix itself."),
    click.option("--event", help="In an event file, the event's number.  [default: the first]"),
    click.option("--species", default="pi+", help="In an event file, a name or PDG code."),
    direct,
    max_distance,
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="Decimal mark, if it is ambiguous."
    ),
)


def weighing(rtol: float) -> Decorator:
    return _group(
        click.argument("events", type=INPUT),
        correlation(),
        click.option("--output", "-o", type=OUTPUT, required=True, help="A .csv or .hepmc3 file."),
        click.option("--species", default="pi+,pi-,pi0", help="Names or PDG codes."),
        click.option("--metric", type=METRIC, default="invariant"),
        direct,
        max_distance,
        click.option("--method", default="auto"),
        click.option("--rtol", default=rtol, help="Relative error of each event's weight."),
        click.option(
            "--normalise",
            "--normalize",
            type=click.Choice(["multiplicity", "fit"]),
            help="Keep the multiplicity distribution: for each n, or by a fitted c V^n.",
        ),
        workers,
        seed,
        overwrite,
    )


def echo_json(value: Any) -> None:
    """Strict JSON, in which what is not finite becomes null."""
    click.echo(json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2))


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
