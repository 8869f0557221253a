"""What mcbe understands of an input."""

import re
from collections import Counter
from typing import Any

import numpy as np

from mcbe._events.batch import batches
from mcbe._events.selection import ROUTES
from mcbe._events.source import Source
from mcbe._formats.columnar.files import Columnar
from mcbe._formats.event_table import EventTable
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.hepmc.writing import named_weights
from mcbe._formats.recognise import blamed
from mcbe._formats.record import Record
from mcbe._particles import particles
from mcbe._support.clock import Clock
from mcbe._text.header import GEV
from mcbe._text.lines import head

_GENERATORS = {
    b"pythia": "Pythia", b"herwig": "Herwig", b"sherpa": "Sherpa", b"epos": "EPOS",
    b"jetscape": "JETSCAPE", b"smash": "SMASH", b"gibuu": "GiBUU", b"uqmd": "UrQMD",
    b"urqmd": "UrQMD", b"ampt": "AMPT", b"madgraph": "MadGraph",
}  # fmt: skip


def inspect(source: Source) -> dict[str, Any]:
    """Read everything, and sum it up."""
    source.probe()
    found = _header(source) | {"written_by_mcbe": source.settings.get("mcbe_format")}
    species, known, events = Counter[int](), set[str](), 0
    total, least, most, negative = 0.0, np.inf, -np.inf, 0
    with Clock("events") as clock:
        for batch in batches(source.events()):
            codes, counts = np.unique(batch.pdg, return_counts=True)
            species.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
            known, events, w = known | batch.origins.keys(), events + len(batch), batch.weights
            total, negative = total + w.sum(), negative + int((w < 0).sum())
            least, most = min(least, w.min()), max(most, w.max())
            clock.tick(events, None)
    pions = {name: species.pop(particles.code_of(name), 0) for name in ("pi+", "pi-", "pi0")}
    return found | {
        "events": events,
        "species": pions | {particles.name_of(code): n for code, n in species.most_common()},
        "weights": {"sum": total, "least": least, "most": most, "negative": negative},
        "direct": [route for route, name in ROUTES.items() if name in known],
        "warnings": [*source.warnings, *source.settings.get("warnings", ())],
    }


def _header(source: Source) -> dict[str, Any]:
    path, format_, first = (
        source.inputs[0],
        source.format(0),
        next(source.items(peeking=True), None),
    )
    found: dict[str, Any] = {"format": format_.name, "generator": None, "units": "GeV"}
    if isinstance(format_, Columnar):
        roles = format_.roles(source.paths[0])
        dialects = {"GenPart_pdgId": " (NanoAOD)", "Particle.PID": " (Delphes)"}
        dialect = " (EDM4hep)" if "relation" in roles else dialects.get(roles["pdg"], "")
        found |= {"format": format_.name + dialect, "columns": roles}
    elif isinstance(format_, EventTable):
        table, scales = format_.table, {gev: unit[0].upper() + "eV" for unit, gev in GEV.items()}
        found["columns"] = {role: (table.names or ())[i] for role, i in format_.roles.items()}
        found["units"] = scales[table.units[format_.roles.get("px", format_.roles.get("pt", 0))]]
    else:
        start = re.sub(rb"(?m)^A mcbe .*", b"", head(path)).lower() + format_.name.lower().encode()
        found["generator"] = next((name for key, name in _GENERATORS.items() if key in start), None)
    if isinstance(first, Record) and isinstance(first.format, HepMC):
        found["units"] = "MeV" if b"\nU MEV" in first.text else "GeV"
        with blamed(first):
            names = named_weights(*first.format.as_version_3(first))[0]
        found["weight_names"] = [name.decode(errors="replace") for name in names]
    if getattr(getattr(first, "format", None), "gev", 1.0) == 1e-3 or "as MeV" in str(
        source.warnings
    ):
        found["units"] = "MeV"
    return found
