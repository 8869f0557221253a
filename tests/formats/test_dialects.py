"""Events as their generators mean them, from every kind of input."""

import gzip
import json
import math
import os
import sys
import threading

import awkward as ak
import numpy as np
import pandas
import pytest
import uproot
import vector
from click.testing import CliRunner
from samples import toy_events, write
from support import on_shell

import mcbe
from mcbe._cli import main

A, B = "0.2 0.1 0 0.26359", "0.2 0.15 0 0.28632"


def hepmc3(body, head="", weights="1"):
    rows = body.strip().splitlines()
    particles = [row for row in rows if row[0] == "P"]
    vertices = (
        len(rows)
        - len(particles)
        + len({row.split()[2] for row in particles if int(row.split()[2]) > 0})
    )
    mark = "HepMC::Asciiv3-{}_EVENT_LISTING\n".format
    return f"{mark('START')}{head}E 1 {vertices} {len(particles)}\nU GEV MM\nW {weights}\n{body.strip()}\n{mark('END')}"


def lines(*rows):
    """HepMC3 particles from (parent, code, status); other rows pass through."""
    number = iter(range(1, 99))
    return "\n".join(
        r if isinstance(r, str) else f"P {next(number)} {r[0]} {r[1]} {A} 0.14 {r[2]}" for r in rows
    )


def read(tmp_path, text):
    (tmp_path / "f").write_text(text)
    return list(mcbe.read_events(tmp_path / "f"))


BEAM = (0, 2212, 4)


@pytest.mark.parametrize(
    ("rows", "widths"),
    [
        ([BEAM, (1, 213, 11), (2, 211, 1), (2, 111, 1)], [0.149, 0.149]),  # Herwig's status 11
        ([BEAM, (1, 211, 2), (2, 211, 1)], [math.inf]),  # a copy with a shifted momentum
        ([BEAM, (1, 223, 2), (2, 211, 83), (3, 211, 1)], [0.0087]),
        ([BEAM, (1, 521, 2), (2, 2, 91), (3, 211, 1)], [4e-13]),  # through partons
        ([BEAM, (1, 311, 2), (2, 310, 1)], [math.inf]),
        ([BEAM, (1, 2212, 14), (2, 2, 63), (3, 211, 1)], [math.inf]),  # a nucleon is no resonance
    ],
)
def test_ancestry(tmp_path, rows, widths):
    (event,) = read(tmp_path, hepmc3(lines(*rows)))
    assert event.ancestor_width == pytest.approx(widths, rel=0.03)
    assert event.primary.tolist() == np.isinf(widths).tolist()


def test_hepmc_dialects(tmp_path):
    jetscape = lines(
        (0, 0, 0), "V -1 0 [1] @ 0 0 0 100", (-1, 211, 811), (-1, 211, 1), (-1, 211, -1)
    )
    assert len(read(tmp_path, hepmc3(jetscape))[0].pdg) == 2 == mcbe.weigh(tmp_path / "f", 0.2).n[0]
    smash = lines(BEAM, (1, 2214, 2), "V -2 0 [2] @ 3 0 0 4", (-2, 211, 1))
    assert read(tmp_path, hepmc3(smash, "T SMASH\\|3\\|\n"))[0].distance == pytest.approx([3])
    spread = lines(
        BEAM,
        "V -1 0 [1] @ 0.1 0.1 30 5",
        (-1, 211, 1),
        (-1, 310, 2),
        "V -2 0 [3] @ 1.1 0.1 30 6",
        (-2, 211, 1),
    )
    assert read(tmp_path, hepmc3(spread))[0].distance == pytest.approx([0, 1e12])
    named = hepmc3(lines(BEAM, (1, 211, 1)), "W muR=2 muF=1\\|Nominal\n", "3 7")
    assert read(tmp_path, named)[0].weight == 7
    mcbe.weigh(tmp_path / "f", 0.2, output=tmp_path / "w.hepmc3")
    assert "W muR=2_muF=1\\|Nominal\\|BoseEinstein" in (tmp_path / "w.hepmc3").read_text()
    assert "W 3.0 7.0 7.0" in (tmp_path / "w.hepmc3").read_text()


