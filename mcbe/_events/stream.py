"""The public reader of events."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mcbe._events.source import Source, Unread
from mcbe._formats.columnar.roles import Layout
from mcbe._particles.event import Event


class _Stream(Unread, Iterator[Event]):
    """The events of an input."""

    def __init__(self, given: Any, layout: Layout) -> None:
        self.layout, self.started = layout, False
        self._source = Source(given, origins=True, layout=layout)
        self.given = self._source.inputs or given
        self._events, self._files = self._read(), self._source.protected

    def _read(self) -> Iterator[Event]:
        self._source.probe()
        yield from self._source.events()

    def __next__(self) -> Event:
        self.started = True
        return next(self._events)

    def close(self) -> None:
        self.started, self._events = True, iter(())


def read_events(
    path: Any,
    *,
    tree: str | None = None,
    collection: str | None = None,
    columns: Mapping[str, str] | None = None,
    statuses: Sequence[int] | None = None,
) -> Iterator[Event]:
    """Read events one at a time, from any input that mcbe knows.

    `weigh` and the other functions take a path directly. Call this first only to look at the events
    yourself, or to give the options below.

    Parameters
    ----------
    path
        A file, plain or compressed; a list or a pattern of files; a named pipe; or "-" for standard
        input. Events in memory, as `weigh` takes them, are converted too.
    tree
        The name of the tree, in a ROOT file that has several.
    collection
        The prefix of the particles' columns, such as "GenPart", in a file that has several sets of
        particles.
    columns
        The names of columns that mcbe does not recognise, under their roles, as in ``{"pdg":
        "type", "px": "p1"}``.
    statuses
        The status codes of the final particles. Give them if a warning says that they are in doubt.

    Returns
    -------
    iterator of Event
        It can be given to `weigh` and the others in place of the path.

    Raises
    ------
    ValueError
        For an event that is malformed or cut short. The message says where it is.
    ImportError
        If the format needs an extra that is not installed.

    Examples
    --------
    >>> table = dict(event=[1, 1, 2], pdg=[211] * 3, px=[1, 2, 3], py=[0] * 3, pz=[0] * 3)
    >>> [len(event.pdg) for event in mcbe.read_events(table)]
    [2, 1]
    """
    return _Stream(path, Layout(tree, collection, columns, statuses))
