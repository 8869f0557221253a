"""The one table of stored formats and their versions."""

from pathlib import Path
from typing import Any

from mcbe._support.checks import FileError
from mcbe._support.version import __version__

# The version of each stored format. Readers take this one and every earlier one.
VERSIONS = {
    "journal": 2,
    "weights": 4,
    "generated": 2,
    "unweighted": 4,
    "symmetrised": 3,
    "calibration": 2,
    "correlation": 2,
    "fit": 1,
    "tuned": 3,
    "comparison": 2,
    "study": 2,
    "study file": 2,
    "chains": 2,
}


def stamp(kind: str) -> dict[str, Any]:
    return {"mcbe_format": kind, "mcbe_format_version": VERSIONS[kind], "mcbe_version": __version__}


def check_stamp(stored: Any, path: Path, *kinds: str) -> None:
    if not isinstance(stored, dict) or stored.get("mcbe_format") not in kinds:
        raise FileError(f"{path} is not an mcbe {kinds[0]} file")
    if stored["mcbe_format_version"] > VERSIONS[stored["mcbe_format"]]:
        raise FileError(
            f"{path} is in a newer format, from mcbe {stored['mcbe_version']}; upgrade mcbe"
        )
