"""`mcbe sample` and `mcbe study`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options


@click.command()
@options.one_event
@click.option("--output", "-o", type=options.OUTPUT, required=True, help="A netCDF file for ArviZ.")
@click.option("--plot", type=options.OUTPUT, help="[default: the output's name, as .png]")
@click.option("--sampler", type=click.Choice(["emcee", "hmc"]), default="emcee")
@click.option("--steps", type=int, help="Steps after the burn-in.")
@click.option("--chains", type=int, help="Independent ensembles or chains.")
@click.option("--max-seconds", type=float)
@options.seed
@options.overwrite
def sample(
    output: Path,
    plot: Path | None,
    sampler: str,
    steps: int | None,
    chains: int | None,
    max_seconds: float | None,
    rng: int | None,
    overwrite: bool,
    **source: Any,
) -> None:
    """Run Markov chains on one event's integrand."""
    from mcbe._cli import one_event
    from mcbe._sampling import arviz_adapter
    from mcbe._storage.outputs import atomically, claim
    from mcbe._support.checks import recorded_seed
    from mcbe.plots._style import literal

    plot = plot or output.with_suffix(".png")
    options.check_picture(plot)
    if plot == output:
        raise ValueError("the chains and the plot need different names")
    claim([output, plot], overwrite, options.input_files([source["file"]]))
    A, description = one_event.load(**source)
    seed, title = recorded_seed(rng), f"{source['file'].name}: {description}"
    result = mcbe.sample(
        A, sampler=sampler, steps=steps, chains=chains, max_seconds=max_seconds, rng=seed
    )
    data = result.to_arviz()
    data.posterior.attrs.update(seed=str(seed), input=title)
    with atomically(output) as temporary:
        arviz_adapter.save(data, str(temporary))
    figure = options.new_figure(9, 0.6 + 1.9 * len(result.diagnostics))
    figure.suptitle(
        literal(title) + ("" if result.reliable else "  (UNRELIABLE)"), fontsize="medium"
    )
    grid = figure.subplots(len(result.diagnostics), 2, width_ratios=[2, 1])
    for (left, right), (name, entry) in zip(grid, result.diagnostics.items(), strict=True):
        mcbe.plots.trace(result, name, ax=left)
        mcbe.plots.trace(result, name, histogram=True, ax=right)
        text = "R-hat {:.3f}, bulk ESS {:.0f}, tail ESS {:.0f}, autocorrelation time {:.1f}"
        left.set_title(text.format(*entry), fontsize="small", loc="left")
    options.save_figure(figure, plot)
    click.echo(f"{title}\n{result}\nWrote {output} and {plot}")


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
