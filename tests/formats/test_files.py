import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import KINDS, toy_events, write

import mcbe
from mcbe._formats.momenta import read_array

MOMENTA = np.array([[0.125, -1.5, 2.0], [0.25, 0.001, -3.0], [1.75, 0.5, 0.0]])


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", "   ", ", ", "|"]),
    comma=st.booleans(),
    header=st.sampled_from([None, ["px", "py", "pz"], ["p_x", "P_y", "pz [GeV]"], ["a", "b", "c"]]),
    title=st.sampled_from(["", "Pions of run 5 in May\n", "# comment\n\n", "Title\n\nÉvénement\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    final=st.booleans(),
)
def test_tables_as_people_save_them(
    tmp_path_factory, delimiter, comma, header, title, newline, encoding, final
):
    rows = [[str(x) for x in row] for row in MOMENTA.tolist()]
    if comma:
        quote = '"' if "," in delimiter else ""
        rows = [[quote + cell.replace(".", ",") + quote for cell in row] for row in rows]
    text = title + "\n".join(delimiter.join(row) for row in [*([header] if header else []), *rows])
    path = tmp_path_factory.getbasetemp() / "table.txt"
    path.write_bytes((text + "\n" * final).replace("\n", newline).encode(encoding))
    np.testing.assert_array_equal(read_array(path), MOMENTA)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("E,pz,py,px,charge\n4.5,3,2,1,1\n", [[1, 2, 3, 4.5]]),
        ("px (MeV)\n500\n250\n", [[0.5], [0.25]]),
        (",0,1\n0,0.5,0.25\n1,1.5,2\n", [[0.5, 0.25], [1.5, 2]]),
        ("# px py\n0.5 1D-1\n\u22121 2\n", [[0.5, 0.1], [-1, 2]]),
        ("px,py\nMeV,[GeV]\n500,2\n", [[0.5, 2]]),
        ("p\n0,5\n1,25\n", [[0.5], [1.25]]),
        ("x,y\n0,5\n1,25\n", [[0, 5], [1, 25]]),
        ("sep=;\nid;p\n1;0,5\n;\n2;1,5\n", [[0.5], [1.5]]),
    ],
)
def test_headers_choose_columns_and_units(tmp_path, text, expected):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(read_array(tmp_path / "p.csv"), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n1,25\n", "--decimal"),
        ("0.1,abc,0.3\n0.1,0.2,0.3\n", "line 1, column 2: 'abc'"),
        ("0.1,0.2\n0.3\n0.4,0.5\n", "line 2 has 1 values"),
        ("0.1,0.2\n0.3,0.1,0.2\n0.4,0.5\n", "line 2 has 3 values"),
        ("px;py\n0,5;1.234\n0,1;0,2\n", "decimal mark"),
        ("px,py\n0.1,nan\n", "not a finite number"),
        ("px,py\n0.1,\n0.1,0.2\n", "line 2"),
        ("px,py\n#DIV/0!,0.2\n0.1,0.2\n", "#DIV/0!"),
        ("p\nn/a\n0.1\n", "'n/a'"),
        ("p\nabout 0.3\n0.1\n0.2\n", "line 2"),
        ("", "no rows"),
        ("PK\x03\x04...", "spreadsheet"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_array(tmp_path / "p.csv")


SAVED_AS = {
    "plain": lambda data: data,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "windows": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    "bom, no last newline": lambda data: b"\xef\xbb\xbf" + data.rstrip(),
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_format_gives_the_same_events(tmp_path, kind, saved):
    events = toy_events(60)
    path = write(tmp_path / "events", events, kind)
    path.write_bytes(SAVED_AS[saved](path.read_bytes()))
    for read, written in zip(mcbe.read_events(path), events, strict=True):
        assert read.number == written.number
        order, expected = np.argsort(read.momenta[:, 0]), np.argsort(written.momenta[:, 0])
        np.testing.assert_array_equal(read.pdg[order], written.pdg[expected])
        np.testing.assert_allclose(read.momenta[order], written.momenta[expected], rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_is_an_error_and_keeps_earlier_events(tmp_path, kind):
    path = write(tmp_path / "events", toy_events(3), kind)
    data = path.read_bytes()
    path.write_bytes(data[: data.rfind(b"\n", 0, len(data) - 500) + 25])
    read = []
    with pytest.raises(ValueError, match=r"events, .*3rd"):
        read.extend(mcbe.read_events(path))
    assert len(read) == 2


@pytest.mark.filterwarnings("ignore:.*closing line")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "table"])
def test_a_file_cut_between_lines(tmp_path, kind):
    path = write(tmp_path / "events", toy_events(3), kind)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-5]))
    with pytest.raises(ValueError, match="3rd"):
        list(mcbe.read_events(path))


