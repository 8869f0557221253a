"""Deciding what a table's axis is, and converting it to Q in GeV."""

import re
from typing import NamedTuple

import numpy as np

from mcbe._analysis.fitting.reading.titles import UNITS, Quantity, Title, without_markup
from mcbe._analysis.fitting.reading.variables import Variable
from mcbe._support.checks import Array, choice
from mcbe._text.evidence import assumption

QUANTITIES = ("Q", "Q^2", "k*")
# No correlation function reaches this many GeV, so an axis that does must be in MeV.
_FARTHEST = 20.0
_SAY_QUANTITY = "say what it is with --quantity Q, Q^2 or k*"
_SAY_UNIT = "say which it is with --unit GeV, MeV or 1/fm"

# Words in a remark that say the axis is k* = Q/2. K* with a capital is a meson, and 2k* is Q.
_SAYS_HALF = re.compile(
    r"(?<!\w)(?<!2[ *·×])k_?\*|(?<!\w)(?<!2[ *·×])(?i:k[-_ ]?star|q(_?inv)? ?/ ?2\b)"
    r"|(?i:\bhalf (of )?(the )?(pair'?s? )?(relative momentum|momentum difference|q\b))"
)
_SAYS_SQUARE = re.compile(r"\bq(_?inv)?(\^2| squared)", re.IGNORECASE)
_SAYS_UNIT = re.compile(r"(\bin|\bunits?\W*|[#\[(])\s*(MeV\b|1/fm|fm\^?-1)", re.IGNORECASE)


class Scale(NamedTuple):
    """What the axis holds: one of `QUANTITIES`, in one of `UNITS` or its square."""

    quantity: str
    unit: str
    is_stated: bool  # Whether the file or an option gives both.

    def in_gev(self, x: Array) -> Array:
        x = np.sqrt(np.maximum(x, 0)) if self.quantity == "Q^2" else x
        return np.asarray(x * UNITS[self.unit] * (2 if self.quantity == "k*" else 1))

    def __str__(self) -> str:
        forms = {"Q": "{}", "Q^2": "the root of Q² in ({})²", "k*": "twice k* in {}"}
        return forms[self.quantity].format(self.unit)


def checked_quantity(text: str) -> str:
    """The option, in any spelling that a header could have."""
    title = Title.of(str(text))
    known = title.quantity in (Quantity.Q, Quantity.HALF_Q) and not title.unit
    return _named(title) if known else choice("quantity", text, QUANTITIES)


def decide_scale(
    variable: Variable, quantity: str | None, unit: str | None, doubts: list[str]
) -> Scale:
    """Decide what the axis holds, by the options or its title. Assumptions go into `doubts`."""
    title = variable.axes[0].title
    own_unit = title.known_unit()
    remarks = without_markup(f"{variable.description} {variable.name}")
    if quantity is None:
        taken = _quantity(title, variable.is_published, remarks, doubts)
    else:
        taken = quantity
        is_certain = title.is_momentum and title.name != "q" and title.power is not None
        if is_certain and _named(title) != quantity:
            doubts.append(f"the header says '{title.text}', but --quantity {quantity} was taken")
    if unit and own_unit and own_unit[0] != unit:
        doubts.append(f"the header says {own_unit[0]}, but --unit {unit} was taken")
    is_stated = bool((quantity or title.is_momentum) and (unit or own_unit))
    scale = Scale(taken, unit or (own_unit[0] if own_unit else "GeV"), is_stated)
    if not (unit or own_unit):
        edges = np.abs(scale.in_gev(variable.axes[0].high))
        if (reach := edges[np.isfinite(edges)].max(initial=0)) > _FARTHEST:
            raise ValueError(
                f"the axis '{title.text}' has no unit that mcbe knows, and reaches {reach:g}, "
                "which is too far for Q in GeV; say which it is with --unit MeV or --unit GeV"
            )
        if title.unit:
            doubts.append(
                assumption(
                    f"the unit of '{title.text}' is unknown", "it is taken as GeV", _SAY_UNIT
                )
            )
        elif said := _SAYS_UNIT.search(remarks):
            evidence = f"only a remark speaks of {said[2]}, and the axis '{title.text}' has no unit"
            doubts.append(assumption(evidence, "it is taken as GeV", _SAY_UNIT))
    return scale


def _named(title: Title) -> str:
    """Which of `QUANTITIES` the title comes nearest to. The unit settles what Q2 is."""
    unit_power = (title.known_unit() or (None, None))[1]
    if title.quantity is Quantity.HALF_Q:
        return "k*"
    if title.quantity is Quantity.OTHER:
        return "Q"
    return "Q^2" if 2 in (title.power or unit_power or 2, unit_power) else "Q"


def _quantity(title: Title, is_published: bool, remarks: str, doubts: list[str]) -> str:
    taken, unit_power = _named(title), (title.known_unit() or (None, None))[1]
    axis = f"the axis '{title.text}'"
    # In a publication, x is a quantity of its own.
    is_other = title.quantity is Quantity.OTHER or (is_published and title.name.lower() == "x")
    if is_other or (taken == "k*" and title.power == 2):
        evidence = f"{axis} is not Q, Q² or k*, and this may be no correlation function"
    elif title.quantity is Quantity.COMPONENT:
        evidence = f"{axis} is one component of Q, whose λ and R are only those of a projection"
    elif title.power is None and unit_power != 2:
        evidence = f"{axis} could be Q², or the Q of two particles"
    elif title.is_momentum and title.power and unit_power not in (None, title.power):
        evidence = f"{axis} and its unit have different powers"
    elif title.name == "q" and is_published:
        evidence = f"{axis} is Q in most papers, but k* = Q/2 in some, which would halve R"
    elif taken != "k*" and (said := _SAYS_HALF.search(remarks)):
        evidence = f"the file speaks of '{said[0]}', but {axis} is not named k*"
    elif title.quantity is Quantity.NAMELESS and (said := _SAYS_SQUARE.search(remarks)):
        evidence = f"the file speaks of '{said[0]}', but {axis} is not named Q²"
    else:
        return taken
    doubts.append(assumption(evidence, f"it is taken as {taken}", _SAY_QUANTITY))
    return taken
