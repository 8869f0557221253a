"""Tables of momenta and event records are read on evidence, or with a warning."""

import json
import warnings

import awkward as ak
import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import toy_events

import mcbe
from mcbe._cli import main
from mcbe._formats.momenta import read_array

MOMENTA = np.array([[125, -310, 223], [955, -210, 293], [-730, -290, 280], [55, 310, 1223]]) / 1e3


def heard(function, *arguments, **options):
    """The result, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), " ".join(str(w.message) for w in caught)


def events_of(path, text=None, **options):
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return heard(lambda: list(mcbe.read_events(path, **options)))


@settings(max_examples=150)
@given(
    is_events=st.booleans(),
    order=st.permutations(range(6)),
    unit=st.sampled_from([("", 1), (" [MeV]", 1e3), ("_GeV", 1), ("\n(MeV/c)", 1e3), ("[eV]", 0)]),
    delimiter=st.sampled_from([",", ";", "\t"]),
    mark=st.sampled_from(["", "# "]),
    above=st.sampled_from(["", "# n = 4\n", "# a, b, c, d, f, g\n", "Run 5\n"]),
    below=st.sampled_from(["", "# checked by hand\n", "# u; v; w; a; b; c\n"]),
    note=st.sampled_from(["good", '"two\nlines"', '"a, b; c"', '"says ""no"""']),
    totals=st.booleans(),
)
def test_one_table_of_particles_in_many_forms(
    tmp_path_factory, is_events, order, unit, delimiter, mark, above, below, note, totals
):
    (suffix, scale), path = unit, tmp_path_factory.getbasetemp() / "particles.csv"
    titles = ["event", "pdg", *(f'"{axis}{suffix}"' for axis in ("px", "py", "pz")), "note"]
    rows = [
        [str(i // 2 if is_events else 0), "211", *map(str, p * (scale or 1)), note]
        for i, p in enumerate(MOMENTA)
    ]
    header, *lines = (delimiter.join(row[i] for i in order) + "\n" for row in [titles, *rows])
    lines += [delimiter.join(["Total", "1.5", "2.5"]) + "\n"] if totals else []
    header = header if "\n" in suffix else mark + header
    path.write_text(above + header + below + "".join(lines))
    if is_events:
        events, said = events_of(path)
        found = np.array([event.momenta[:, :3] for event in events]).reshape(-1, 3)
        assert [event.number for event in events] == [0, 1]
    else:
        found, said = heard(read_array, path)
    np.testing.assert_allclose(found, MOMENTA)
    assert ("'Total'" in said, "'px[eV]'" in said) == (totals, not scale)
    assert bool(said) == (totals or not scale)


ROWS = "".join(" ".join(map(str, row)) + "\n" for row in MOMENTA)


@pytest.mark.parametrize(
    ("text", "scale", "warning"),
    [
        ("# n = 4\n" + ROWS, 1, ""),
        ("px[MeV] py[MeV] pz[MeV]\n# checked by hand\n" + ROWS, 1e-3, ""),
        ("Pions of May\n# px[MeV] py[MeV] pz[MeV]\n" + ROWS, 1e-3, ""),
        ("# momenta are in MeV\n" + ROWS, 1, "write [MeV] in the header"),
        ("# id one two\n" + ROWS, 1, "not taken for the header"),
        (ROWS + " ".join(map(str, MOMENTA.sum(axis=0))), 1, "line 5 is the sum"),
    ],
)
def test_comments_and_sums_around_momenta(tmp_path, text, scale, warning):
    (tmp_path / "p").write_text(text)
    found, said = heard(read_array, tmp_path / "p")
    np.testing.assert_allclose(found, scale * MOMENTA)
    assert warning in said and bool(warning) == bool(said)


def test_momenta_that_balance_are_all_kept(tmp_path):
    np.savetxt(tmp_path / "p", balanced := np.vstack([MOMENTA, -MOMENTA.sum(axis=0)]))
    np.testing.assert_allclose(read_array(tmp_path / "p"), balanced)


@pytest.mark.parametrize(
    ("labels", "kept"),
    [("a #5 b", "a #5 b"), ("#5 a b", "#5 a b"), ("#1 #2", "#1 #2"), ("1 #2 3", "1 3")],
)
def test_a_label_that_starts_as_a_comment_does(tmp_path, labels, kept):
    rows = "".join(f"{label},211,.1,.2,.3\n" for label in labels.split())
    events, said = events_of(tmp_path / "e", "event,pdg,px,py,pz\n" + rows)
    assert [str(event.number) for event in events] == kept.split() and "in quotes" in said


@pytest.mark.parametrize("text", [None, "1+0j 0+0.5j\n-0-0.5j 1+0j\n", "1,0.5i\n-0.5i,1\n"])
def test_a_complex_matrix(tmp_path, text):
    np.savetxt(tmp_path / "A", matrix := np.array([[1, 0.5j], [-0.5j, 1]]))
    if text:
        (tmp_path / "A").write_text(text)
    np.testing.assert_array_equal(read_array(tmp_path / "A", matrix=True), matrix)


@pytest.mark.parametrize("save", [np.save, np.savetxt])
def test_compare_takes_a_hermitian_matrix(tmp_path, monkeypatch, save):
    monkeypatch.chdir(tmp_path)
    with open("A", "wb") as file:
        save(file, np.array([[1, 0.5j], [-0.5j, 1]]))
    printed = CliRunner().invoke(main, "compare A --matrix -m exact --json").stdout
    assert json.loads(printed)["results"][0]["value"] == pytest.approx(1.25)


def hepmc(*events, kind="Asciiv3", tool=""):
    """Each event is rows of (parent, code, energy, status), or lines of vertices."""
    text = f"HepMC::{kind}-START_EVENT_LISTING\n{tool}"
    for rows in events:
        particles = [row for row in rows if not isinstance(row, str)]
        vertices = len(rows) - len(particles) + len({row[0] for row in particles if row[0] > 0})
        text, number = text + f"E 1 {vertices} {len(particles)}\nU GEV MM\n", 0
        for row in rows:
            number += not isinstance(row, str)
            line = (
                row if isinstance(row, str) else "P {} {} {} 0 0.1 0 {} 0 {}".format(number, *row)
            )
            text += line + "\n"
    return text + f"HepMC::{kind}-END_EVENT_LISTING\n"


def decay(status, beam=10):
    pions = [(3, 211, 3, status), (3, -211, 3, status)]
    return [(0, 2212, beam, 4), (1, 211, 4, 1), (1, 113, 6, 888), *pions]


@pytest.mark.parametrize(
    ("rows", "statuses", "pions", "warning"),
    [
        (decay(999), None, 3, ""),
        (decay(999, beam=4), None, 3, "does not confirm"),
        (decay(91), None, 1, "status 91 do not decay, and the energy balances only with them"),
        (decay(91), [1, 91], 3, ""),
        (decay(91, beam=4), None, 1, ""),
        (decay(999), [1], 1, "as --statuses says"),
        (decay(1, beam=50), None, 3, ""),
    ],
)
def test_the_final_state_is_checked_against_the_energy(tmp_path, rows, statuses, pions, warning):
    (event,), said = events_of(tmp_path / "e", hepmc(rows), statuses=statuses)
    assert len(event.pdg) == pions and event.primary.sum() == 1
    assert warning in said and bool(warning) == bool(said)


def test_a_doubt_in_a_later_file_reaches_the_result(tmp_path):
    (tmp_path / "a").write_text(hepmc(*[decay(1)] * 60))
    (tmp_path / "b").write_text(hepmc(decay(91)))
    result, _ = heard(mcbe.weigh, [tmp_path / "a", tmp_path / "b"], 0.2)
    assert "b: particles of status 91" in str(result.warnings)


def test_named_statuses_are_those_that_move(tmp_path):
    (tmp_path / "a").write_text(hepmc(*[decay(91)] * 3))
    events = mcbe.read_events(tmp_path / "a", statuses=[1, 91])
    heard(mcbe.symmetrise, events, 0.2, output=tmp_path / "b.hepmc3", rng=0)
    moved, _ = events_of(tmp_path / "b.hepmc3", statuses=[1, 91])
    assert [len(event.pdg) for event in moved] == [3, 3, 3]


def test_statuses_in_a_table(tmp_path):
    text = "event,pdg,status,px,py,pz\n1,211,83,0,0,1\n1,113,-83,0,1,0\n1,211,91,1,0,0\n"
    (event,), said = events_of(tmp_path / "e", text)
    assert not len(event.pdg) and "--statuses" in said
    (event,), said = events_of(tmp_path / "e", statuses=[83, 91])
    assert (event.pdg.tolist(), said) == ([211, 211], "")
    with pytest.raises(ValueError, match="needs a column of statuses"):
        events_of(tmp_path / "e", text.replace("status", "other"), statuses=[1])
    with pytest.raises(ValueError, match="whole numbers"):
        events_of(tmp_path / "e", statuses=[1.5])


def test_lhcb_s_pions(shared_events):
    events, said = events_of(shared_events.parent / "faults/records/lhcb_minbias.hepmc2.xz")
    pdg = np.concatenate([event.pdg for event in events])
    assert ((pdg == 211).sum(), (pdg == -211).sum(), said) == (842, 833, "")


@pytest.mark.parametrize(
    ("meetings", "tool", "fm", "is_warned"),
    [(1, "", 1e12, False), (3, "", 1e12, True), (3, "T SMASH\\|3\\|\n", 1, False)],
)
def test_the_unit_of_length_follows_from_the_generator(tmp_path, meetings, tool, fm, is_warned):
    rows = [(0, 2212, 9, 4), *[(1, 2112, 1, 2)] * 2 * meetings]
    for i in range(meetings):
        rows += [f"V {-i - 2} 0 [{2 * i + 2},{2 * i + 3}] @ 70 0 0 70", (-i - 2, 211, 1, 1)]
    (event,), said = events_of(tmp_path / "e", hepmc(rows, tool=tool))
    assert event.distance == pytest.approx([70 * fm] * meetings) and ("fm" in said) == is_warned


def test_hepmc3_between_the_lines_of_hepmc2(tmp_path):
    (event,), said = events_of(tmp_path / "e", hepmc(decay(1), kind="IO_GenEvent"))
    assert (event.pdg.tolist(), said) == ([211, 211, -211], "")


def test_hepmc2_with_padded_columns(tmp_path):
    text = """HepMC::IO_GenEvent-START_EVENT_LISTING
E      1 -1  0.0E+00  0.0E+00  0.0E+00 0 0     1 1 2 0 1  0.5E+00
U GEV MM
V     -1     0 0 0 0 0 1     1 0
P      1  2212  0.0E+00  0.0E+00  0.1E+04  0.1E+04  0.9E+00 2 0 0    -1 0
P      2   211  0.3E+00 -0.4E+00  0.0E+00  0.6E+00  0.1E+00 1 0 0     0 0
HepMC::IO_GenEvent-END_EVENT_LISTING
"""
    (event,), _ = events_of(tmp_path / "e", text)
    assert (event.weight, event.momenta.tolist()) == (0.5, [[0.3, -0.4, 0, 0.6]])


@pytest.mark.parametrize(("weights", "expected"), [([0, 0], [1, 1]), ([0, 2], [0, 2])])
def test_the_tree_of_particles_and_a_weight_that_was_never_set(tmp_path, weights, expected):
    branches = {f"MC.momentum.{axis}": ak.Array([[0.1, 0.2], [0.3]]) for axis in "xyz"}
    branches |= {"MC.PDG": ak.Array([[211, 211], [211]])}
    branches |= {"EventHeader.weight": ak.Array([[float(w)] for w in weights])}
    with uproot.recreate(tmp_path / "e.root") as file:
        file.mktree("runs", {"number": "int32"})
        file.mktree("events", {name: x.type.content for name, x in branches.items()})
        file["events"].extend(branches)
    events, said = events_of(tmp_path / "e.root")
    assert [event.weight for event in events] == expected
    assert ("is 0 in every event" in said) == (weights != expected)


@pytest.mark.parametrize("function", [mcbe.symmetrise, mcbe.unweight])
def test_an_output_that_was_cut_short(tmp_path, function):
    heard(function, toy_events(30), 0.2, output=(path := tmp_path / "e.csv"), rng=0)
    events, said = events_of(path)
    assert "cut short" not in said
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: -len(events[-1].pdg)]))
    result, _ = heard(mcbe.weigh, path, 0.2)
    assert f"has {len(events) - 1} events, but mcbe wrote {len(events)}" in str(result.warnings)


