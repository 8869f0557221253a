"""`mcbe sample`."""

import warnings
from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options, writing

_SETTINGS = "sampler", "steps", "chains", "warmup", "start", "step_size", "target_acceptance"


@click.command()
@options.one_event
@click.option(
    "--output",
    "-o",
    type=options.OUTPUT,
    required=True,
    help="A netCDF file for the chains, which ArviZ opens.",
)
@click.option(
    "--plot",
    type=options.OUTPUT,
    help="The file for the diagnostic plots.  [default: the output's name, as .png]",
)
@click.option(
    "--sampler",
    type=click.Choice(["emcee", "hmc"]),
    help="'emcee' moves ensembles of walkers, and 'hmc' runs Hamiltonian chains.  [default: emcee "
    "where it mixes, else hmc]",
)
@click.option(
    "--steps",
    type=int,
    help="The steps of each walker after the warm-up.  [default: 2,000, or more for a large "
    "ensemble]",
)
@click.option(
    "--chains",
    type=int,
    help="The number of independent ensembles or chains.  [default: 4 for emcee, 8 for hmc]",
)
@click.option(
    "--warmup",
    type=int,
    help="The steps that are taken first and not kept.  [default: a quarter of --steps]",
)
@click.option(
    "--start",
    type=click.Choice(["saddle", "tilt"]),
    help="Where the chains begin: around the integrand's maximum, or at the tilt, which leaves "
    "all phases free.  [default: the saddle, if the particles are strongly correlated]",
)
@click.option(
    "--step-size",
    type=float,
    help="For hmc: a fixed size of its steps, in radians.  [default: tuned in the warm-up]",
)
@click.option(
    "--target-acceptance",
    type=float,
    help="For hmc: the share of accepted moves that the warm-up aims at.  [default: 0.8]",
)
@click.option(
    "--max-seconds", type=float, help="Stop after about this long, and keep the draws so far."
)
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
    """Run Markov chains on one event's integrand.

    It saves their draws, and judges whether they have mixed. FILE is as for `mcbe compare`.
    """
    from mcbe._cli import one_event
    from mcbe._sampling import arviz_adapter
    from mcbe._storage.outputs import atomically, claim
    from mcbe._support.checks import recorded_seed
    from mcbe.plots._style import literal

    plot = plot or output.with_suffix(".png")
    writing.check_picture(plot)
    if plot == output:
        raise ValueError("the chains and the plot need different names")
    claim([output, plot], overwrite, writing.input_files([source["file"]]))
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
    figure = writing.new_figure(9, 0.6 + 1.9 * len(result.diagnostics))
    figure.suptitle(
        literal(title) + ("" if result.reliable else "  (UNRELIABLE)"), fontsize="medium"
    )
    grid = figure.subplots(len(result.diagnostics), 2, width_ratios=[2, 1])
    for (left, right), (name, entry) in zip(grid, result.diagnostics.items(), strict=True):
        mcbe.plots.trace(result, name, ax=left)
        mcbe.plots.trace(result, name, histogram=True, ax=right)
        text = "R-hat {:.3f}, bulk ESS {:.0f}, tail ESS {:.0f}, autocorrelation time {:.1f}"
        left.set_title(text.format(*entry), fontsize="small", loc="left")
    writing.save_figure(figure, plot)
    click.echo(f"{title}\n{result}\nWrote {output} and {plot}")
