"""Pruning an event keeps its final state, and hides no damage that the full parser finds in it."""

import numpy as np
import pytest
from samples import toy_events, write

from mcbe._formats.hepmc.pruning import final_state
from mcbe._formats.hepmc.reading import HepMC


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("pruning") / "events", toy_events(1), "hepmc3 MeV")
    return next(HepMC(3).records(path))


def outcome(record, origins):
    """Asking for origins takes the whole event through the parser."""
    try:
        event = record.format.parse(record, origins)
    except ValueError:
        return "refused"
    return event.number, event.weight, event.pdg.tolist(), event.momenta.tolist()


def test_only_the_final_state_is_left(record):
    assert (record.text.count(b"\nP "), final_state(record.text).count(b"\nP ")) == (14, 12)
    assert outcome(record, False) == outcome(record, True) != "refused"


def changes(line):
    yield from ([], [line, line])
    words = line.split()
    for place in range(len(words)):
        for word in b"", b"x", b"1", b"-", b"01", b"-7", b"1 1", b"999":
            yield [b" ".join([*words[:place], word, *words[place + 1 :]])]


def test_a_damaged_event_reads_as_it_does_whole(record):
    lines, clean, refused = record.text.splitlines(), outcome(record, True), 0
    for place, line in enumerate(lines):
        for change in changes(line):
            text = b"\n".join([*lines[:place], *change, *lines[place + 1 :], b""])
            pruned, whole = (outcome(record._replace(text=text), o) for o in (False, True))
            # Damage to the history alone may pass, since the final state is then still right.
            assert pruned == whole or (pruned, whole) == (clean, "refused"), change
            refused += pruned == "refused"
    assert refused > 200


@pytest.mark.parametrize("name", ["pythia8_pp_500GeV.hepmc3.gz", "eposlhc_pp_10TeV.hepmc3"])
def test_public_files(shared_events, name):
    for record in HepMC(3).records(shared_events / name):
        assert len(final_state(record.text)) < len(record.text)
        pruned, whole = (record.format.parse(record, origins) for origins in (False, True))
        np.testing.assert_array_equal(pruned.momenta, whole.momenta)
        np.testing.assert_array_equal(pruned.pdg, whole.pdg)
