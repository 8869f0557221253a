"""Which columns of a text table are errors, whose they are, and which two are sides of one."""

import re

from mcbe._analysis.fitting.reading.columns import Column
from mcbe._analysis.fitting.reading.titles import words_of
from mcbe._analysis.fitting.reading.variables import Error, mean_size
from mcbe._support.checks import Array, some_of
from mcbe._text.evidence import assumption, quoted

_ERROR_WORD = re.compile(
    r"\w*err(ors?)?\d*|err\w+|unc(ert\w*)?|stat(s|istic\w*)?\d*|sys(t|tematic\w*)?\d*"
    r"|sigma|std(dev)?|[dδe][xycq]2?[lh]?"
)
_SIDE = re.compile(
    r"\s*[-+]$|^[-+]|[\W_]*(plus|minus|up|down|dn|low|high|lo|hi|upper|lower)$", re.I
)


def find_errors(columns: list[Column]) -> list[Column]:
    """Those so named, and pairs such as "tracking +" and "tracking -"."""
    texts = [column.title.text for column in columns]
    stems = [
        text[:-1] for text in texts if re.search(r"(^|\s)\+$", text) and f"{text[:-1]}-" in texts
    ]
    return [
        column
        for column, text in zip(columns, texts, strict=True)
        if (text[-1] in "+-" and text[:-1] in stems)
        or re.fullmatch(r"[-+]|plus|minus|±.*|\+/?-.*|[dδe]_[xycq]", text, re.IGNORECASE)
        or re.fullmatch(r"(c2?_)?tot(al)?[\W_]*(up|down|plus|minus)?", text, re.IGNORECASE)
        or any(_ERROR_WORD.fullmatch(word) for word in words_of(text))
    ]


def mentions(error: Column, name: str) -> bool:
    """Whether an error's title holds this name, as qinv_err, dQ or C2_stat do."""
    words = words_of(re.sub(r"(?<=\w)\(.*?\)(?=.)", "", error.title.text))
    runs = {"".join(words[a:b]) for b in range(len(words) + 1) for a in range(b)}
    key = re.escape("".join(words_of(name)))
    return any(re.fullmatch(rf"([dδe]|err)?{key}(err(or)?|[lh])?", run) for run in runs)


def owner_of(error: Column, values: list[Column]) -> Column:
    """The value that an error names; or else the one before it, or the first."""
    named = [value for value in values if mentions(error, value.title.name)]
    longest = max((len(value.title.name) for value in named), default=0)
    named = [value for value in named if len(value.title.name) == longest] or values
    before = [value for value in named if value.place < error.place]
    return before[-1] if before else named[0]


def paired(columns: list[Column], value: Array) -> tuple[list[Error], list[str]]:
    """Two columns whose titles differ only in a sign are the sides of one error.

    Also a doubt, if some look like one side but have no other.
    """
    errors: list[Error] = []
    waiting: dict[str, int] = {}
    for column in columns:
        text, size = column.title.text, column.as_error(value)
        bare = re.sub(r"\s*\[.*\]$|\s*\(%\)$", "", text)
        stem = re.sub(r"(?i)^(e[yc])[lh]$", r"\1", _SIDE.sub("", bare)).strip()
        if stem != bare and stem.lower() in waiting:
            first = waiting.pop(stem.lower())
            errors[first] = Error(
                stem or f"{errors[first].name} {text}", mean_size(errors[first].size, size)
            )
        else:
            waiting |= {stem.lower(): len(errors)} if stem != bare else {}
            errors.append(Error(text, size))
    if not (single := [quoted(errors[place].name) for place in waiting.values()]):
        return errors, []
    evidence = f"the other side of {some_of(single)} is missing"
    return errors, [
        assumption(evidence, "it counts as a whole error", "choose others with --errors")
    ]
