"""Deciding which of a variable's errors add up, in quadrature, to the error of each point."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from mcbe._analysis.fitting.reading.titles import without_markup, words_of
from mcbe._analysis.fitting.reading.variables import Error, Variable
from mcbe._support.checks import Array, some_of
from mcbe._text.evidence import assumption, quoted

# Two errors that agree to this share are taken as equal, since tables round them coarsely.
_ROUNDING = 0.03
# Every subset of up to this many errors is tried as the parts of a total.
_MOST_SEARCHED = 10
# Words that say nothing of an error's source.
_GENERIC = re.compile(
    r"[xy]?err(ors?)?|unc(ert(aint(y|ies))?)?|exp(erimental)?|abs|rel|c2?|±|\d+|cl"
)
_TOTAL = re.compile(r"tot(al)?|toterr|errtot|combined|overall")
_NORMALISATION = re.compile(r"norm(ali[sz]ation)?|lumi(nosity)?")
# A label with a factor, a square, or a confidence level other than that of one standard deviation.
_SCALED = re.compile(r"[x×*] ?10|10\^|\^2|\b(9\d(\.\d+)? ?% ?C\.?[LI]|[2-5] ?(sigma|σ))", re.I)
_SAY_ERRORS = "name those that count with --errors"


def combined(errors: Sequence[Error]) -> Array:
    return np.asarray(np.sqrt(np.sum([error.size**2 for error in errors], axis=0)))


def decide_errors(
    variable: Variable, wanted: str | Sequence[str] | None, notes: list[str], doubts: list[str]
) -> list[Error]:
    """Add up the `wanted` errors, or by default all but a total's parts and a normalisation."""
    if wanted is not None:
        return _named([*variable.errors, *variable.spare], wanted)
    spare = [error.name for error in variable.spare]
    if not variable.errors:
        advice = f"; name their column with --errors, from {some_of(spare)}" if spare else ""
        raise ValueError(f"'{variable.name}' has no errors{advice}")
    if spare:
        evidence = f"the role of {some_of(spare)} is unknown"
        doubts.append(assumption(evidence, "these columns were not used", _SAY_ERRORS))
    measured = np.isfinite(variable.value)
    sizes = {id(error): error._replace(size=error.size[measured]) for error in variable.errors}
    kept = _without_parts(list(sizes.values()), notes, doubts)
    common = [error for error in kept if _is_normalisation(error, variable.value[measured])]
    if 0 < len(common) < len(kept):
        notes.append(f"left out, since it scales all points alike: {_names(common)}")
        kept = _others(kept, common)
    if scaled := [error for error in kept if _SCALED.search(without_markup(error.name))]:
        evidence = f"the label of {_names(scaled)} may give a scale that mcbe does not apply"
        taken = "its numbers are taken as one standard deviation"
        doubts.append(assumption(evidence, taken, "rescale them, or confirm them with --errors"))
    return [error for error in variable.errors if any(sizes[id(error)] is x for x in kept)]


def _named(errors: list[Error], wanted: str | Sequence[str]) -> list[Error]:
    """The errors that the user named, by a label or its unique start. Labels can hold commas."""
    labels = [error.name.lower() for error in errors]
    chosen: list[int] = []
    for entry in [wanted] if isinstance(wanted, str) else wanted:
        for name in [entry] if entry.lower() in labels else entry.split(","):
            name = name.strip().lower()
            found = [i for i, label in enumerate(labels) if label == name]
            starts = [i for i, label in enumerate(labels) if name and label.startswith(name)]
            if not found and len(starts) != 1:
                raise ValueError(f"--errors '{name}' must name one of {_names(errors)}")
            chosen += found or starts
    if not chosen:
        raise ValueError(f"--errors must name some of {_names(errors)}")
    return [errors[i] for i in dict.fromkeys(chosen)]


def _names(errors: Sequence[Error]) -> str:
    return some_of([quoted(error.name) for error in errors])


def _others(errors: Sequence[Error], left_out: Sequence[Error]) -> list[Error]:
    return [error for error in errors if all(error is not other for other in left_out)]


def _sources(error: Error) -> set[str]:
    """The words of its label that name a source, with "stat" and "sys" for all their forms."""
    words = [word for word in words_of(error.name) if not _GENERIC.fullmatch(word)]
    return {re.sub(r"^(stat|sys).*", r"\1", word) for word in words if not _TOTAL.fullmatch(word)}


def _claims_total(error: Error) -> bool:
    """Whether the format or the label calls it a total, of all errors or the systematic ones."""
    says = any(map(_TOTAL.fullmatch, words_of(error.name))) or _sources(error) == {"stat", "sys"}
    return error.is_total or (says and _sources(error) <= {"stat", "sys"})


def _without_parts(errors: list[Error], notes: list[str], doubts: list[str]) -> list[Error]:
    """Drop the parts of each total. Smaller totals go first, since one can be a part of a larger
    one.
    """
    kept = errors
    for total in sorted(errors, key=lambda error: (error.size.sum(), _claims_total(error))):
        others = [error for error in _others(kept, [total]) if error.size.any()]
        if _sources(total) == {"sys"}:
            others = [error for error in others if "stat" not in _sources(error)]
            others = [error for error in others if _sources(error) or not _claims_total(error)]
        if not others or _sources(total) == {"stat"} or all(total is not error for error in kept):
            continue
        parts = others if total.is_total else _parts_of(total, others)
        if not parts and _claims_total(total):
            has_room = (total.size >= (1 - _ROUNDING) * combined(others)).all()
            if has_room and _sources(total) != {"sys"}:
                parts = others  # The file lists only some of its parts.
            elif any(_sources(error) or not _claims_total(error) for error in others):
                evidence = f"'{total.name}' is not the sum of {_names(others)} or of some of them"
                doubts.append(assumption(evidence, "all are added in quadrature", _SAY_ERRORS))
        if parts:
            notes.append(f"already in '{total.name}': {_names(parts)}")
            kept = _others(kept, parts)
    return kept


def _parts_of(total: Error, others: list[Error]) -> list[Error]:
    """The errors among `others` whose sum in quadrature is `total` at every point, if any."""
    claims = _claims_total(total)
    # Three constants can be 3, 4 and 5 by chance. A label, or sizes that vary, rule that out.
    if not (
        claims or _sources(total) <= {"sys"} or np.ptp(total.size) > _ROUNDING * total.size.max()
    ):
        return []
    counts = range(len(others), 0 if claims else 1, -1)
    counts = counts if len(others) <= _MOST_SEARCHED else counts[:2]
    subsets = [list(some) for count in counts for some in itertools.combinations(others, count)]
    slack = _ROUNDING * total.size + (_last_digit(total.size) if claims else 0.0) + 1e-300
    misses = [np.max(np.abs(combined(some) - total.size) / slack, initial=0) for some in subsets]
    return subsets[int(np.argmin(misses))] if subsets and min(misses) <= 1 else []


def _last_digit(sizes: Array) -> float:
    """Half of the last decimal place that these numbers were given to."""
    places = (place for place in range(12) if np.allclose(sizes, sizes.round(place), 1e-6, 0))
    return 0.5 * 10.0 ** -next(places, 12)


def _is_normalisation(error: Error, value: Array) -> bool:
    """Whether it is so named, and is the same share of every value."""
    if not any(map(_NORMALISATION.fullmatch, words_of(error.name))) or not value.any():
        return False
    share = error.size.sum() / np.abs(value).sum()
    return bool(np.allclose(error.size, share * np.abs(value), _ROUNDING, 0))
