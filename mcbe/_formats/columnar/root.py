"""ROOT trees: NanoAOD, Delphes, flat or jagged. The only module that touches uproot."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcbe._formats.columnar import arrays
from mcbe._formats.columnar.columns import Column
from mcbe._formats.columnar.files import PIECE, Columnar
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
        wanted = [self.layout.tree] if self.layout.tree else _TREES if len(trees) > 1 else trees
        for name in wanted:
            if name in trees:
                return file[name]
        raise FileError(f"choose one of its trees with --tree; it has {', '.join(trees) or 'none'}")

    def names(self, path: Path) -> list[str]:
        with _open(path) as file:
            return [name.rpartition("/")[2] for name in self._tree(file).keys()]  # noqa: SIM118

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


def read_histograms(path: Path) -> tuple[dict[str, tuple[Array, Array, Array]], str | None]:
    """The edges, values and errors of those with one axis, and mcbe's own note."""
    with _open(path) as file:
        names = [name for name, kind in file.classnames(cycle=False).items() if kind[:3] == "TH1"]
        found = {n: (file[n].axis().edges(), file[n].values(), file[n].errors()) for n in names}
        return found, str(file["mcbe"]) if "mcbe" in file else None
