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
    """The arguments for `study`. Modules beside the file become importable."""
    try:
        options = tomllib.loads("".join(line for _, line in lines(path)))
        for key in options:
            choice("key", key, KEYS)
        if count("version", options.pop("version", 1)) > VERSIONS["study file"]:
            raise ValueError("its version is newer than this mcbe's; upgrade mcbe")
        for key in "estimators", "n":
            if key not in options:
                raise ValueError(f"the key {key!r} is missing")
        if "seed" in options:
            options["rng"] = count("seed", options.pop("seed"), 0)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
    sys.path.append(str(path.resolve().parent))
    return options
