"""`mcbe sample`."""

import warnings
from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options

_SETTINGS = "sampler", "steps", "chains", "warmup", "start", "step_size", "target_acceptance"


@click.command()
@options.one_event
@click.option("--output", "-o", type=options.OUTPUT, required=True, help="A netCDF file for ArviZ.")
@click.option("--plot", type=options.OUTPUT, help="[default: the output's name, as .png]")
@click.option(
    "--sampler",
    type=click.Choice(["emcee", "hmc"]),
    help="[default: emcee where it mixes, else hmc]",
)
@click.option("--steps", type=int, help="Steps after the warm-up.")
@click.option("--chains", type=int, help="Independent ensembles or chains.")
@click.option(
    "--warmup", type=int, help="Steps that are not kept.  [default: a quarter of --steps]"
)
@click.option(
    "--start",
    type=click.Choice(["saddle", "tilt"]),
    help="[default: the saddle where its gap is wide enough]",
)
@click.option("--step-size", type=float, help="For hmc, in radians.  [default: tuned]")
@click.option("--target-acceptance", type=float, help="For hmc's tuning.  [default: 0.8]")
@click.option("--max-seconds", type=float)
@options.seed
@options.overwrite
def sample(
    output: Path,
    plot: Path | None,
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
    settings = {name: source.pop(name) for name in _SETTINGS}
    A, description = one_event.load(**source)
    seed, title = recorded_seed(rng), f"{source['file'].name}: {description}"
    result = mcbe.sample(A, max_seconds=max_seconds, rng=seed, **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The verdict is printed below.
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