OSCAR = "#!OSCAR2013 particle_lists px py pz p0 pdg pdg_mother1 pdg_mother2\n"
LHE = f"<LesHouchesEvents>\n<init>\n</init>\n<event>\n2 0 0.5 0 0 0\n211 0 0 0 0 0 {A} 0.14 0. 9.\n211 0 0 0 0 0 {B} 0.14 0. 9.\n# 1 3.0\n</event>\n</LesHouchesEvents>\n"
NEW = {
    "ampt": "1 1 2 3.1 2 2 0 2 0 2 0.0\n211 0.2 0.1 0.0 0.140 1. 1. 1. 4.\n211 0.2 0.15 0.0 0.140 1. ******** 1. 4.\n",
    "jetscape": "#\tJETSCAPE_FINAL_STATE\tv2\t|\tN\n#\tEvent\t1\tweight\t0.5\tEPangle\t0\tN_hadrons\t3\n"
    "0 211 27 0.26359 0.2 0.1 0\n1 211 -1 0.26359 0.2 0.1 0\n2 211 11 0.28632 0.2 0.15 0\n#\tsigmaGen\t1\tsigmaErr\t0\n",
    "lhe": LHE,
}


@pytest.mark.parametrize("kind", NEW)
def test_the_other_text_formats_whole_and_cut(tmp_path, kind):
    (event,) = read(tmp_path, NEW[kind])
    np.testing.assert_allclose(event.momenta, on_shell([[0.2, 0.1, 0], [0.2, 0.15, 0]]), atol=3e-4)
    assert event.weight == (1 if kind == "ampt" else 0.5)
    with pytest.raises(ValueError, match=r"f, .*1st"):
        read(tmp_path, NEW[kind][: NEW[kind].rindex("0.15")])


def test_partons_say_so(tmp_path):
    for text in LHE.replace("211 0", "21 1"), NEW["jetscape"].replace("N_hadrons", "N_partons"):
        with pytest.raises(ValueError, match="only partons"):
            read(tmp_path, text)


def test_oscar_ensembles_weights_and_mothers(tmp_path):
    text = OSCAR
    for step in A, B:
        for ensemble in 0, 1:
            text += f"# event 0 ensemble {ensemble} out 1\n{step} 211 {(113, 211)[ensemble]} 0\n"
    text += "# event 0 ensemble 0 end 0\n# event 0 ensemble 1 end 0\n# event 1 end 0 impact 9 scattering_projectile_target no\n"
    text += f"# event         2 out1000 weight  0.250000E-01\n{A} 211 2212 211\n# event 2 end 0\n"
    events = read(tmp_path, text)
    assert [(e.number, e.weight, e.primary.tolist()) for e in events] == [
        (0, 1, [False]),
        ("0/1", 1, [True]),
        (1, 1, []),
        (2, 0.025, [True]),
    ]
    assert events[0].momenta[0, 1] == 0.15 and events[0].ancestor_width[0] > 0.1


def test_urqmd_extended_output_and_spectators(tmp_path):
    row = "9. 1. 1. 1. 0.3 0.2 0.1 0. 0.138 {} 2 1 {} 1e34 5. 1. 7\n".format
    text = "UQMD version: 30400 output_file 14\nevent# 1\npvec: r0\n3 200\n0 0 0 0 0 0 0 0\n" + row(
        1, "-1 -1 0"
    )
    (event,) = read(
        tmp_path, text + row(101, "7 1 103120") + row(101, "7 1 104020") + row(101, "7 1 1001015")
    )
    assert event.primary.tolist() == [True, False, False, True]
    assert (event.ancestor_width > 0.02).tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    "text",
    [
        "event,pdg,px (MeV),py (MeV),pz (MeV),m,direct,note\n1,211,200,100,0,139.57,TRUE,\n1,211,200,150,0,139.57,true,\n",
        "event,pdg,px,py,pz,E,\n1,211,0.2,0.1,0,0.26359,\n1,211,0.2,0.15,0,0.28632,\n",
        "event,pdg,px,py,pz,E\n1,211,200,100,0,263.59\n1,211,200,150,0,286.32\n",
        "event,pdg,px,py,pz,mass\n1,211,0.2,0.1,0,0\n1,211,0.2,0.15,0,0\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*MeV")
