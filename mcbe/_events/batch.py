"""Many events as flat columns, for compiled kernels and for columnar files."""

import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcbe._particles.event import ORIGINS, Event, trusted
from mcbe._support.checks import Array


@dataclass(frozen=True)
class Batch:
    """Event i has the rows from `starts[i]` to `starts[i + 1]`."""

    starts: Array
    pdg: Array
    momenta: Array
    numbers: list[int | str | None]
    weights: Array
    origins: dict[str, Array]

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Batch":
        sizes = [len(event.pdg) for event in events]
        known = {}
        for name, default in ORIGINS.items():
            parts = [getattr(event, name) for event in events]
            if any(part is not None for part in parts):
                known[name] = np.concatenate(
                    [
                        np.full(n, default) if x is None else x
                        for n, x in zip(sizes, parts, strict=True)
                    ]
                )
        return cls(
            np.cumsum([0, *sizes]),
            np.concatenate([np.zeros(0, np.int64), *(event.pdg for event in events)]),
            np.concatenate([np.zeros((0, 4)), *(event.momenta for event in events)]),
            [event.number for event in events],
            np.array([event.weight for event in events], float),
            known,
        )

    def __len__(self) -> int:
        return len(self.numbers)

    def origin(self, name: str) -> Array:
        """One of `ORIGINS`; where it is unknown, nothing decayed."""
        return self.origins[name] if name in self.origins else np.full(len(self.pdg), ORIGINS[name])

    def total(self, values: Array) -> Array:
        """The sum over each event of one value for each particle."""
        return np.diff(np.append(0, np.cumsum(values))[self.starts])

    def events(self) -> Iterator[Event]:
        edges = itertools.pairwise(self.starts.tolist())
        for (a, b), number, weight in zip(edges, self.numbers, self.weights.tolist(), strict=True):
            known = {name: values[a:b] for name, values in self.origins.items()}
            yield trusted(
                pdg=self.pdg[a:b], momenta=self.momenta[a:b], number=number, weight=weight, **known
            )

    def packed(self) -> bytes:
        """The batch as the bytes of a NumPy .npz file."""
        arrays = {name: getattr(self, name) for name in ("starts", "pdg", "momenta", "weights")}
        buffer = io.BytesIO()
        np.savez(buffer, numbers=json.dumps(self.numbers, default=str), **arrays, **self.origins)  # type: ignore[arg-type]
        return buffer.getvalue()

    @classmethod
    def unpacked(cls, data: bytes) -> "Batch":
        arrays = dict(np.load(io.BytesIO(data)))
        known = {name: arrays.pop(name) for name in ORIGINS if name in arrays}
        return cls(numbers=json.loads(arrays.pop("numbers").item()), origins=known, **arrays)


def batches(events: Iterable[Event], particles: int = 50_000) -> Iterator[Batch]:
    """Cut a stream into batches of about this many particles."""
    held, size = [], 0
    for event in events:
        held.append(event)
        if (size := size + len(event.pdg) + 5) >= particles:
            yield Batch.of(held)
            held, size = [], 0
    if held:
        yield Batch.of(held)