@pytest.mark.parametrize(
    ("entry", "delimiter"),
    [
        ("{re} {sign} {size}i", "   "),
        ("{re} {sign} {size}im", "\t"),
        ("{re}{sign}{size}*I", ","),
        ("({re},{im})", " "),
    ],
)
def test_complex_matrices_of_other_languages(tmp_path, entry, delimiter):
    A = np.array([[1, 0.5 - 0.25j, -0.1 + 1e-7j], [0.5 + 0.25j, 1, 0], [-0.1 - 1e-7j, 0, 1]])

    def cell(z):
        return entry.format(re=z.real, im=z.imag, sign="-" if z.imag < 0 else "+", size=abs(z.imag))

    (tmp_path / "A").write_text("".join(delimiter.join(map(cell, row)) + "\n" for row in A))
    np.testing.assert_array_equal(read_array(tmp_path / "A", matrix=True), A)


def test_an_azimuth_in_degrees_is_converted_or_warned_of(tmp_path):
    text = "event,pdg,pt,eta,{}\n1,211,2,0,90\n"
    (event,), said = events_of(tmp_path / "t", text.format("phi [deg]"))
    np.testing.assert_allclose(event.momenta[0, :3], [0, 2, 0], atol=1e-12)
    assert not said and not event.notes
    (event,), said = events_of(tmp_path / "t", text.format("phi"))
    assert "phi [deg]" in said + str(event.notes)


