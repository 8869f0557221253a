"""`mcbe compile`."""

import tempfile
import warnings
from pathlib import Path

import click

import mcbe
from mcbe._cli import options

# An event with the decay ρ⁰ → π⁺π⁻. A table would not compile the kernels that trace ancestry.
_DECAY = b"""HepMC::Asciiv3-START_EVENT_LISTING
E 0 1 3
U GEV MM
P 1 0 113 0 0 0 0.78 0.78 2
P 2 1 211 0.364 0 0 0.39 0.14 1
P 3 1 -211 -0.364 0 0 0.39 0.14 1
"""


def _integral() -> None:
    import numpy as np

    rng = np.random.default_rng(0)
    A = mcbe.families.Uniform()(70, rng)
    phases = mcbe.correlation_matrix([0, 0.1, 0.3], 0.3, points=[0, 1, 3])
    for method in (
        "two-loop",
        "naive",
        "importance-gaussian",
        "importance",
        "tempered",
        "sequential",
    ):
        mcbe.estimate(A if method != "tempered" else A[:5, :5], method, samples=256, rng=rng)
    for method in "exact", "importance", "sequential":
        mcbe.estimate(phases, method, samples=64, rng=rng)
    for matrix in A[:6, :6], mcbe.correlation_matrix([0, 0.6, 1.2, 1.8], 0.7, alpha=4):
        mcbe.estimate(matrix, mcbe.estimators.Importance(proposal="mixture"), samples=64, rng=rng)
        mcbe.estimate(matrix, mcbe.estimators.MCMC("hmc"), samples=128, rng=rng)
    for method in "mcmc", "series":
        mcbe.estimate(A[:6, :6], method, samples=128, rng=rng)
    mcbe.estimate(A[:6, :6], mcbe.estimators.MCMC("hmc", "tilt"), samples=128, rng=rng)
    mcbe.gradient(A[:6, :6], rng=rng)


def _permutations() -> None:
    import numpy as np

    rng = np.random.default_rng(0)
    momenta = rng.normal(0, 0.3, (120, 3))
    for method in "sis", "annealed", mcbe.estimators.Sweep(8), mcbe.estimators.Sweep(8192):
        mcbe.estimate(mcbe.correlation_matrix(momenta, 0.3), method, samples=2, rng=rng)
    mcbe.estimate(mcbe.correlation_matrix(momenta[:20], 0.3, sparse=True), "exact")
    mcbe.estimate(mcbe.correlation_matrix([0, 0.1, 9, 9.1], 0.3), "exact")
    mcbe.gradient(mcbe.correlation_matrix(momenta[:6], 1), method="annealed", samples=256, rng=rng)


def _generation() -> None:
    from scipy import stats

    for source, sampler in (
        (stats.norm(), "permutation"),
        (stats.laplace(), "permutation"),
        (stats.norm(), "field"),
    ):
        mcbe.generate(source, 3, 16, sigma=0.5, sampler=sampler, rng=0)
    mcbe.generate(stats.norm(), stats.poisson(1), 16, sigma=0.1, rng=0)


def _events() -> None:
    import numpy as np

    from mcbe._events.pythia import history_of
    from mcbe._formats.hepmc import library

    table = dict(
        zip(["px", "py", "pz"], np.random.default_rng(0).normal(0, 0.3, (3, 20_000)), strict=True)
    )
    table |= {"pdg": np.resize([211, -211, 2212], 20_000), "event": np.arange(20_000) // 20}
    with tempfile.TemporaryDirectory() as folder:
        text, record, again = (Path(folder, name) for name in ("a.csv", "b.hepmc3", "c.hepmc3"))
        mcbe.symmetrise(table, 0.1, model="local", steps=4, output=text, rng=0)
        mcbe.symmetrise(text, 0.1, axis="thrust", steps=4, output=record, rng=0)
        mcbe.symmetrise(record, 0.1, steps=4, draws=50, output=again, rng=0)
        mcbe.correlate(again, mcbe.weigh(again, 0.1, rng=0), observable="three-pion")
    list(mcbe.read_events([library.parsed(_DECAY, 3)]))
    history_of(*np.zeros((5, 1), int))  # For events straight from Pythia.


# The parts are in an order in which two workers finish at about the same time.
_PARTS = _permutations, _events, _integral, _generation


def _compile(part: int) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _PARTS[part]()


@click.command("compile")
@options.jobs
def compile_(jobs: int | None) -> None:
    """Compile all of mcbe's numerical code now.

    Otherwise each part is compiled at its first use, which takes some seconds. Do this when you
    build a container, or before you start batch jobs. The compiled code is kept beside the package,
    or in NUMBA_CACHE_DIR, and serves this kind of processor.
    """
    from mcbe._support.threads import cores
    from mcbe._support.workers import spread

    with spread(_compile, range(len(_PARTS)), min(jobs or cores(), len(_PARTS)), None) as done:
        list(done)
    click.echo("The kernels are compiled.")
