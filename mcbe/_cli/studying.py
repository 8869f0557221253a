"""`mcbe study`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options


@click.command()
@click.argument("file", type=options.INPUT)
@click.option("--output", "-o", type=options.OUTPUT, help="[default: FILE's stem + .nc, here]")
@click.option("--csv", type=options.OUTPUT, help="Also save the summaries as a table.")
@options.workers
@options.resume
@options.overwrite
def study(file: Path, output: Path | None, scheduler: str | None, **arguments: Any) -> None:
    """Run the variance study that a TOML file describes."""
    from mcbe._storage.outputs import claim
    from mcbe._studies.study_file import read_study
    from mcbe._support.workers import dask_client

    output, design = output or Path(f"{file.stem}.nc"), read_study(file)
    # Whether they may be replaced is for `study` to judge, since it can resume.
    claim(filter(None, [output, arguments["csv"]]), True, [file])
    with dask_client(scheduler) as client:
        data = mcbe.study(**design, output=output, executor=client, **arguments)
    shown = data[
        [
            "bias",
            "bias_error",
            "rmse",
            "coverage",
            "reliable",
            "seconds",
            "variance_time",
            "reference_limited",
        ]
    ].to_dataframe()
    click.echo(shown.to_string(float_format="{:.3g}".format, na_rep="-"))
    for name, refusals in zip(data.estimator.values, data.refusal.values, strict=True):
        if refusal := next((text for text in refusals.flat if text), None):
            click.echo(f"  {name}: {refusal}")
    click.echo(f"Wrote {output}")
