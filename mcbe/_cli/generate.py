"""`mcbe generate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options


@click.command()
@click.option("--n", "-n", type=int, help="The number of particles in each event.")
@click.option(
    "--poisson",
    type=float,
    help="In place of --n, draw the multiplicity from a Poisson distribution with this mean. "
    "Symmetrisation then raises the mean.",
)
@click.option("--events", default=10_000, help="The number of events to make.")
@options.correlation()
@click.option(
    "--source",
    default="norm",
    help="The SciPy distribution of each momentum component, such as norm or laplace.",
)
@click.option(
    "--scale",
    default=0.3,
    help="The scale of that distribution in GeV, which for norm is its standard deviation.",
)
@click.option(
    "--dimensions",
    "-d",
    type=click.IntRange(1, 3),
    default=3,
    help="The number of momentum components. The others are written as 0.",
)
@click.option(
    "--metric",
    type=options.METRIC,
    default="euclidean",
    help="How the momentum difference Q is measured. All but 'euclidean' need three dimensions.",
)
@click.option(
    "--sampler",
    type=click.Choice(["permutation", "field"]),
    default="permutation",
    help="The Markov chain. 'permutation' walks on the momenta and a permutation. 'field' is the "
    "paper's chain on the momenta and the Gaussian field, and is slower.",
)
@options.output
@options.seed
@options.overwrite
def generate(
    n: int | None,
    poisson: float | None,
    events: int,
    source: str,
    scale: float,
    dimensions: int,
    sampler: str,
    output: Path,
    rng: int | None,
    overwrite: bool,
    **correlation: Any,
) -> None:
    """Generate events that are already symmetrised.

    The momenta come from a simple one-particle source, and get their exact Bose-Einstein
    correlations. The particles are written as pi+.
    """
    from dataclasses import asdict

    from scipy import stats

    from mcbe._events.writing import files_of, write_events
    from mcbe._matrix.correlation import Correlation
    from mcbe._storage.outputs import claim
    from mcbe._storage.versions import stamp
    from mcbe._support.checks import positive, recorded_seed

    if (n is None) == (poisson is None):
        raise click.UsageError("give either --n or --poisson")
    law = getattr(stats, source, None)
    if not isinstance(law, stats.rv_continuous) or law.numargs:
        raise ValueError(
            f"--source {source!r} must be a SciPy distribution without shape parameters, such as "
            "norm, laplace, logistic or uniform; for others, call mcbe.generate from Python"
        )
    claim(files_of(output), overwrite)
    seed, spectrum = recorded_seed(rng), law(scale=[positive("--scale", scale)] * dimensions)
    multiplicity = n if poisson is None else stats.poisson(positive("--poisson", poisson))
    result = mcbe.generate(spectrum, multiplicity, events, sampler=sampler, rng=seed, **correlation)
    settings = stamp("generated") | asdict(Correlation.checked(**correlation))
    settings |= {"n": n, "poisson": poisson, "source": source, "scale": scale, "seed": seed}
    settings |= {"dimensions": dimensions, "reliable": result.reliable, "warnings": result.warnings}
    settings["events"] = len(result.momenta)
    write_events(
        output, _as_pions(result.momenta), settings | {"sampler": sampler}, labels=["source_event"]
    )
    click.echo(f"{result}\nWrote {output}")


def _as_pions(momenta: Any) -> Iterator[Any]:
    """Generated momenta, of up to three axes and padded with NaN, as batches of π⁺."""
    import numpy as np

    from mcbe._events.batch import Batch
    from mcbe._particles.particles import on_shell

    step = 1 + 50_000 // max(momenta.shape[1], 1)
    for part in np.split(momenta, range(step, len(momenta), step)):
        filled = ~np.isnan(part[..., 0])
        pdg, p = np.full(filled.sum(), 211), np.pad(part[filled], ((0, 0), (0, 3 - part.shape[2])))
        starts = np.append(0, np.cumsum(filled.sum(axis=1)))
        yield Batch(starts, pdg, on_shell(pdg, p)[0], [None] * len(part), np.ones(len(part)), {})
