"""Which columns of a text table are errors, whose they are, and which two are sides of one."""

import itertools
import re

import numpy as np

from mcbe._analysis.fitting.reading.columns import Column, titles_of
from mcbe._analysis.fitting.reading.titles import Title, words_of
from mcbe._analysis.fitting.reading.variables import Error, mean_size
from mcbe._support.checks import Array
from mcbe._text.evidence import assumption, quoted

_ERROR_WORD = re.compile(
    r"\w*err(ors?)?\d*|err\w+|unc(ert\w*)?|stat(s|istic\w*)?\d*|sys(t|tematic\w*)?\d*"
    r"|sigma|std(dev)?|[dδe][xycq]2?[lh]?"
)
_SIDE = re.compile(
    r"\s*(?<![-+/])[-+]$|^[-+](?!/?-)"
    r"|[\W_]*(plus|minus|up|down|dn|low|high|lo|hi|upper|lower)$",
    re.I,
)
_VALUE = re.compile(r"(cf?|r|y|corr\w*|val(ue)?)_?2?", re.IGNORECASE)
# Elsewhere these words name a source of error, as in "sys,pt max".
_LIMIT = re.compile(rf"({_VALUE.pattern}|err(?:or)?)?[\W_]*(?:min|max)", re.IGNORECASE)


def find_errors(columns: list[Column]) -> list[Column]:
    """The columns named as errors, and pairs such as "tracking +" and "tracking -", or C_low and
    C_high.
    """
    bounds = _bounds(columns)
    texts = [column.title.text for column in columns]
    stems = [
        text[:-1] for text in texts if re.search(r"(^|\s)\+$", text) and f"{text[:-1]}-" in texts
    ]
    return [
        column
        for column, text in zip(columns, texts, strict=True)
        if column in bounds
        or (text[-1] in "+-" and text[:-1] in stems)
        or re.fullmatch(r"[-+]|plus|minus|±.*|\+/?-.*|[dδe]_[xycq]", text, re.IGNORECASE)
        or re.fullmatch(r"(c2?_)?tot(al)?[\W_]*(up|down|plus|minus)?", text, re.IGNORECASE)
        or any(_ERROR_WORD.fullmatch(word) for word in words_of(text))
    ]


def _bounds(columns: list[Column]) -> list[Column]:
    """Pairs that are named as two sides, of C or of nothing, and have C between them."""
    sides = [column for column in columns if _without_side(column) != _bare(column)]
    # A class of the rapidity y has such columns too.
    values = [c for c in columns if _VALUE.fullmatch(c.title.name) and not c.has_classes]
    found: list[Column] = []
    for value in values:
        own = [side for side in sides if _stem(side) in ("", value.title.name.lower())]
        for pair in itertools.combinations(own, 2):
            found += pair if value not in pair and _are_bounds(*pair, value.values) else ()
    return found


def _are_bounds(first: Column, second: Column, value: Array) -> bool:
    """Whether every value lies between the two, and the lower is mostly over half of it."""
    rows = np.array([first.values, second.values, value])
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    low, high, value = rows[:2].min(axis=0), rows[:2].max(axis=0), rows[2]
    is_between = len(value) > 1 and ((low <= value) & (value <= high)).all() and (low < high).any()
    return bool(is_between and np.median(low - value / 2) > 0)


def _bare(column: Column) -> str:
    return re.sub(r"\s*\[.*\]$|\s*\(%\)$", "", column.title.text)


def _without_side(column: Column) -> str:
    if limit := _LIMIT.fullmatch(_bare(column)):
        return limit[1] or ""
    return re.sub(r"(?i)^(e[yc])[lh]$", r"\1", _SIDE.sub("", _bare(column))).strip()


def _stem(column: Column) -> str:
    return Title.of(_without_side(column)).name.lower()


def mentions(error: Column, name: str) -> bool:
    """Whether an error's title holds this name, as qinv_err, dQ or C2_stat do."""
    words = words_of(re.sub(r"(?<=\w)\(.*?\)(?=.)", "", error.title.text))
    runs = {"".join(words[a:b]) for b in range(len(words) + 1) for a in range(b)}
    key = re.escape("".join(words_of(name)))
    return any(re.fullmatch(rf"([dδe]|err)?{key}(err(or)?|[lh])?", run) for run in runs)


def owners(errors: list[Column], values: list[Column]) -> dict[Column, Column]:
    """The value that each error belongs to. If all values come first, a shared part of the name
    decides.
    """
    found = {error: _owner(error, values) for error in errors}
    if errors and values[-1].place < errors[0].place and set(found.values()) == {values[-1]}:
        tagged = {error: value for error in errors if (value := _with_tag_of(error, values))}
        found |= tagged if values[-1] in tagged.values() else {}
    return found


def _with_tag_of(error: Column, values: list[Column]) -> Column | None:
    """The only value with some part of the error's title, as C_pp is for err_pp, or C1 for err1."""

    def parts(column: Column) -> set[str]:
        return set(re.findall(r"[a-z]+|\d+|[-+]{2}", column.title.text.lower()))

    holders = [[value for value in values if part in parts(value)] for part in parts(error)]
    sole = {found[0] for found in holders if len(found) == 1}
    return sole.pop() if len(sole) == 1 else None


def _owner(error: Column, values: list[Column]) -> Column:
    """The value that an error names; or else the one before it, or the first."""
    named = [value for value in values if mentions(error, value.title.name)]
    longest = max((len(value.title.name) for value in named), default=0)
    named = [value for value in named if len(value.title.name) == longest] or values
    before = [value for value in named if value.place < error.place]
    return before[-1] if before else named[0]


def paired(columns: list[Column], value: Array) -> tuple[list[Error], list[str]]:
    """The errors of `value`, and the doubts about them.

    Two columns whose titles differ only in a sign are the sides of one error.
    """
    groups: list[list[Column]] = []
    waiting: dict[str, list[Column]] = {}
    for column in columns:
        stem = _without_side(column)
        is_side = stem != _bare(column)
        if is_side and stem.lower() in waiting:
            waiting.pop(stem.lower()).append(column)
        else:
            groups.append([column])
            waiting |= {stem.lower(): groups[-1]} if is_side else {}
    doubts: list[str] = []
    if waiting:
        evidence = f"the other side of {titles_of(side for (side,) in waiting.values())} is missing"
        remedy = "choose others with --errors"
        doubts.append(assumption(evidence, "it counts as a whole error", remedy))
    return [_error(sides, value, doubts) for sides in groups], doubts


def _error(sides: list[Column], value: Array, doubts: list[str]) -> Error:
    if len(sides) == 1:
        return Error(sides[0].title.text, sides[0].as_error(value))
    first, second = sides
    both = f"{first.title.text} {second.title.text}"
    if not _are_bounds(first, second, value):
        return Error(_without_side(second) or both, mean_size(*(s.as_error(value) for s in sides)))
    doubts.append(
        assumption(
            f"every value lies between {quoted(first.title.text)} and {quoted(second.title.text)}",
            "those are taken as the ends of a bar of one standard deviation",
            "to be sure, give the bar's half length in a column named 'error'",
        )
    )
    return Error(both, np.nan_to_num(np.abs(second.numbers() - first.numbers()) / 2))
