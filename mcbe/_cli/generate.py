"""`mcbe generate`."""

from pathlib import Path
from typing import Any

import click

import mcbe
from mcbe._cli import options


@click.command()
@click.option("--n", "-n", type=int, help="Particles in each event.")
@click.option("--poisson", type=float, help="Instead of --n: the mean before symmetrisation.")
@click.option("--events", default=10_000)
@options.correlation()
@click.option("--source", default="norm", help="SciPy distribution of each momentum component.")
@click.option("--scale", default=0.3, help="Its scale in GeV.")
@click.option("--dimensions", "-d", type=click.IntRange(1, 3), default=3)
@click.option("--output", "-o", type=options.OUTPUT, required=True, help="A .csv or .hepmc3 file.")
@options.seed
@options.overwrite
def generate(
    n: int | None,
    poisson: float | None,
    events: int,
    source: str,
    scale: float,
    dimensions: int,
    output: Path,
    rng: int | None,
    overwrite: bool,
    **correlation: Any,
) -> None:
    """Generate events that are already symmetrised.

    The particles are written as pi+, and correlated with the Euclidean metric.
    """
    from dataclasses import asdict

    from scipy import stats

    from mcbe._events.source import Source
    from mcbe._events.writing import as_pions, files_of, write_events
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
    result = mcbe.generate(spectrum, multiplicity, events, rng=seed, **correlation)
    settings = stamp("generated") | asdict(Correlation.checked(metric="euclidean", **correlation))
    settings |= {"n": n, "poisson": poisson, "source": source, "scale": scale, "seed": seed}
    settings |= {"dimensions": dimensions, "reliable": result.reliable, "warnings": result.warnings}
    write_events(output, Source(list(as_pions(result.momenta))), [1] * events, settings)
    click.echo(f"{result}\nWrote {output}")
