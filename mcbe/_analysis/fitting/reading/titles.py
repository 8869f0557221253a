"""A column's title, parsed into a quantity, a power and a unit."""

import re
from enum import Enum
from typing import NamedTuple

from mcbe._matrix.correlation import HBAR_C

# The size of each unit, in GeV.
UNITS = {"GeV": 1.0, "MeV": 1e-3, "1/fm": HBAR_C, "keV": 1e-6, "TeV": 1e3}
# A % that is a unit, unlike that of "68% CL".
PERCENT = re.compile(r"(?<![\d\\])(?<!\d )\\?%|percent", re.IGNORECASE)

# What takes LaTeX, ROOT's own dialect of it and Unicode to plain text, in this order.
_MARKUP = (
    (r"[\\#](math\w+|text\w*|operatorname|mbox|rm|it|bf|left|right|[lr]angle)(?![a-z])", ""),
    (r"[\\#](ast|star)(?![a-z])|∗", "*"),
    (r"\\pm(?![a-z])|\+/?-", "±"),
    (r"\\[,;:! ]|~", " "),
    (r"\*\*", "^"),
    (r"²", "^2"),
    (r"⁻¹", "^-1"),
    (r"[${}\\|<>⟨⟩]|#(?=[a-z])", ""),
    (r"\s*\^\s*", "^"),
    (r"\^\*", "*"),
)
_BRACKETS = re.compile(r"[\[(](?:[^\[\]()]|\([^()]*\))*[\])](?:\^-?\d)?")
_HAS_UNIT = re.compile(r"(?<![a-z])([kmgt]?ev|fm)(?![a-z])", re.IGNORECASE)
_BARE_UNIT = re.compile(r"[\s_/,]+(?:in[\s_])?((?:[kmgt]?ev|(?:1/)?fm)(?![a-z])[^\s_]*)", re.I)
_EDGE = re.compile(
    r"(?:^|[-\s_,.:^(\[]+|(?<=[*)\]])|(?<=^[qx])|(?<=^qinv)|(?<=^bin))"
    r"(?:(low|lo|lower|min|from|left)|(high|hi|upper|up|max|to|right)|cent(?:re|er)|mid|mean)"
    r"(?:[\W_]*(?:edge|bound))?\W*$",
    re.IGNORECASE,
)


class Quantity(Enum):
    """What an axis can be. The values are their names without separators, in lower case."""

    Q = r"q(inv(ariant)?|12|2|pipi|ππ)?|2k(\*|star)"
    Q_LCMS = r"qlcms"
    HALF_Q = r"k(\*|star)|q(inv)?/2"
    COMPONENT = r"q?(out|side|long)|q[oslxyzt]"
    NAMELESS = r"x?(val)?|bin|column\d+"
    OTHER = r".*"


class Title(NamedTuple):
    """`text` is as the file has it, and `name` is plain text without the unit or the `edge`."""

    text: str
    name: str
    unit: str = ""
    edge: str = ""  # "low" or "high", for an edge of a bin

    @classmethod
    def of(cls, text: str) -> "Title":
        name, unit = without_markup(text), ""
        if groups := [group for group in _BRACKETS.findall(name) if _HAS_UNIT.search(group)]:
            name, unit = name.replace(groups[-1], " "), groups[-1]
        elif bare := _BARE_UNIT.search(name):
            name, unit = name.replace(bare[0], ""), bare[1]
        edge = _EDGE.search(name := name.strip())
        side = "low" if edge and edge[1] else "high" if edge and edge[2] else ""
        name = name[: edge.start()] if edge else name
        if not unit and (groups := _BRACKETS.findall(name)):
            unit = groups[-1]  # Not one that we know, if it is a unit at all.
        return cls(text, _BRACKETS.sub("", name).strip(), unit, side)

    @property
    def power(self) -> int | None:
        """The quantity's power, or None for Q2, which can be Q² or the Q of two particles."""
        return 2 if "^2" in self.name else None if self.name.lower() == "q2" else 1

    @property
    def quantity(self) -> Quantity:
        key = re.sub(r"\^2|[\s_^,.]", "", self.name.lower())
        return next(kind for kind in Quantity if re.fullmatch(kind.value, key))

    @property
    def is_momentum(self) -> bool:
        """Whether it names a relative momentum of the pair."""
        return self.quantity not in (Quantity.NAMELESS, Quantity.OTHER)

    def known_unit(self) -> tuple[str, int | None] | None:
        """A key of `UNITS`, and its power. That is None for GeV/c², which is written for both."""
        text = re.sub(r"[\s\[\]()]", "", self.unit.lower().replace(")^2", "^^2"))
        if found := re.fullmatch(r"(?:1/fm|fm\^?-1)(\^+2)?|(fm\^?-2)", text):
            return "1/fm", 2 if found[1] or found[2] else 1
        found = re.fullmatch(r"([kmgt]ev)(\^+2|2)?(?:/c(\^?2|\^\^2)?|c\^-[12])?", text)
        if not found:
            return None
        name = next(name for name in UNITS if name.lower() == found[1])
        return name, 2 if found[2] or found[3] == "^^2" else None if found[3] else 1


def without_markup(text: str) -> str:
    for pattern, plain in _MARKUP:
        text = re.sub(pattern, plain, text)
    return text.strip()


def words_of(text: str) -> list[str]:
    """The words of a title, in lower case. A change of case parts them too, as in statErr."""
    parted = re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", without_markup(text))
    return re.findall(r"[^\W_]+|±", parted.lower())
