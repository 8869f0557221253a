"""What a run over an event sample does before it starts: claiming its output, and resuming."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from mcbe._events.source import Source
from mcbe._events.writing import files_of
from mcbe._particles.event import SHIFTED
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import claim
from mcbe._support.checks import Seed, recorded_seed

SYMMETRISED_FORMATS = ("generated", "unweighted", "symmetrised")


class Run(NamedTuple):
    """`earlier` has the settings of the run to resume, and `identity` says what the input is."""

    path: Path | None
    earlier: dict[str, Any] | None
    seed: int
    identity: dict[str, Any]

    @classmethod
    def claimed(
        cls,
        source: Source,
        output: str | os.PathLike[str] | None,
        resume: bool,
        overwrite: bool,
        rng: Seed,
        files_of: Callable[[Path], list[Path]] = files_of,
    ) -> "Run":
        path, earlier, identity = None if output is None else Path(output), None, dict[str, Any]()
        if resume and (path is None or not source.is_in_files):
            raise ValueError(
                "resume needs an output, and a file as input so that it can be checked"
            )
        if path is not None:
            files = files_of(path)
            earlier = Journal(path).earlier(resume, overwrite)
            claim(files, overwrite, source.protected, beside=Journal(path).paths)
            identity = {"input_sha256": digest} if (digest := source.fingerprint()) else {}
            identity |= {key: value for key, value in vars(source.layout).items() if value}
            identity |= {} if source.limit is None else {"draws": source.limit}
        return cls(
            path,
            earlier,
            earlier["seed"] if earlier and rng is None else recorded_seed(rng),
            identity,
        )


def inherited_warnings(source: Source) -> list[str]:
    """The doubts about the input, among them that it has its correlations already.

    Those of the run that made the input say so, since their advice is not about this run's options.
    """
    settings = source.settings
    found = [*(f"the input: {text}" for text in settings.get("warnings", ())), *source.warnings]
    if settings.get("mcbe_format") in SYMMETRISED_FORMATS and settings.get("strength") != 0:
        found.append("these events are already symmetrised, so the effect now counts twice")
    if SHIFTED in source.notes:
        found.append(SHIFTED)
    return list(dict.fromkeys(found))
