"""Running a study."""

from __future__ import annotations

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcbe._storage.journal import Journal
from mcbe._storage.outputs import claim, read_settings, sidecar
from mcbe._studies.design import Design
from mcbe._studies.given import Given
from mcbe._studies.matrices import Catalogue
from mcbe._studies.results import Results
from mcbe._studies.resuming import (
    drop_outdated_references,
    journal_row,
    take_finished,
    take_journal,
)
from mcbe._studies.runs import Runner, with_matrix
from mcbe._support.checks import Seed, recorded_seed
from mcbe._support.clock import Clock
from mcbe._support.workers import check_workers, spread

if TYPE_CHECKING:
    import xarray


def study(
    estimators: Any,
    families: Any = "paper",
    *,
    n: Any = None,
    samples: Any = None,
    rtol: Any = None,
    events: int = 1,
    replicates: int = 20,
    max_seconds: float | None = None,
    reference_rtol: float = 1e-3,
    output: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    rng: Seed = None,
) -> xarray.Dataset:
    """Measure how good estimators are, by running them many times on events whose W is known.

    Every estimator runs on every family of events, at every size and budget. Each run is compared
    with a *reference*, which is the best value of W to be had.

    Parameters
    ----------
    estimators
        Names or objects, as `estimate` takes them. Give one, a list, or a mapping from labels to
        them.
    families
        Where the events come from; again one, a list or a mapping. A family is either random, like
        those of `mcbe.families`, or is given outright: a matrix, a list of matrices, or
        `mcbe.families.Events`. Labels become text, but plots read those that are numbers as an
        axis.
    n
        The numbers of particles. Given matrices need none. If you give `n` all the same, matrices
        of other sizes are left out.
    samples, rtol
        The budgets, as either numbers of samples or target errors. Give one list for all
        estimators, or a mapping from each one's label to its own list. With neither, each estimator
        uses its default, and the budget is labelled 0. An estimator that takes no such budget runs
        without it. `samples` is for each block of a matrix, while the dataset's `samples` is the
        total.
    events
        How many events to draw for each random family and n. All estimators get the same ones.
        Standard errors include the scatter between events, so with one event they hold for that
        event alone.
    replicates
        How many times each estimator runs on each event.
    max_seconds
        A time limit for each run.
    reference_rtol
        The reference is a closed form, the exact sum or the series where one of them serves.
        Otherwise it is `auto` at this error, or at a smaller one if the runs are more precise than
        that. In the dataset, `reference_method` says which it was, and `reference_limited` marks
        where its error still dominates.
    output
        A netCDF file in which to store the dataset.
    csv
        A CSV file for the summaries, with a row for each estimator, family, n and budget.
    resume
        Continue the study in `output`. An unfinished one needs its own settings again. A finished
        one is extended by whatever estimators, families, sizes, budgets, events and replicates are
        new. No run is repeated.
    overwrite
        Replace existing outputs, and start again.
    jobs, executor
        The workers, as in `weigh`. Each run is timed on one thread.
    rng
        A seed or a numpy Generator.

    Returns
    -------
    xarray.Dataset
        Its dimensions are (estimator, family, n, budget), and its variables include `bias`,
        `variance`, `rmse` and `coverage`. Each has a description. The variables named `run_*` hold
        every run, over (event, replicate) too. Where a method refuses a matrix, the values are NaN
        and `refusal` says why.

    Raises
    ------
    ValueError
        For a bad entry, which it names, or more than five million runs. Nothing has run then.

    Examples
    --------
    >>> data = mcbe.study(["naive", "sis"], n=4, samples=[256, 1024], replicates=4, rng=1)
    >>> data.rmse.shape
    (2, 1, 1, 2)
    """
    from mcbe._studies import dataset

    design = Design.checked(
        estimators, families, n, samples, rtol, events, replicates, max_seconds, reference_rtol
    )
    check_workers(jobs, executor)
    path, table = (None if name is None else Path(name) for name in (output, csv))
    if resume and path is None:
        raise ValueError("resume needs an output")
    if path is not None and path == table:
        raise ValueError("output and csv must be different files")
    earlier = Journal(path).earlier(resume, overwrite) if path else None
    extends = path is not None and resume and not overwrite and path.is_file()
    finished = dataset.load(path) if path and extends else None
    _claim(design, path, table, overwrite, finished)
    stored = earlier or (None if finished is None else finished.attrs)
    seed = int(stored["seed"]) if stored and rng is None else recorded_seed(rng)
    if stored:
        design = design.labelled_as(earlier or json.loads(stored["settings"]))

    catalogue, results = Catalogue.of(design, seed), Results(design)
    settings = design.settings() | {"seed": seed}
    if given := catalogue.fingerprint(design):
        settings["given matrices"] = given
    if path is not None and finished is not None:
        take_finished(results, finished, settings, catalogue, path)
    with ExitStack() as stack:
        journal = None
        if path is not None:
            journal = stack.enter_context(Journal(path).open(settings, ["result"], earlier))
            take_journal(results, journal)
            drop_outdated_references(results, catalogue)
        runner, jobs = Runner.of(design, seed), jobs or (None if executor else 1)
        for pending in results.planned, results.refinements:
            tasks = list(pending())
            sent = (with_matrix(design, task) for task in tasks)
            with Clock("study") as clock, spread(runner, sent, jobs, executor) as work:
                for done, (task, result) in enumerate(zip(tasks, work, strict=True), 1):
                    results.add(task, result)
                    if journal is not None:
                        journal.append([journal_row(task, result)])
                    clock.tick(done, len(tasks))
        data = dataset.build(results, settings, catalogue)
        if table is not None:
            dataset.save_csv(data, table)
        if path is not None:
            dataset.save(data, path)
    return data


def _claim(
    design: Design,
    path: Path | None,
    table: Path | None,
    overwrite: bool,
    finished: xarray.Dataset | None,
) -> None:
    """Refuse outputs that are taken. An extension may replace its own dataset and its own table."""
    inputs = [file for f in design.families.values() if isinstance(f, Given) for file in f.files]
    tables = [table, sidecar(table)] if table else []
    claim(([path] if path else []) + tables, overwrite or finished is not None, inputs)
    if finished is not None and table is not None:
        notes = read_settings(table, b"", "study") or {}
        claim(tables, notes.get("seed") == finished.attrs["seed"])