def test_tables_find_their_unit_and_mass(tmp_path, text):
    np.testing.assert_allclose(
        read(tmp_path, text)[0].momenta, on_shell([[0.2, 0.1, 0], [0.2, 0.15, 0]]), atol=1e-5
    )
    assert ("MeV" in str(mcbe.weigh(tmp_path / "f", 0.2))) == (",263" in text)


EVENTS = toy_events(300)
FLAT = dict(
    zip(["px", "py", "pz", "E"], np.concatenate([e.momenta for e in EVENTS]).T.copy(), strict=True)
)
FLAT |= {"pdg": np.concatenate([e.pdg for e in EVENTS]), "event": np.arange(3600) // 12}
JAGGED = {name: ak.unflatten(values, 12) for name, values in FLAT.items() if name != "event"}


def tree(path, name, branches):
    with uproot.recreate(path) as file:
        file.mktree(
            name,
            {
                k: v.type.content if isinstance(v, ak.Array) else v.dtype
                for k, v in branches.items()
            },
        ).extend(branches)
    return path


def test_every_container_gives_the_same_weights(tmp_path, monkeypatch):
    for module in "root", "parquet":
        monkeypatch.setattr(
            f"mcbe._formats.columnar.{module}.PIECE", 9000
        )  # so that pieces split events
    frame, p4 = pandas.DataFrame(FLAT), vector.zip({k: v for k, v in JAGGED.items() if k != "pdg"})
    frame.to_parquet(tmp_path / "flat")
    ak.to_parquet(ak.zip(JAGGED), tmp_path / "jagged")
    nano = {
        "GenPart_pt": p4.pt,
        "GenPart_eta": p4.eta,
        "GenPart_phi": p4.phi,
        "GenPart_mass": p4.mass,
        "GenPart_pdgId": JAGGED["pdg"],
    }
    nano |= {
        "Muon_pdgId": JAGGED["pdg"],
        "Muon_pt": p4.pt,
        "Muon_eta": p4.pt,
        "Muon_phi": p4.pt,
        "genWeight": np.full(300, -2.0),
    }
    delphes = {
        f"Particle.{new}": JAGGED[old]
        for new, old in zip(["Px", "Py", "Pz", "E", "PID"], JAGGED, strict=True)
    }
    for part in 0, 1:
        write(tmp_path / f"run{9 + part}.hepmc3", EVENTS[150 * part :][:150], "hepmc3")
    renamed = tree(tmp_path / "own", "T", {k.replace("pdg", "kind"): v for k, v in JAGGED.items()})
    sources = [
        FLAT, ak.Array(FLAT), frame, ak.to_dataframe(ak.zip(JAGGED)), iter([frame[:1000], frame[1000:]]),
        vector.zip(JAGGED), ak.zip({"pdg": JAGGED["pdg"], "p4": p4}), tmp_path / "flat", tmp_path / "jagged",
        tree(tmp_path / "flat.root", "t", FLAT), tree(tmp_path / "delphes", "Delphes", delphes),
        str(tmp_path / "run*.hepmc3"), mcbe.read_events(renamed, columns={"pdg": "kind"}),
    ]  # fmt: skip
    expected = mcbe.weigh(EVENTS, 0.2).log_weight
    for source in sources:
        np.testing.assert_allclose(mcbe.weigh(source, 0.2).log_weight, expected, atol=1e-9)
    with pytest.warns(UserWarning, match="pruned"):
        weights = mcbe.weigh(tree(tmp_path / "nano", "Events", nano), 0.2)
    np.testing.assert_allclose(weights.log_weight, expected, atol=1e-9)
    assert (weights.generator_weight == -2).all() and "pruned" in str(weights)


def test_a_mass_stored_as_zero_is_the_known_one():
    table = {"pdgId": [211, 211], "pt": [1, 4], "eta": [0, 0], "phi": [0, 0], "mass": [0, 0]}
    assert mcbe.weigh(table, 0.2).log_weight == pytest.approx([0.290], abs=1e-3)


@pytest.mark.parametrize("suffix", ["root", "parquet"])
def test_columnar_outputs_read_back_and_a_cut_is_an_error(tmp_path, suffix, monkeypatch):
    source, output = write(tmp_path / "e", EVENTS, "hepmc3"), tmp_path / f"w.{suffix}"
    weights = mcbe.weigh(source, 0.3, direct=True, output=output)
    np.testing.assert_allclose(mcbe.correlate(output).value, mcbe.correlate(source, weights).value)
    moved = mcbe.symmetrise(source, 0.2, output=tmp_path / f"s.{suffix}", rng=0)
    for read, kept in zip(moved, mcbe.symmetrise(source, 0.2, rng=0), strict=True):
        assert read.number == kept.number and (read.momenta == kept.momenta).all()
    assert len(mcbe.unweight(source, 0.2, output=tmp_path / f"u.{suffix}", rng=0)) == len(
        mcbe.weigh(tmp_path / f"u.{suffix}", 0.2)
    )
    output.write_bytes(output.read_bytes()[:-3000])
    with pytest.raises(ValueError, match=rf"w\.{suffix}.*cut short at byte"):
        mcbe.weigh(output, 0.2)
    monkeypatch.setitem(sys.modules, {"root": "uproot", "parquet": "pyarrow.parquet"}[suffix], None)
    with pytest.raises(ImportError, match=rf"\[{suffix}\]"):
        mcbe.weigh(output, 0.2)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(
    ("kind", "output"), [("hepmc3", "w.hepmc3"), ("hepmc3", "w.csv"), ("table", "w.csv")]
)
def test_pipes(tmp_path, kind, output):
    source = write(tmp_path / "e", EVENTS, kind)
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(
        target=(tmp_path / "pipe").write_bytes,
        args=[gzip.compress(source.read_bytes())],
        daemon=True,
    ).start()
    weights = mcbe.weigh(tmp_path / "pipe", 0.2, output=tmp_path / output)
    np.testing.assert_array_equal(weights.log_weight, mcbe.weigh(source, 0.2).log_weight)
    result = CliRunner().invoke(main, "inspect - --json", input=source.read_bytes())
    assert json.loads(result.stdout)["events"] == 300


def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("cms_nanoaod_ttbar.root", (200, 47, 34, 0)),
        ("jetscape_hadrons.dat", (5, 32, 33, 8)),
        ("pythia8_PbPb_pions.csv", (1, 5259, 0, 0)),
        ("urqmd.f13", (2, 213, 226, 221)),
    ],
)
def test_inspect_counts_public_files(shared_events, name, counts):
    found = run(["inspect", str(shared_events / name), "--json"])
    assert (found["events"], *list(found["species"].values())[:3]) == counts
    assert found["weights"]["negative"] == 26 * name.startswith("cms")


def test_the_public_faults(shared_events):
    def weighed(name, **options):
        return mcbe.weigh(shared_events.parent / "faults" / name, 0.2, **options)

    if not (shared_events.parent / "faults" / "delphes_weight.root").exists():
        pytest.skip("the files in ../shared/faults are others")
    assert weighed("vertices_out_of_order.hepmc3", direct="vertex").n.tolist() == [3]
    with pytest.warns(UserWarning, match="one vertex"):
        assert weighed("jetscape_status1.hepmc3", direct="vertex").n.tolist() == [2]
    assert weighed("gibuu_two_events.oscar").generator_weight.tolist() == [0.025, 0.5]
    assert (len(weighed("urqmd_cto55.f19")), len(weighed("smash_time_steps.root"))) == (1, 2)
    delphes = weighed("delphes_weight.root")
    assert (delphes.event.tolist(), delphes.generator_weight.tolist()) == ([7, 8, 9], [0.5, 2, -1])
    assert mcbe.weigh(shared_events / "pp_13TeV.hepmc2", 0.01, direct=True).n.sum() == 207
