"""`mcbe fit`, and the options that say how to read a measurement."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options, writing

reading = options.group(
    click.option(
        "--table",
        help="Which table of the file to take, by a part of its name.  [default: the first]",
    ),
    click.option(
        "--unit",
        type=click.Choice(["GeV", "MeV", "1/fm"], case_sensitive=False),
        help="The unit of the table's axis, if its title does not say.",
    ),
    click.option(
        "--quantity",
        metavar="Q|Q^2|k*",
        help="What the table's axis holds, if its title does not say. k* is Q/2.",
    ),
    click.option(
        "--errors",
        metavar="NAME,NAME",
        multiple=True,
        help="The names of the table's errors to add in quadrature.  [default: all, with the "
        "parts of a total counted once]",
    ),
)
coulomb = click.option(
    "--coulomb",
    is_flag=True,
    help="Include the Coulomb force between the two bosons. Leave it off for a table that is "
    "already corrected.",
)


@click.command()
@click.argument("measurement", type=options.INPUT)
@reading
@click.option(
    "--alpha",
    callback=options.number_or_free,
    default="2",
    help="The exponent alpha of the peak, or 'free' to fit it too.",
)
@options.fit_range
@coulomb
@click.option("--species", help="The bosons whose force --coulomb includes.  [default: pi+]")
@click.option("--output", "-o", type=options.OUTPUT, help="A .json file for the result.")
@click.option(
    "--plot",
    type=options.OUTPUT,
    help="The picture file for the plot.  [default: NAME-fit.png in this folder, after "
    "MEASUREMENT]",
)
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
    """Fit the peak of a measured correlation function.

    It finds the height lambda, the radius R and, on request, the exponent alpha. MEASUREMENT is a
    file: HEPData's YAML or CSV, YODA, ROOT, plain columns, or what `mcbe correlate` saved.
    """
    from mcbe._storage.outputs import claim, strict_json, write_json
    from mcbe._storage.versions import stamp

    if output is not None and output.suffix.lower() != ".json":
        raise ValueError(f"the output must be named .json, got {output.name}; a picture is --plot")
    plot = writing.plot_name(plot, [measurement], "fit", overwrite)
    claim(filter(None, [output]), overwrite, [measurement])
    result = mcbe.fit(measurement, **arguments)
    stored = stamp("fit") | {"input": measurement.name} | result._as_dict()
    if output is not None:
        write_json(output, stored)
    click.echo(strict_json(stored) if as_json else result)
    figure = writing.new_figure(5.5, 5)
    mcbe.plots.fit(result, ax=figure.subplots())
    writing.save_figure(figure, plot)
    click.echo(f"Wrote {' and '.join(str(p) for p in (plot, output) if p)}", err=as_json)
