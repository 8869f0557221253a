"""What is selected from each public file, event by event, against plain references."""

import numpy as np
import pytest
from references import READERS

import mcbe
from mcbe._events.selection import ROUTES, Selection
from mcbe._events.source import Source
from mcbe._formats.hepmc import reading

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PIONS = [211, -211, 111]


def compare(path):
    theirs, ours = list(READERS[path.name](path)), list(mcbe.read_events(path))
    assert [(e.number, e.weight) for e in ours] == [event[:2] for event in theirs]
    for rule in None, *ROUTES:
        try:
            selection = Selection.checked(PIONS, rule, 20.0, 0.02, Source(path, origins=True))
        except ValueError:
            # Where a record has no positions, every particle would pass.
            assert all(all(rules.get(rule, [])) for *_, rules in theirs), rule
            continue
        for event, (_, _, rows, rules) in zip(ours, theirs, strict=True):
            rows = np.array(rows).reshape(-1, 4)
            wanted = rows[
                np.isin(rows[:, 0], PIONS) & np.array(rules[rule] if rule else True, bool)
            ]
            found = np.column_stack([event.pdg, event.momenta[:, :3]])[selection.rows(event)]
            np.testing.assert_allclose(found, wanted, rtol=1e-12, err_msg=f"{rule}, {event.number}")


@pytest.mark.parametrize("name", READERS)
def test_numbers_weights_and_pions_by_every_rule(shared_events, name):
    compare(shared_events / name)


def test_the_comparison_fails_if_vertices_are_taken_in_the_files_order(shared_events, monkeypatch):
    def in_file_order(text, line, scan=reading.scan):
        graph, lines = scan(text, line)
        listed = np.flatnonzero(lines.vertices >= 0)
        graph.places[listed] = graph.places[listed[np.argsort(lines.vertices[listed])]]
        return graph, lines

    monkeypatch.setattr(reading, "scan", in_file_order)
    with pytest.raises(AssertionError, match="vertex"):
        compare(shared_events / "pythia8_pp_500GeV.hepmc3.gz")
