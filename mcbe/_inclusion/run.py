"""What a run over an event sample does before it starts: claiming its output, and resuming."""

import inspect
import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.source import Source, read_events
from mcbe._events.writing import files_of
from mcbe._particles.event import SHIFTED
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import claim
from mcbe._support.checks import Seed, count, recorded_seed

# A few numbers for each event stay in memory.
MAX_DRAWS = 10**8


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
        path, earlier, identity = None if output is None else Path(output), None, {}
        if resume and (path is None or not source.paths or source.paths != source.inputs):
            raise ValueError(
                "resume needs an output, and a file as input so that it can be checked"
            )
        if path is not None:
            files = files_of(path)
            earlier = Journal(path).earlier(resume, overwrite)
            claim(files, overwrite, source.paths)
            identity = {"input_sha256": digest} if (digest := source.fingerprint()) else {}
            identity |= {key: value for key, value in vars(source.layout).items() if value}
        return cls(
            path,
            earlier,
            earlier["seed"] if earlier and rng is None else recorded_seed(rng),
            identity,
        )


def inherited_warnings(source: Source) -> list[str]:
    """The doubts about the input, among them that it has its correlations already."""
    found = [*source.settings.get("warnings", ()), *source.warnings]
    if source.settings.get("mcbe_format") in ("generated", "unweighted", "symmetrised"):
        found.append("these events are already symmetrised, so the effect now counts twice")
    if source.shifted:
        found.append(SHIFTED)
    return list(dict.fromkeys(found))


def first_events(events: Any, draws: int | None, rng: np.random.Generator) -> Any:
    """The first `draws` events, from a callable or any other input."""
    draws = None if draws is None else count("draws", draws, most=MAX_DRAWS)
    if not callable(events):
        return events if draws is None else itertools.islice(read_events(events), draws)
    if draws is None:
        raise ValueError("a callable needs draws=, the number of events to ask it for")
    try:
        options = {"rng": rng} if "rng" in inspect.signature(events).parameters else {}
    except ValueError:  # Compiled callables can lack a signature.
        options = {}
    return (events(**options) for _ in range(draws))
