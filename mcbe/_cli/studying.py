"""`mcbe study`."""

import json
from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options

_SHOWN = (
    "bias", "bias_error", "rmse", "coverage", "reliable", "seconds", "variance_time",
    "reference_limited",
)  # fmt: skip


@click.command()
@click.argument("file", type=options.INPUT)
@click.option(
    "--output",
    "-o",
    type=options.OUTPUT,
    help="A netCDF file for the dataset.  [default: NAME.nc in this folder, after FILE]",
)
@click.option("--csv", type=options.OUTPUT, help="Also save the summaries as a CSV table.")
@options.workers
@options.resume
@options.overwrite
def study(file: Path, output: Path | None, scheduler: str | None, **arguments: Any) -> None:
    """Run the study of estimators that a TOML file describes.

    The manual's page on studies has the keys of FILE. With --resume, a finished study is extended
    by whatever the file has gained.
    """
    from mcbe._storage.outputs import claim
    from mcbe._studies.study_file import read_study
    from mcbe._support.workers import dask_client

    output, design = output or Path(f"{file.stem}.nc"), read_study(file)
    # Whether they may be replaced is for `study` to judge, since it can resume.
    claim(filter(None, [output, arguments["csv"]]), True, [file])
    with dask_client(scheduler) as client:
        data = mcbe.study(**design, output=output, executor=client, **arguments)
    click.echo(_table(data))
    for name, refusals in zip(data.estimator.values, data.refusal.values, strict=True):
        if refusal := next((text for text in refusals.flat if text), None):
            click.echo(f"  {name}: {refusal}")
    for name in data.estimator.values[(data.error_is_bound > 0).any(["family", "n", "budget"])]:
        click.echo(f"  {name}: an error that is a proven bound has no coverage")
    for text in json.loads(data.attrs["warnings"]):
        click.echo(f"  {text}")
    click.echo(f"Wrote {output}")


def _table(data: Any) -> str:
    """A row for each cell that ran or refused."""
    named = [name for name in ("proposal", "sampler") if (data[name] != "").any()]
    cells = data[[*_SHOWN, *named, "refusal"]].to_dataframe()
    cells = cells[cells["reliable"].notna() | (cells["refusal"] != "")].drop(columns="refusal")
    return str(cells.to_string(float_format="{:.3g}".format, na_rep="-"))
