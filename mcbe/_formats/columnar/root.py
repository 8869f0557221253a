"""ROOT trees: NanoAOD, Delphes, flat or jagged. The only module that touches uproot."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._formats.columnar import arrays
from mcbe._formats.columnar.columns import Column
from mcbe._formats.columnar.files import PIECE, Columnar
from mcbe._formats.columnar.roles import find_roles
from mcbe._support.checks import Array, FileError, optional

MAGIC = b"root\x00"
_TREES = ("Events", "Delphes")


def library() -> Any:
    return optional("uproot", "a ROOT file", "root")


def _open(path: Path) -> Any:
    uproot = library()
    # Plain reads: a memory map would count the whole file as used memory.
    handler = uproot.source.file.MultithreadedFileSource
    file = uproot.open({str(path): None}, array_cache=None, handler=handler, use_threads=False)
    if (size := path.stat().st_size) < file.file.fEND:
        raise FileError(f"the file is cut short at byte {size:,} of {file.file.fEND:,}")
    return file


def _branches(tree: Any) -> list[str]:
    return [name.rpartition("/")[2] for name in tree.keys()]  # noqa: SIM118


@dataclass(frozen=True)
class Root(Columnar):
    name = "ROOT"

    def _tree(self, file: Any) -> Any:
        kinds = file.classnames(cycle=False)
        trees = [
            name
            for name, kind in kinds.items()
            if kind in ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
        ]
        if self.layout.tree:
            wanted = [self.layout.tree] if self.layout.tree in trees else []
        elif len(trees) > 1:
            wanted = [name for name in trees if name in _TREES][:1]
            wanted = wanted or [name for name in trees if self._has_particles(file[name])]
        else:
            wanted = trees
        if len(wanted) != 1:
            names = ", ".join(trees) or "none"
            raise FileError(f"choose one of its trees with --tree; it has {names}")
        return file[wanted[0]]

    def _has_particles(self, tree: Any) -> bool:
        try:
            return bool(find_roles(_branches(tree), self.layout))
        except ValueError as error:
            return "--collection" in str(error)  # It has several sets of them.

    def names(self, path: Path) -> list[str]:
        with _open(path) as file:
            return _branches(self._tree(file))

    def pieces(self, path: Path, names: dict[str, str]) -> Iterator[dict[str, Column]]:
        with _open(path) as file:
            tree, wanted = self._tree(file), set(names.values())
            options = {"filter_name": wanted.__contains__}
            if not tree.num_entries:
                return
            step = max(tree.num_entries_for(PIECE, **options), 1)
            for piece in tree.iterate(step_size=step, **options):
                found = {n.rpartition("/")[2]: v for n, v in arrays.leaves(piece).items()}
                yield {role: arrays.column(found[name], role) for role, name in names.items()}

    def settings(self, path: Path) -> str | None:
        with _open(path) as file:
            return str(file["mcbe"]) if "mcbe" in file else None


def write(path: Path, pieces: Iterable[Mapping[str, Column]], settings: dict[str, Any]) -> None:
    """The tree Events, in which particles' branches start with Particle_."""
    with library().recreate(path) as file:
        file["mcbe"] = json.dumps(settings)
        tree = None
        for piece in pieces:
            data = arrays.table(piece)
            jagged = [name for name, column in piece.items() if column.counts is not None]
            data["Particle"] = arrays.zipped({name: data.pop(name) for name in jagged})
            if tree is None:
                tree = file.mktree("Events", {k: v.type.content for k, v in data.items()})
            tree.extend(data)


def write_objects(path: Path, objects: Mapping[str, Any]) -> None:
    """Histograms and strings under their names."""
    with library().recreate(path) as file:
        for name, thing in objects.items():
            file[name] = thing


class Curve(NamedTuple):
    """A histogram or a graph. Each x reaches `below` and `above` itself."""

    x: Array
    below: Array
    above: Array
    value: Array
    error: Array
    x_title: str = ""
    y_title: str = ""
    labels: Sequence[str] = ()  # of the bins, if they have them
    is_counted: bool = False  # No errors are stored, so ROOT takes the roots of the values.


def read_curves(path: Path) -> tuple[dict[str, Curve | None], str | None]:
    """Each histogram and graph, or None if it has more than one axis; and mcbe's own note."""
    with _open(path) as file:
        found: dict[str, Curve | None] = {}
        for name, kind in file.classnames(cycle=False).items():
            if kind.startswith("TH1") or kind == "TProfile":
                found[name] = _histogram(file[name])
            elif kind in ("TGraphErrors", "TGraphAsymmErrors"):
                found[name] = _graph(file[name])
            elif kind.startswith(("TH2", "TH3", "THn", "TGraph", "TProfile")):
                found[name] = None
        return found, str(file["mcbe"]) if "mcbe" in file else None


def _axis_titles(histogram: Any) -> list[str]:
    return [str(histogram.member(axis).member("fTitle")) for axis in ("fXaxis", "fYaxis")]


def _histogram(histogram: Any) -> Curve:
    axis, (x_title, y_title) = histogram.axis(), _axis_titles(histogram)
    half = np.diff(edges := axis.edges()) / 2
    value, error = (np.asarray(x, float) for x in (histogram.values(), histogram.errors()))
    labels = axis.labels() if len(axis.labels() or ()) == len(value) else ()
    is_counted = not len(histogram.member("fSumw2"))
    return Curve(edges[:-1] + half, half, half, value, error, x_title, y_title, labels, is_counted)


def _graph(graph: Any) -> Curve:
    sides = ("low", "high") if graph.classname == "TGraphAsymmErrors" else ("", "")
    below, above, down, up = (
        np.asarray(graph.member(f"fE{a}{s}"), float) for a in "XY" for s in sides
    )
    x, y = (np.asarray(graph.member(name), float) for name in ("fX", "fY"))
    frame = graph.member("fHistogram", none_if_missing=True)
    x_title, y_title = ("", "") if frame is None else _axis_titles(frame)
    return Curve(x, below, above, y, (np.abs(down) + np.abs(up)) / 2, x_title, y_title)
