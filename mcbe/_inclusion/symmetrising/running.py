"""Taking a stream of events through a calibrated model, to memory, a file or a pipe."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._events.batch import Batch, batches
from mcbe._events.chunks import THREADS_CHUNK_BYTES
from mcbe._events.selection import Selection
from mcbe._events.source import Source
from mcbe._events.writing import hepmc_output, kind_of, write_events
from mcbe._formats.hepmc.writing import HepMCWriter
from mcbe._inclusion.run import Run, inherited_warnings
from mcbe._inclusion.symmetrising.models import MODELS, Calibrated, first_sample, warn_if_sorted
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._inclusion.symmetrising.result import Symmetrised, figures_of
from mcbe._inclusion.symmetrising.symmetriser import Piece, Symmetriser
from mcbe._inclusion.symmetrising.task import AXES, MAX_STEPS, MAX_STRENGTH, Request
from mcbe._matrix.multiplicity import EventCorrelation
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import plain
from mcbe._storage.versions import stamp
from mcbe._support.checks import Seed, choice, count, recorded_seed
from mcbe._support.clock import Clock
from mcbe._support.spool import Spool
from mcbe._support.threads import limited_threads
from mcbe._support.workers import check_workers, spread
from mcbe._text.streams import standard_output

# The version of the local model, which a resumed run must share. Raise it with each change of its
# calibration, or of the sums that a run keeps.
_LOCAL_MODEL = 2


def opened(events: Any, draws: int | None, rng: Seed) -> tuple[Source, Seed]:
    if callable(events):
        rng = recorded_seed(rng)
        return Source.first(events, draws, np.random.default_rng([rng, 1])), rng
    return Source.first(events, draws, None), rng


def checked_request(
    correlation: EventCorrelation, selection: Selection, model: str, axis: str, steps: int
) -> Request:
    model, axis = choice("model", model, MODELS), choice("axis", axis, AXES)
    if (strength := correlation.typical.strength) > MAX_STRENGTH[model]:
        raise ValueError(
            f"strength must be between 0 and 1 in the {model} model, got {strength:g}; "
            f"--model local takes up to {MAX_STRENGTH['local']:g}"
        )
    return Request(correlation, selection, model, axis, count("steps", steps, 4, MAX_STEPS))


def joined(of_calibration: Iterable[str], of_run: Iterable[str]) -> tuple[str, ...]:
    """All warnings of a run. Those that only its calibration has say so, being of other events."""
    own = dict.fromkeys(of_run)
    return (*(f"the calibration: {text}" for text in of_calibration if text not in own), *own)


@dataclass(frozen=True)
class Job:
    """Where the events come from and go to, and who works on them."""

    source: Source
    claim: Run
    piped: bool
    jobs: int | None
    executor: Any

    @classmethod
    def claimed(
        cls,
        source: Source,
        output: str | os.PathLike[str] | None,
        resume: bool,
        overwrite: bool,
        jobs: int | None,
        executor: Any,
        rng: Seed,
    ) -> Job:
        check_workers(jobs, executor)
        inherited_warnings(source)  # A pipe's settings can be read only now.
        piped = output is not None and os.fspath(output) == "-"
        if piped and resume:
            raise ValueError("what went to standard output cannot be resumed; name a file")
        claim = Run.claimed(source, None if piped else output, resume, overwrite, rng)
        return cls(source, claim, piped, jobs, executor)

    def calibrated(self, request: Request) -> Calibrated:
        with limited_threads(self.jobs):
            events = self.source.peek(threads=self.source.suits_threads())
            sample = first_sample(events, request.selection, request.model)
            warn_if_sorted(sample)
            return Calibrated.of(sample, request, self.claim.seed)

    def run(
        self, calibrated: Calibrated, doubts: Iterable[str] = (), shared: bool = False
    ) -> Symmetrised:
        """`doubts` are those of the calibration, and `shared` says that it came from elsewhere."""
        path, earlier, seed, identity = self.claim
        settings = calibrated.request.settings() | {"seed": seed} | identity
        if calibrated.request.model == "local":
            settings["local_model"] = _LOCAL_MODEL
        if shared:
            tables = json.dumps(calibrated.model.stored()).encode()
            settings["calibration_sha256"] = hashlib.sha256(tables).hexdigest()
        as_hepmc = self.piped or (path is not None and kind_of(path) == ".hepmc3")
        symmetriser, sums = Symmetriser(calibrated, seed, as_hepmc), Sums()

        def result(events: Path | Spool[bytes] | None) -> Symmetrised:
            found = joined(doubts, [*inherited_warnings(self.source), *calibrated.doubts(sums)])
            figures = figures_of(sums, calibrated)
            stored = self._stamped(settings | plain(figures), found) | {
                "events": int(sums["events"])
            }
            return Symmetrised(**figures, warnings=found, settings=stored, _events=events)

        if self.piped:
            known = joined(doubts, [*inherited_warnings(self.source), *calibrated.sample_doubts()])
            with standard_output() as stream:
                writer = HepMCWriter(stream, self._stamped(settings, known))
                with closing(self._pieces(symmetriser, sums)) as pieces:
                    for piece in pieces:
                        _copy(piece.data, writer)
                        stream.flush()
                writer.close()
                if set((found := result(None)).warnings) - set(known):
                    writer.postscript(found.settings)
            return found
        if path is None:
            return result(
                Spool((piece.data for piece in self._pieces(symmetriser, sums)), together=1)
            )
        # A run of an earlier release may lack these options. If its model was calibrated or audited
        # in another way, its events cannot be mixed with ours, and the run starts afresh.
        earlier = earlier and {"model": "global", "decayed": False} | earlier
        if earlier and earlier["model"] == "local" and earlier.get("local_model") != _LOCAL_MODEL:
            earlier = None
        with Journal(path).open(settings, ["bytes", "sums"], earlier) as journal:
            for text in journal.recover_data():
                sums.add(json.loads(text))
            with closing(self._pieces(symmetriser, sums)) as pieces:
                for piece in pieces:
                    journal.append_data(piece.data, piece.sums.dumps())
            _write(path, journal.data(), (found := result(path)).settings)
        return found

    def _stamped(self, settings: dict[str, Any], doubts: Iterable[str]) -> dict[str, Any]:
        more = {"input": self.source.name, "warnings": tuple(dict.fromkeys(doubts))}
        return stamp("symmetrised") | settings | more

    def _pieces(self, symmetriser: Symmetriser, sums: Sums) -> Generator[Piece, None, None]:
        """Symmetrise the chunks that `sums` does not count yet, and add each to it."""
        jobs = None if self.source.suits_threads(self.jobs) else self.jobs
        chunks = self.source.chunks(int(sums["events"]), most_bytes=THREADS_CHUNK_BYTES)
        with (
            Clock("events") as clock,
            limited_threads(self.jobs),
            spread(symmetriser, chunks, jobs, self.executor, threads=True) as done,
        ):
            for piece, error in done:
                if piece.sums["events"]:
                    sums.add(piece.sums)
                    yield piece
                if error is not None:
                    raise error
                clock.tick(sums["events"], None)


def _copy(data: bytes, writer: HepMCWriter) -> None:
    """Headers and events alternate, with a zero between. `find` is far quicker than `split`."""
    start = 0
    while start < len(data):
        middle = data.index(b"\0", start)
        stop = data.find(b"\0", middle + 1)
        stop = len(data) if stop < 0 else stop
        writer.copy(data[start:middle], data[middle + 1 : stop])
        start = stop + 1


def _write(path: Path, pieces: Iterable[bytes], settings: dict[str, Any]) -> None:
    if kind_of(path) != ".hepmc3":
        events = (event for data in pieces for event in Batch.unpacked(data).events())
        write_events(path, batches(events), settings)
        return
    with hepmc_output(path, settings) as writer:
        for data in pieces:
            _copy(data, writer)
