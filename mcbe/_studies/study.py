"""Running a study."""

from __future__ import annotations

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcbe._storage.journal import Journal
from mcbe._storage.outputs import claim, sidecar
from mcbe._studies.design import Design
from mcbe._studies.runs import Runner, refinements
from mcbe._support.checks import Seed, recorded_seed
from mcbe._support.clock import Clock
from mcbe._support.workers import check_workers, spread

if TYPE_CHECKING:
    import xarray


def study(
    estimators: Any,
    families: Any = "paper",
    *,
    n: Any,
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
    """Run every estimator on every family, size and budget, and compare with a reference.

    Parameters
    ----------
    estimators, families
        Lists of names or objects, or mappings from labels to them. See `mcbe.families`.
    n, samples, rtol
        The sizes, and the budgets as either sample counts or target errors. With neither, each
        estimator uses its default, and the budget is labelled 0.
    events, replicates
        Events drawn for each family and n, which all estimators share, and runs on each.
    max_seconds
        A limit for each run.
    reference_rtol
        The reference is a closed form or the exact sum where there is one, and otherwise `auto`
        at this error, or at a smaller one where a cell needs it. `reference_method` in the
        result says which, and `reference_limited` where its error still dominates.
    output, csv
        A netCDF file for the dataset, and a CSV for its summaries.
    resume, overwrite, jobs, executor, rng
        As in `weigh`. Runs are timed on one thread each.

    Returns
    -------
    xarray.Dataset
        Over (estimator, family, n, budget), with `bias`, `variance`, `rmse`, `coverage`, `ess`,
        `pareto_k`, `variance_time`, `rate` and more, each with a description. The `run_*` variables
        add (event, replicate). Where a method refuses, values are NaN and `refusal` says why.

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
    claim(([path] if path else []) + ([table, sidecar(table)] if table else []), overwrite)
    seed = earlier["seed"] if earlier and rng is None else recorded_seed(rng)
    settings = design.settings() | {"seed": seed}

    with ExitStack() as stack:
        journal, results = None, []
        if path is not None:
            journal = stack.enter_context(Journal(path).open(settings, ["result"], earlier))
            results = [json.loads(text) for (text,) in journal.rows()]
        tasks, runner, jobs = (
            list(design.tasks()),
            Runner(design, seed),
            jobs or (None if executor else 1),
        )
        planned = len(tasks)
        for refining in False, True:
            tasks += refinements(design, results[:planned]) if refining else []
            with (
                Clock("study") as clock,
                spread(runner, tasks[len(results) :], jobs, executor) as work,
            ):
                for result in work:
                    results.append(result)
                    if journal is not None:
                        journal.append([[json.dumps(result)]])
                    clock.tick(len(results), len(tasks))
        data = dataset.build(design, settings, zip(tasks, results, strict=True))
        if table is not None:
            dataset.save_csv(data, table)
        if path is not None:
            dataset.save(data, path)
    return data
