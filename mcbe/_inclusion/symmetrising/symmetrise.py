"""The public function `symmetrise`."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from mcbe._events.selection import MIN_WIDTH, PIONS, Selection, Species
from mcbe._inclusion.symmetrising.result import Symmetrised
from mcbe._inclusion.symmetrising.running import Job, checked_request, opened
from mcbe._inclusion.symmetrising.task import STEPS, AskedPeak
from mcbe._support.checks import Seed
from mcbe._support.workers import check_workers


def symmetrise(
    events: Any,
    sigma: ArrayLike | Callable[[int], ArrayLike],
    *,
    species: Species = PIONS,
    metric: str = "invariant",
    alpha: float = 2.0,
    strength: float = 1.0,
    direct: bool | str = False,
    max_distance: float = 20.0,
    min_width: float = MIN_WIDTH,
    decayed: bool = False,
    model: str = "global",
    axis: str = "beam",
    steps: int = STEPS,
    draws: int | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> Symmetrised:
    """Give events their Bose-Einstein correlations by moving some bosons, and not by a weight.

    All n! permutations count. Each event keeps its four-momentum and its weight, and each particle
    its mass and its place in the record. Other hadrons take the recoil. Leptons and photons move
    only with a hadron that they come from.

    Parameters
    ----------
    events, draws
        The events, or a function that makes them and how often to call it, as in `unweight`.
    sigma, metric, alpha, strength
        The shape of the correlation, as in `weigh`. In the local model `strength` may go up to 2.
    species, direct, max_distance, min_width, decayed
        Which bosons may move, as in `weigh`. A decayed boson takes its daughters along.
    model
        How the bosons move.

        - "local" moves a boson by about σ. It gives C = N (1 + λ exp(−(Q/σ)^α)) at every momentum
          and multiplicity, with N near 1, and nearly keeps spectra, jets and flow.
        - "global" imitates the paper's weights, normalised at each multiplicity, which also soften
          the spectrum. A moved boson gets a new p_T and azimuth, and changes its rapidity by about
          0.8.
    axis
        "beam" for hadron collisions, or "thrust" for e⁺e⁻ in its rest frame. The global model
        measures p_T and rapidity about this axis. To the local model, "thrust" only says that there
        is no beam.
    steps
        The length of the Markov chain that moves each event's bosons. A warning says if it is too
        short.
    output
        A .hepmc3, .csv, .root or .parquet file for the events. The first two may end in .gz, .bz2,
        .xz or .zst. From HepMC to .hepmc3, the whole record is kept. "-" writes HepMC3 to standard
        output as the events are done. Until a file is whole, the work collects in OUTPUT.partial
        and OUTPUT.partial.data.
    resume, overwrite, jobs, executor, rng
        As in `weigh`. A seed fixes the result however the work is spread.

    Returns
    -------
    Symmetrised
        Its events are read back from `output`, or else from a temporary file.

    Raises
    ------
    ValueError
        For a bad option, or a malformed event, which it names.
    FileExistsError
        If the output or an unfinished run is in the way.

    References
    ----------
    The chain on permutations follows Ceperley, Rev. Mod. Phys. 67, 279 (1995).

    Examples
    --------
    >>> p = np.random.default_rng(1).normal(0, 0.3, (3, 2000))
    >>> table = dict(zip(["px", "py", "pz"], p), pdg=[211, 2212] * 1000)
    >>> table["event"] = np.arange(2000) // 40
    >>> sample = mcbe.symmetrise(table, 0.1, rng=1)
    >>> len(list(sample)), 0.05 < sample.moved < 0.5
    (50, True)
    """
    correlation = AskedPeak.checked(sigma, metric, alpha, strength)
    check_workers(jobs, executor)
    source, rng = opened(events, draws, rng)
    if output is not None and os.fspath(output) != "-":
        source.hash_ahead(jobs)
    selection = Selection.checked(species, direct, max_distance, min_width, source, decayed)
    request = checked_request(correlation, selection, model, axis, steps)
    job = Job.claimed(source, output, resume, overwrite, jobs, executor, rng)
    return job.run(job.calibrated(request))
