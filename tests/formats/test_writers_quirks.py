"""Files as particular generators write them."""

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import uproot
from samples import gas, write

import mcbe

START, END = (f"HepMC::Asciiv3-{word}_EVENT_LISTING\n" for word in ("START", "END"))
PION = "0.1 0 0.1 0.2 0.14"


def hepmc(path, text):
    path.write_text("HepMC::Version 3.02.05\n" + START + text + END)
    return path


def test_vertices_in_any_order_keep_their_own_places(tmp_path):
    path = hepmc(
        tmp_path / "in",
        f"E 0 4 7\nU GEV MM\nP 1 0 11 0 0 9 9 0 4\nV -2 0 [1]\nP 2 -2 310 {PION} 2\n"
        f"P 3 -2 223 {PION} 2\nV -4 0 [2] @ 5 0 0 9\nP 4 -4 211 {PION} 1\n"
        f"V -1 0 [3] @ 3e-12 0 0 4e-12\nP 5 -1 -211 {PION} 1\nP 6 -1 113 {PION} 2\n"
        f"P 7 6 111 {PION} 1\n",
    )
    with pyhepmc.open(path) as file:
        for given in path, [file.read()]:
            (event,) = mcbe.read_events(given)
            np.testing.assert_allclose(event.distance, [56**0.5 * 1e12, 3, 3])


@pytest.mark.parametrize("status", [1, 27])
def test_jetscapes_hadrons_hang_on_a_dummy(tmp_path, status):
    path = hepmc(
        tmp_path / "in",
        "E 0 1 3\nU GEV MM\nP 1 0 0 0 0 0 0 0 0\nV -1 0 [1] @ 0 0 0 100\n"
        f"P 2 -1 211 {PION} {status}\nP 3 -1 211 {PION} {status}\n",
    )
    with pytest.warns(UserWarning, match="one vertex"):
        assert mcbe.weigh(path, 0.2, direct="vertex").n.tolist() == [2]


def test_gibuus_closing_line_always_says_event_1(tmp_path):
    blocks = (
        f"# event {n} out 1 weight {n}E-1\n0.1 0 0 0.17 211\n# event 1 end 0\n" for n in (1, 2, 3)
    )
    (tmp_path / "in").write_text("#!OSCAR2013 particle_lists px py pz p0 pdg\n" + "".join(blocks))
    found = [(event.number, event.weight) for event in mcbe.read_events(tmp_path / "in")]
    assert found == [(1, 0.1), (2, 0.2), (3, 0.3)]


def test_urqmds_last_time_step_counts(tmp_path):
    def step(event, number):
        row = f"1 211 0.{number} 0 0 1 0.138 80 0 0 {100 * number} 1 3 4 0 5 1\n"
        return f"{event} 1 0.000 0.000 3 {number}\n{row}"

    steps = [step(event, number) for event in (1, 2) for number in (1, 2, 3)]
    path = tmp_path / "in"
    path.write_text("OSC1997A\nfinal_id_p_x\nUrQMD 3.4\n" + "".join(steps))
    found = [(e.number, e.momenta[0, 0], e.distance[0]) for e in mcbe.read_events(path)]
    assert found == [(1, 0.3, 5), (2, 0.3, 5)]
    path.write_text(path.read_text().removesuffix(steps[-1]))
    with pytest.warns(UserWarning, match="before its last time step"):
        assert len(list(mcbe.read_events(path))) == 2


def tree(path, name, columns):
    arrays = {key: ak.Array(values) for key, values in columns.items()}
    with uproot.recreate(path) as file:
        file.mktree(name, {key: array.type.content for key, array in arrays.items()}).extend(arrays)
    return path


def test_smashs_time_steps_ensembles_and_split_entries(tmp_path):
    entries = [(0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (0, 1, 1), (1, 0, 0), (1, 0, 1)]
    columns = dict(zip(["ev", "ens", "tcounter"], zip(*entries, strict=True), strict=True))
    columns |= {name: [[float(i)] for i in range(7)] for name in ("px", "py", "pz")}
    path = tree(tmp_path / "in.root", "particles", columns | {"pdgcode": [[211]] * 7})
    found = [(event.number, event.momenta[:, 0].tolist()) for event in mcbe.read_events(path)]
    assert found == [(0, [2]), ("0/1", [3, 4]), (1, [6])]


def test_delphess_branches_event_and_weight_are_only_counts(tmp_path):
    columns = {"Event": [1, 1], "Event.Number": [[40], [41]], "Event.Weight": [[-0.25], [3.0]]}
    columns |= {"Weight": [2, 2], "Weight.Weight": [[9.0, 8.0]] * 2, "Particle.PID": [[211]] * 2}
    columns |= {f"Particle.{name}": [[0.1]] * 2 for name in ("Px", "Py", "Pz")}
    events = mcbe.read_events(tree(tmp_path / "in.root", "Delphes", columns))
    assert [(event.number, event.weight) for event in events] == [(40, -0.25), (41, 3.0)]


def test_edm4hep_has_its_status_and_its_parents_apart(tmp_path):
    own = {"PDG": [11, 310, 211, 211, 211], "generatorStatus": [4, 2, 1, 1, 0]}
    own |= {"parents_begin": [0, 0, 1, 2, 3], "parents_end": [0, 1, 2, 3, 4]}
    own |= {f"momentum.{axis}": [0.1] * 5 for axis in "xyz"}
    columns = {f"Truth.{name}": [values] for name, values in own.items()}
    columns |= {f"Reco.{name}": [own[name]] for name in own if name[0] in "Pm"}
    columns |= {"_Truth_parents.index": [[0, 1, 0, 3]], "EventHeader.eventNumber": [[12]]}
    (event,) = mcbe.read_events(tree(tmp_path / "in.root", "events", columns))
    assert (event.number, event.pdg.tolist(), event.primary.tolist()) == (
        12,
        [211] * 2,
        [False, True],
    )


def test_an_unknown_tree_gets_a_short_message(tmp_path):
    path = tree(tmp_path / "in.root", "t", {f"branch_{i}": [1.0] for i in range(300)})
    with pytest.raises(ValueError, match=r"branch_7 and 292 more$"):
        mcbe.weigh(path, 0.2)


@pytest.mark.parametrize("delimiter", [",", "\t", "  "])
def test_a_long_table_reads_alike_with_and_without_its_kernel(tmp_path, monkeypatch, delimiter):
    events = gas(300, 8)
    lines = write(tmp_path / "in", events, "table").read_text().replace(",", delimiter).splitlines()
    monkeypatch.setattr("mcbe._formats.event_table._PIECE", 1)
    monkeypatch.setattr("mcbe._text.lines._BLOCK", 9000)
    path = tmp_path / "in"
    path.write_text("\n".join(["# A title", *lines[:2000], "", lines[0], *lines[2000:], ""]))
    for ours, theirs in zip(mcbe.read_events(path), events, strict=True):
        assert ours.number == theirs.number and (ours.momenta == theirs.momenta).all()
    lines[999] = lines[999].replace("211", "2x1", 1)
    path.write_text("\n".join(lines))
    with pytest.raises(ValueError, match="line 1000"):
        list(mcbe.read_events(path))
