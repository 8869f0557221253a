"""Taking over earlier work: from the journal of a killed study, or from a finished one."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from mcbe._storage.journal import Journal
from mcbe._studies.design import REPLICATES_PER_TASK, Design, Place, Task
from mcbe._studies.matrices import Catalogue, same
from mcbe._studies.reference import CLOSED_FORM
from mcbe._studies.results import Results
from mcbe._studies.runs import FIELDS, names_in

# Settings that every run depends on, so that an extension cannot change them.
_FIXED = ("seed", "budget_kind", "max_seconds", "reference_rtol")


def journal_row(task: Task, result: list[Any]) -> list[str]:
    return [json.dumps({"task": task, "result": result})]


def take_journal(results: Results, journal: Journal) -> None:
    # Earlier releases wrote the bare results, in this order. Only their runs are taken over.
    old_order = (task for task in results.design.tasks() if task.kind != "naive variance")
    for (text,) in journal.rows():
        row = json.loads(text)
        if isinstance(row, dict):
            kind, place, *rest = row["task"]
            results.add(Task(kind, Place(*place), *rest), row["result"])
        elif (task := next(old_order, None)) and task.kind == "runs":
            results.add(task, [[[*run, 0.0] for run in row[0]], row[1], [], []])


def take_finished(
    results: Results, data: Any, settings: dict[str, Any], catalogue: Catalogue, path: Path
) -> None:
    """Take over every run of a stored study, if the new design holds all of them."""
    design, old = results.design, json.loads(data.attrs["settings"])
    reason = _conflict(design, json.loads(json.dumps(settings)), old)
    if reason := reason or _other_event(data, catalogue):
        raise ValueError(
            f"cannot extend {path}: {reason}. A study can only grow; choose another output, or "
            "start again with --overwrite"
        )
    if "run_dof" not in data:
        warnings.warn(
            f"{path} is from an earlier release, whose estimators may differ; its runs are kept",
            stacklevel=3,
        )
        data = _as_version_2(data)
    else:
        _take_references(results, data)
    runs = np.stack([data[f"run_{name}"].values for name in FIELDS], axis=-1)
    texts = [data[name].values for name in ("refusal", "proposal", "sampler")]
    coords = [data[name].values.tolist() for name in ("estimator", "family", "n", "budget")]
    held = data["reference_method"].values != ""
    for cell in np.ndindex(runs.shape[:4]):
        estimator, family, n, budget = (values[i] for values, i in zip(coords, cell, strict=True))
        if budget not in _budgets_of(old, estimator):
            continue
        refusal, proposals, samplers = (str(values[cell]) for values in texts)
        for event in np.flatnonzero(held[cell[1:3]]).tolist():
            for start in range(0, old["replicates"], REPLICATES_PER_TASK):
                rows = runs[cell][event, start : start + REPLICATES_PER_TASK]
                ran = np.isfinite(rows[:, FIELDS.index("reliable")])
                results.add(
                    Task("runs", Place(family, n, event), estimator, budget, start),
                    [
                        rows[ran],
                        "" if ran.all() else refusal,
                        *map(names_in, (proposals, samplers)),
                    ],
                )


def drop_outdated_references(results: Results, catalogue: Catalogue) -> None:
    """Forget the references whose given ln W was corrected, added or withdrawn. The runs stay."""
    for place, old in list(results.references.items()):
        if catalogue.log_values[place] != (old.log_value if old.method == CLOSED_FORM else None):
            del results.references[place]


def _budgets_of(settings: dict[str, Any], estimator: str) -> list[Any]:
    return list(settings.get("own_budgets", {}).get(estimator, settings["budgets"]))


def _conflict(design: Design, new: dict[str, Any], old: dict[str, Any]) -> str | None:
    """Why the old settings are no part of the new ones."""
    for key in _FIXED:
        if old[key] != new[key]:
            return f"{key.replace('_kind', '')} changed from {old[key]!r} to {new[key]!r}"
    for key in "events", "replicates":
        if old[key] > new[key]:
            return f"{key} fell from {old[key]} to {new[key]}"
    for key in "estimators", "families":
        for label, text in old[key]:
            if label not in dict(new[key]):
                return f"{key} lacks {label!r}"
            if dict(new[key])[label] != text:
                return f"{label!r} changed from {text} to {dict(new[key])[label]}"
    if lost := set(old["n"]) - set(design.n):
        return f"n lacks {min(lost)}"
    for label, _ in old["estimators"]:
        if lost := set(_budgets_of(old, label)) - set(design.budgets_of(label)):
            return f"{label!r} lacks the budget {min(lost)}"
    return None


def _events(data: Any) -> dict[Place, tuple[int, ...]]:
    """The stored events, each with its index in the variables over (family, n, event)."""
    families, sizes = data["family"].values.tolist(), data["n"].values.tolist()
    indices = np.argwhere(data["reference_method"].values != "").tolist()
    return {Place(families[f], sizes[n], event): (f, n, event) for f, n, event in indices}


def _other_event(data: Any, catalogue: Catalogue) -> str | None:
    stored = data["matrix_checksum"].values if "matrix_checksum" in data else None
    for place, index in _events(data).items():
        now = catalogue.checksums.get(place)
        if now is None or (stored is not None and not same(now, stored[index])):
            return f"event {place.event} of {place.family!r} at n = {place.n} changed or is gone"
    return None


def _take_references(results: Results, data: Any) -> None:
    names = "log_reference", "reference_error", "reference_method", "log_one_loop", "gap"
    references = [data[name].values for name in names]
    variances = [data[name].values for name in ("naive_variance", "naive_variance_error")]
    firsts = {Place(*place): rest for place, *rest in json.loads(data.attrs["refinements"])}
    for place, index in _events(data).items():
        row = [values.item(index) for values in references]
        if place in firsts:
            first, target = firsts[place]
            results.add(Task("refinement", place, None, target), row[:3])
            row[:3] = first
        results.add(Task("reference", place), row)
        if not np.isnan(variances[0][index]):
            results.add(Task("naive variance", place), [v[index].item() for v in variances])


def _as_version_2(data: Any) -> Any:
    """Add what version 1 lacks. A run's degrees of freedom follow from its level and its pull."""
    error = np.hypot(data.run_rel_error, data.reference_error)
    with np.errstate(all="ignore"):
        pull = abs(data.run_log_value - data.log_reference) / error
        dof = special.stdtridf((1 + data.run_level.values) / 2, pull.values)
    return data.assign(
        run_dof=data.run_level.copy(data=np.where(dof > 0.5, dof, np.inf)),
        run_error_is_bound=0 * data.run_reliable,
        proposal=data.refusal.copy(data=np.full(data.refusal.shape, "")),
        sampler=data.refusal.copy(data=np.full(data.refusal.shape, "")),
    )
