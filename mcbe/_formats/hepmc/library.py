"""HepMC events through pyhepmc. The only module that touches it.

The library ends its iteration quietly at a damaged or empty event, and reads letters as zero. So it
is given one event at a time, after that has been checked.
"""

import io
from typing import Any

import numpy as np

from mcbe._formats.hepmc.graph import FM_PER_MM, Graph, inherit_places
from mcbe._particles.history import History
from mcbe._support.checks import Array

FOOTER = b"HepMC::Asciiv3-END_EVENT_LISTING\n"


def parsed(text: bytes, version: int) -> Any:
    """A `GenEvent` from a header without weights' names, and one event."""
    import pyhepmc

    stream = pyhepmc.io.pyiostream(io.BytesIO(text + b"\n"), 1 << 16)
    reader = pyhepmc.io.ReaderAscii if version == 3 else pyhepmc.io.ReaderAsciiHepMC2
    event = pyhepmc.GenEvent()
    try:
        reader(stream).read_event(event)
    except (RuntimeError, IndexError, ValueError) as error:
        raise ValueError(f"HepMC cannot parse it: {error}") from None
    if len(event.numpy.particles.pid) != text.count(b"\nP "):
        raise ValueError("HepMC cannot parse it")
    return event


def written(event: Any) -> tuple[bytes, bytes]:
    """A `GenEvent` as HepMC3 text: the run's header, and the event."""
    import pyhepmc

    buffer = io.BytesIO()
    with pyhepmc.open(buffer, "w") as file:
        file.write(event)
    header, _, text = buffer.getvalue().partition(FOOTER)[0].partition(b"\nE ")
    return header + b"\n", b"E " + text


def names_of_weights(event: Any) -> list[bytes]:
    return [name.encode() for name in event.run_info.weight_names] if event.run_info else []


def graph_of(event: Any) -> Graph:
    import pyhepmc

    particles, data = event.numpy.particles, pyhepmc.GenEventData()
    event.write_data(data)
    source, target = np.array(data.links1, int), np.array(data.links2, int)
    # The library keeps vertices in the file's order, which is not that of their numbers.
    rows = -np.array(event.numpy.vertices.id, int)
    if not np.array_equal(np.sort(rows), np.arange(1, len(rows) + 1)):
        raise ValueError("its vertices are misnumbered")
    made_at, ends_at = np.zeros((2, len(particles.pid)), int)
    made_at[target[source < 0] - 1] = -source[source < 0]
    incoming, ends = source[source > 0] - 1, -target[source > 0]
    ends_at[incoming] = ends
    places, above, shift = (
        np.zeros((len(rows) + 1, 4)),
        np.zeros(len(rows) + 1, int),
        event.event_pos(),
    )
    places[0], above[ends[::-1]] = (shift.x, shift.y, shift.z, shift.t), made_at[incoming[::-1]]
    places[rows] = np.column_stack([data.vertices[name] for name in data.vertices.dtype.names[1:]])
    inherit_places(places, above)
    mm = 10.0 if event.length_unit == pyhepmc.Units.CM else 1.0
    if event.run_info and any(tool.name == "SMASH" for tool in event.run_info.tools):
        mm = 1 / FM_PER_MM  # It writes fm under the label MM.
    return Graph(
        event.event_number,
        History(particles.pid.astype(int), particles.status.astype(int), made_at, ends_at),
        np.column_stack([particles.px, particles.py, particles.pz, particles.e]),
        places,
        event.weights,
        1e-3 if event.momentum_unit == pyhepmc.Units.MEV else 1.0,
        mm,
    )


def update(event: Any, momenta: Array, masses: Array, places: Array) -> None:
    """Set each of these rows that is not NaN. A vertex without its own position keeps none."""
    import pyhepmc

    particles = event.particles
    for i in np.flatnonzero(~np.isnan(momenta[:, 0])).tolist():
        particles[i].momentum = pyhepmc.FourVector(*momenta[i].tolist())
    for i in np.flatnonzero(~np.isnan(masses)).tolist():
        particles[i].generated_mass = float(masses[i])
    moved = np.flatnonzero(~np.isnan(places[-event.numpy.vertices.id, 0])).tolist()
    vertices = event.vertices if moved else []
    for vertex in (vertices[i] for i in moved):
        if vertex.has_set_position():
            vertex.position = pyhepmc.FourVector(*places[-vertex.id].tolist())
