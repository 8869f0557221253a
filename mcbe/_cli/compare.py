"""`mcbe compare` and `mcbe demo`."""

from pathlib import Path
from typing import Any

import click

from mcbe._cli import options, writing


@click.command()
@options.one_event
@click.option(
    "--method",
    "-m",
    "methods",
    multiple=True,
    help="An estimator to run, such as naive, importance or mcmc. Repeat it, or put commas "
    "between.  [default: all]",
)
@click.option(
    "--samples", type=int, help="The number of samples for each method.  [default: its own]"
)
@click.option("--rtol", type=float, help="The relative error for each method to aim for.")
@click.option(
    "--max-seconds", default=10.0, help="The time limit for each method, or inf for none."
)
@click.option(
    "--epsilon",
    type=float,
    help="The paper's epsilon: treat two clusters as independent if no entry between them is "
    "larger. The results are then approximations.",
)
@click.option(
    "--plot",
    "-o",
    type=options.OUTPUT,
    help="The picture file for the plot.  [default: NAME-compare.png in this folder, after FILE]",
)
@click.option("--no-plot", is_flag=True, help="Print the table only, and draw no plot.")
@options.as_json
@options.seed
@options.overwrite
def compare(
    methods: tuple[str, ...],
    samples: int | None,
    rtol: float | None,
    max_seconds: float,
    epsilon: float | None,
    plot: Path | None,
    no_plot: bool,
    as_json: bool,
    rng: int | None,
    overwrite: bool,
    **source: Any,
) -> None:
    """Run the estimators on one event, and compare them.

    FILE is a table of momenta, as text or .npy, or an event file. With --matrix it is the
    correlation matrix itself. Each result is set against those of the methods exact and one-loop,
    if they are among those that run. A plot shows how the samplers converge.
    """
    from mcbe._cli import one_event, report

    names = [name.strip() for entry in methods for name in entry.split(",")]
    estimators = report.estimators(names)
    file = source["file"]
    if no_plot:
        options.report_ignored(["plot"], "there is --no-plot")
    plot = (
        None
        if no_plot
        else writing.claim_plot(
            plot, f"{file.stem.strip('-') or 'event'}-compare.png", overwrite, file
        )
    )
    A, description = one_event.load(**source)
    budget = {"samples": samples, "rtol": rtol, "max_seconds": max_seconds, "epsilon": epsilon}
    found = report.run(f"{file.name}: {description}", A, estimators, budget, rng)
    report.show([found], plot, as_json)
    if not found.results:
        raise click.ClickException("none of these methods can serve this matrix")


@click.command()
@click.option(
    "--plot",
    "-o",
    type=options.OUTPUT,
    help="The picture file for the plot.  [default: mcbe-demo.png]",
)
@options.as_json
@click.option(
    "--seed",
    "rng",
    type=click.IntRange(0),
    default=1997,
    help="The seed of the random event, and of the estimators.",
)
@options.overwrite
def demo(plot: Path | None, as_json: bool, rng: int, overwrite: bool) -> None:
    """Compare the estimators on two ready-made events.

    One is from the paper's ensemble, and the other is a real pp collision.
    """
    import numpy as np

    from mcbe._cli import report
    from mcbe.families import Uniform, demo_event

    plot = writing.claim_plot(plot, "mcbe-demo.png", overwrite)
    events = {"The paper's ensemble, n = 20": Uniform()(20, np.random.default_rng(rng))}
    real = demo_event(0.2)
    events[f"Pythia 8, pp at 13 TeV: {len(real)} π⁺, σ = 0.2 GeV"] = real
    methods = report.estimators([])
    reports = [report.run(t, A, methods, {"max_seconds": 10}, rng) for t, A in events.items()]
    report.show(reports, plot, as_json, several=True)