@pytest.mark.parametrize("events", [0, 40_000])
def test_events_of_two_runs_are_not_joined(tmp_path, events):
    """The longer table is read by the kernel."""
    rest = "".join(f"8,{i + 2},211,0.12345,0.12345,0.12345\n" for i in range(events))
    text = "run,event,pdg,px,py,pz\n7,1,211,1,2,3\n{},1,211,3,2,1\n" + rest
    assert len(events_of(tmp_path / "t", text.format(7))[0]) == 1 + events
    with pytest.raises(ValueError, match="several runs"):
        events_of(tmp_path / "t", text.format(8))


def test_a_flat_array_of_two_runs_is_not_joined():
    columns = dict.fromkeys(("event", "px", "py", "pz"), np.ones(2)) | {"pdg": np.full(2, 211)}
    assert len(events_of(columns | {"run": np.array([7, 7])})[0]) == 1
    with pytest.raises(ValueError, match="several runs"):
        events_of(columns | {"run": np.array([7, 8])})


def test_unlike_charges_are_not_taken_as_identical_in_silence(tmp_path):
    for charge, is_warned in (1, False), (-1, True):
        (tmp_path / "t").write_text(f"px,py,pz,charge\n1,2,3,1\n3,2,1,{charge}\n")
        assert ("charges differ" in heard(read_array, tmp_path / "t")[1]) == is_warned


