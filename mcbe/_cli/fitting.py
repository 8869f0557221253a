"""`mcbe fit`, and the options that say how to read a measurement."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options

reading = options.group(
    click.option("--table", help="A part of the variable's name.  [default: the first]"),
    click.option(
        "--unit",
        type=click.Choice(["GeV", "MeV", "1/fm"], case_sensitive=False),
        help="Of the table's axis, if its title does not say.",
    ),
    click.option("--quantity", metavar="Q|Q^2|k*", help="What the table's axis is; k* is Q/2."),
    click.option(
        "--errors",
        metavar="NAME,NAME",
        multiple=True,
        help="The table's errors that count.  [default: all, but for the parts of a total]",
    ),
)
coulomb = click.option("--coulomb", is_flag=True, help="Include the Coulomb force.")


@click.command()
@click.argument("measurement", type=options.INPUT)
@reading
@click.option("--alpha", callback=options.number_or_free, default="2", help="A number, or free.")
@options.fit_range
@coulomb
@click.option("--species", help="For --coulomb.  [default: pi+]")
@click.option("--output", "-o", type=options.OUTPUT, help="A .json for the result.")
@click.option("--plot", type=options.OUTPUT, help="[default: MEASUREMENT's stem + -fit.png, here]")
@options.as_json
@options.overwrite
def fit(
    measurement: Path,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    overwrite: bool,
    **arguments: Any,
) -> None:
    """Fit R, lambda and alpha to a measured correlation function.

    MEASUREMENT is HEPData's YAML or CSV, YODA, ROOT, plain columns, or a result of correlate.
    """
    from mcbe._storage.outputs import claim, strict_json, write_json
    from mcbe._storage.versions import stamp

    if output is not None and output.suffix.lower() != ".json":
        raise ValueError(f"the output must be named .json, got {output.name}; a picture is --plot")
    plot = options.plot_name(plot, [measurement], "fit", overwrite)
    claim(filter(None, [output]), overwrite, [measurement])
    result = mcbe.fit(measurement, **arguments)
    stored = stamp("fit") | {"input": measurement.name} | result._as_dict()
    if output is not None:
        write_json(output, stored)
    click.echo(strict_json(stored) if as_json else result)
    figure = options.new_figure(5.5, 5)
    mcbe.plots.fit(result, ax=figure.subplots())
    options.save_figure(figure, plot)
    click.echo(f"Wrote {' and '.join(str(p) for p in (plot, output) if p)}", err=as_json)