@pytest.mark.parametrize("kind", KINDS)
def test_letters_in_a_number_are_an_error(tmp_path, kind):
    events = toy_events(3)
    events[1].momenta[4, :3] = 0.015625
    path = write(tmp_path / "events", events, kind)
    path.write_text(path.read_text().replace("1.5625", "1.x625").replace("015625", "0x5625"))
    with pytest.raises(ValueError, match=r"event 2 \(the 2nd\)"):
        list(mcbe.read_events(path))


def test_cut_compressed_data(tmp_path):
    path = write(tmp_path / "events", toy_events(200), "hepmc3")
    path.write_bytes(gzip.compress(path.read_bytes())[:-3000])
    read = []
    with pytest.raises(ValueError, match=r"after event \d+: the compressed data is cut short"):
        read.extend(mcbe.read_events(path))
    assert len(read) > 150


def test_hepmc_with_an_empty_event_joined_files_and_no_last_line(tmp_path):
    path = write(tmp_path / "events", toy_events(2), "hepmc3")
    text = path.read_text().replace("\nE 2 ", "\nE 9 0 0\nU GEV MM\nW 1 1\nE 2 ")
    path.write_text(text + text.partition("HepMC::Asciiv3-END")[0])
    with pytest.warns(UserWarning, match="closing line"):
        assert [len(event.pdg) for event in mcbe.read_events(path)] == [12, 0, 12] * 2


def test_a_table_must_keep_events_together(tmp_path):
    (tmp_path / "e.csv").write_text("event,pdg,px,py,pz\n1,211,0,0,0\n2,211,0,0,0\n1,211,0,0,1\n")
    with pytest.raises(ValueError, match="line 4 returns to event 1"):
        list(mcbe.read_events(tmp_path / "e.csv"))


SHARED = {
    "pythia8_ee_Z.hepmc3.gz": (100, 850, 827, 0),
    "pythia8_pp_500GeV.hepmc3.gz": (100, 2212, 2149, 0),
    "eposlhc_pp_10TeV.hepmc3": (1, 250, 257, 0),
    "pp_13TeV.hepmc2": (9, 311, 309, 0),
    "hydro_sampler.oscar1997": (2, 58, 62, 51),
    "urqmd.f13": (2, 213, 226, 221),
    "smash_box.oscar2013": (4, 160, 166, 144),
}


@pytest.mark.parametrize("name", SHARED)
def test_public_files_have_their_counts(shared_events, name):
    events = list(mcbe.read_events(shared_events / name))
    pdg = np.concatenate([event.pdg for event in events])
    assert (len(events), *((pdg == code).sum() for code in (211, -211, 111))) == SHARED[name]


def test_lengths_in_cm_are_ten_times_those_in_mm(tmp_path):
    text = write(tmp_path / "mm", toy_events(1), "hepmc3").read_text()
    (tmp_path / "cm").write_text(text.replace("U GEV MM", "U GEV CM"))
    mm, cm = (next(mcbe.read_events(tmp_path / name)).distance for name in ("mm", "cm"))
    assert (mm.max(), cm.max()) == pytest.approx((50, 500))


def test_what_is_assumed_of_a_table_or_a_list_of_files_is_said(tmp_path):
    (path := tmp_path / "p.csv").write_text("event,px,py,pz\n1,0.1,0.2,0.3\n1,0.2,0.2,0.3\n")
    with pytest.warns(UserWarning, match="no pdg column"):
        assert "no pdg column" in str(mcbe.weigh(path, 0.2))
    (tmp_path / "link.csv").symlink_to(path)
    with pytest.raises(ValueError, match="given twice"):
        mcbe.weigh([path, tmp_path / "link.csv"], 0.2)


@pytest.mark.parametrize("rows", [1, 30_000])
def test_events_07_and_7_are_two_events(tmp_path, rows):
    """A kernel reads the longer table."""
    labels = ["5", "07", "7", "8", "9"]
    text = "".join(f"{label},211,0.1,0.2,0.3\n" * rows for label in labels)
    (path := tmp_path / "p.csv").write_text("event,pdg,px,py,pz\n" + text)
    assert [str(event.number) for event in mcbe.read_events(path)] == labels


def test_files_made_with_different_settings_are_warned_of(tmp_path):
    paths = [tmp_path / f"{i}.csv" for i in range(3)]
    for seed, (path, sigma) in enumerate(zip(paths, [0.1, 0.1, 0.2], strict=True)):
        mcbe.symmetrise(toy_events(8, 10, seed), sigma, output=path, rng=0)
    assert "different settings" not in str(mcbe.weigh(paths[:2], 0.1).warnings)
    with pytest.warns(UserWarning, match="different settings"):
        assert "different settings" in str(mcbe.weigh(paths[1:], 0.1).warnings)