def test_a_table_with_unknown_names_is_told_how_to_name_them(tmp_path):
    with pytest.raises(ValueError, match=r"it has event, pdg, p1, p2, p3, and --column px=NAME"):
        events_of(tmp_path / "t", "event,pdg,p1,p2,p3\n1,211,1,2,3\n")


def test_a_row_of_totals_below_the_header_is_not_the_header(tmp_path):
    rows = [("Total", *MOMENTA.sum(axis=0)), *((i, *p) for i, p in enumerate(MOMENTA))]
    text = "".join(f"{label},{1e3 * x},{1e3 * y},{1e3 * z}\n" for label, x, y, z in rows)
    (tmp_path / "t").write_text("id,px [MeV],py,pz\n" + text)
    found, said = heard(read_array, tmp_path / "t")
    np.testing.assert_allclose(found, MOMENTA)
    assert "'Total'" in said


def test_a_plain_table_warns_of_an_unusual_status_that_it_leaves_out(tmp_path):
    for status, is_warned in (2, False), (999, True):
        (tmp_path / "t").write_text(f"px,py,pz,status\n1,2,3,1\n3,2,1,{status}\n")
        found, said = heard(read_array, tmp_path / "t")
        assert len(found) == 1 and (f"have {status}" in said) == is_warned
