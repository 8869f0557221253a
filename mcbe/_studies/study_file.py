"""A study's TOML file."""

import sys
import tomllib
from pathlib import Path
from typing import Any

from mcbe._storage.versions import VERSIONS
from mcbe._support.checks import FileError, choice, count
from mcbe._text.lines import lines

KEYS = (
    "version", "estimators", "families", "n", "samples", "rtol", "events", "replicates",
    "max_seconds", "reference_rtol", "seed",
)  # fmt: skip


def read_study(path: Path) -> dict[str, Any]:
    """The arguments for `study`. Modules and files that it names are looked for beside it."""
    try:
        options = tomllib.loads("".join(line for _, line in lines(path)))
        for key in options:
            choice("key", key, KEYS)
        if count("version", options.pop("version", 1)) > VERSIONS["study file"]:
            raise ValueError("its version is newer than this mcbe's; upgrade mcbe")
        if "estimators" not in options:
            raise ValueError("the key 'estimators' is missing")
        if "seed" in options:
            options["rng"] = count("seed", options.pop("seed"), 0)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
    _locate_files(options.get("families"), path.parent)
    sys.path.append(str(path.resolve().parent))
    return options


def _locate_files(entry: Any, folder: Path) -> None:
    """Make the `file` of each built-in family that reads one relative to `folder`."""
    if isinstance(entry, dict) and entry.get("name") in ("events", "matrix") and "file" in entry:
        names = entry["file"]
        if isinstance(names, list):
            entry["file"] = [str(folder / str(name)) for name in names]
        else:
            entry["file"] = str(folder / str(names))
    elif isinstance(entry, list | dict):
        for part in entry.values() if isinstance(entry, dict) else entry:
            _locate_files(part, folder)
