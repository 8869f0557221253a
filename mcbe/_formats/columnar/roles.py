"""Which column of a table, tree or array has which role."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from mcbe._particles.event import ORIGINS
from mcbe._support.checks import choice, real_array, some_of

# Each role's names, best first, in lower case and without separators.
PER_PARTICLE = {name: (name,) for name in ("pt", "eta", "phi")} | {
    "px": ("px", "momentumx"),
    "py": ("py", "momentumy"),
    "pz": ("pz", "momentumz"),
    "status": ("status", "generatorstatus"),
    "pdg": ("pdg", "pdgid", "pid", "pdgcode"),
    "E": ("e", "energy", "p0"),
    "mass": ("m", "mass"),
    "mother": ("m1",),
    "primary": ("direct",),
    "distance": ("distancefm",),
    "ancestor_width": ("ancestorwidth",),
    "decay_group": ("decaygroup",),
    "string": ("mcbestring",),
    "decayed_label": ("decayedlabel",),
    "decayed_pdg": ("decayedpdg",),
    "decayed_width": ("decayedwidth",),
    "decayed_pion": ("decayedpion",),
}
PER_EVENT = {
    "event": ("event", "evt", "eventnumber", "eventid", "ievent", "ev", "eventheadereventnumber"),
    "label": ("eventlabel",),
    "run": ("run", "runnumber", "runid"),
    "weight": ("genweight", "weight", "eventweight", "generatorweight", "eventheaderweight"),
    "step": ("tcounter",),
    "ensemble": ("ens",),
}
# EDM4hep lists each particle's parents as a range in another branch.
_RELATION = {"first_parent": ("parentsbegin",), "last_parent": ("parentsend",)}
_MOMENTA = {"px", "pt"}
ROLES = PER_PARTICLE | PER_EVENT
# The names under which mcbe writes origins.
WRITTEN = {name: name for name in ORIGINS} | {
    "primary": "direct",
    "distance": "distance_fm",
    "string": "mcbe_string",
}
NO_STATUS = "--statuses needs a column of statuses; name it with --column status=NAME"
_GENERATED = ("genpart", "particle", "genparticle")


@dataclass(frozen=True)
class Layout:
    """What the user says of a file: where its particles are, and which of them are final."""

    tree: str | None = None
    collection: str | None = None
    columns: Mapping[str, str] | None = None
    statuses: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.statuses is None:
            return
        codes = real_array("statuses", self.statuses).ravel()
        if not len(codes) or (codes % 1).any() or (abs(codes) >= 2**31).any():
            raise ValueError(
                f"statuses must be whole numbers, such as 1,999; got {self.statuses!r}"
            )
        object.__setattr__(self, "statuses", tuple(sorted({int(code) for code in codes})))


def _plain(name: str) -> str:
    return re.sub(r"[\s_./]", "", name.lower())


def _is_complete(roles: Mapping[str, str]) -> bool:
    has = roles.keys().__ge__
    return has({"pdg", "px", "py", "pz"}) or has({"pdg", "pt", "eta", "phi"})


def find_roles(names: Iterable[str], layout: Layout) -> dict[str, str]:
    """Each role's column. Particles' columns may share a prefix, as in GenPart_ or Particle."""
    names, given = list(names), dict(layout.columns or {})
    for role, name in given.items():
        choice("role", role, ROLES), choice("column", name, names)
    # A branch such as Delphes's Event only counts those below it, such as Event.Number.
    containers = {name.partition(".")[0] for name in names if "." in name}
    # So does nX, which uproot and NanoAOD write beside a jagged X.
    containers |= {f"n{name}" for name in names}
    names = [name for name in names if name not in containers]
    prefix, found = _collection(names, given, layout.collection)
    found |= given
    if not _is_complete(found):
        raise ValueError(
            "events need the columns pdg, and px, py, pz or pt, eta, phi; name others as in "
            f"--column pdg=NAME. These have {some_of(names)}"
        )
    if layout.statuses is not None and "status" not in found:
        raise ValueError(NO_STATUS)
    if found.keys() >= {"px", "py", "pz"}:
        found = {role: name for role, name in found.items() if role not in ("pt", "eta", "phi")}
    plain = {_plain(name): name for name in reversed(names)}
    for role, aliases in PER_EVENT.items():
        wanted = [*aliases, *(_plain(prefix) + alias for alias in aliases)]
        for name in [plain[alias] for alias in wanted if alias in plain]:
            found.setdefault(role, name)
    if (parents := f"_{prefix}_parents.index") in names and found.keys() >= {
        "first_parent",
        "last_parent",
    }:
        return found | {"relation": parents}
    return {
        role: name for role, name in found.items() if role not in ("first_parent", "last_parent")
    }


def _collection(
    names: list[str], given: dict[str, str], wanted: str | None
) -> tuple[str, dict[str, str]]:
    """The prefix of the generator's particles, and their columns by role."""
    collections: dict[str, dict[str, str]] = {}
    ending_in: dict[str, list[tuple[str, str]]] = {}
    for name in names:
        for cut in [0, *(mark.end() for mark in re.finditer(r"[_./]", name))]:
            ending_in.setdefault(_plain(name[cut:]), []).append((name[: max(cut - 1, 0)], name))
    for role, aliases in (PER_PARTICLE | _RELATION).items():
        for alias in aliases:
            for prefix, name in ending_in.get(alias, []):
                collections.setdefault(prefix, {}).setdefault(role, name)
    whole = {p: roles for p, roles in collections.items() if _is_complete(roles | given)}
    if wanted is not None:
        return wanted, collections[choice("collection", wanted, whole)]
    if not whole:  # Such as pdg beside p4.px.
        plain = collections.get("", {})
        whole = {p: plain | r for p, r in collections.items() if _is_complete(plain | r | given)}
    chosen = (
        [
            p
            for p in whole
            if given.keys() & _MOMENTA and set(whole[p].values()) & set(given.values())
        ]
        or [p for p in whole if not p]
        or [p for p in whole if _plain(whole[p].get("status", "")).endswith("generatorstatus")]
        or [p for p in whole if p.lower() in _GENERATED]
        or list(whole)
    )
    if len(chosen) > 1:
        raise ValueError(f"{' and '.join(chosen)} all hold particles; choose one with --collection")
    return (chosen[0], whole[chosen[0]]) if chosen else ("", {})
