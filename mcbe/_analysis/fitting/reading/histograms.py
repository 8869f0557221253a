"""Histograms and graphs in a ROOT file, among them those that HEPData writes."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mcbe._analysis.fitting.reading.titles import Title
from mcbe._analysis.fitting.reading.variables import Axis, Error, Variable, mean_size
from mcbe._formats.columnar import root
from mcbe._text.evidence import assumption

# HEPData puts the values into Hist1D_y1, and each error into the values of Hist1D_y1_e1 and so on.
_HEPDATA = re.compile(r"(.*Hist\dD_y\d+)(?:_e(\d+)(?:plus|minus)?)?")


def read(path: Path) -> Iterator[Variable]:
    curves, note = root.read_curves(path)
    settings = json.loads(note) if note else {}
    for name, curve in curves.items():
        hepdata = _HEPDATA.fullmatch(name)
        if (hepdata and hepdata[2]) or (
            "Graph1D" in name and name.replace("Graph", "Hist") in curves
        ):
            continue  # It is the errors of another, or a copy of it.
        if curve is None:
            yield Variable(name, fault="it is no histogram or graph along one axis")
            continue
        errors = _errors_beside(name, curves) if hepdata else [Error("error", curve.error)]
        title = Title.of("Q [GeV]" if note else curve.x_title or "xval")
        axis = Axis.around(title, curve.x, curve.below, curve.above)
        axis = Axis.of_cells(title, curve.labels) if curve.labels else axis
        is_empty = (curve.value == 0) & ~np.any([error.size for error in errors], axis=0)
        found = Variable(
            name, [axis], np.where(is_empty, np.nan, curve.value), errors, curve.y_title
        )
        if curve.is_counted and not hepdata:
            doubt = assumption(
                f"'{name}' stores no errors",
                "each is the root of its bin's content, which is right only for counts",
                "store them with Sumw2 or SetBinError",
            )
            found = found._replace(doubts=[doubt])
        yield found._replace(settings=settings, is_published=bool(hepdata) or "Graph1D" in name)


def _errors_beside(name: str, curves: dict[str, root.Curve | None]) -> list[Error]:
    sides: dict[str, list[root.Curve]] = {}
    for other, curve in curves.items():
        if curve and (found := _HEPDATA.fullmatch(other)) and found[1] == name and found[2]:
            sides.setdefault(found[2], []).append(curve)
    return [
        Error(
            re.sub("_(plus|minus)$", "", pair[0].y_title) or f"e{number}",
            mean_size(*(side.value for side in pair)),
        )
        for number, pair in sides.items()
    ]
