"""`symmetrise` in a generator's pipeline: pipes, shared calibrations, and records for others."""

import bz2
import gzip
import json
import lzma
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyhepmc
import pytest
from click.testing import CliRunner
from samples import gas, jets, write
from test_local_model import fit_by_hand, peak_by_hand
from test_symmetrise import decaying, momenta

import mcbe
from mcbe._cli import main

MCBE = f"{sys.executable} -m mcbe symmetrise"
COUNT = (
    "import sys, pyhepmc; print(sum(1 for _ in pyhepmc.open(sys.stdin.buffer, format='hepmc3')))"
)


@pytest.fixture(autouse=True)
def events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, run = np.random.default_rng(0), pyhepmc.GenRunInfo()
    run.weight_names = ["Weight"]
    with pyhepmc.open("in.hepmc3", "w") as file:
        for number in range(150):
            file.write(decaying(number, rng, run))


def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def body(name):
    return Path(name).read_bytes().partition(b"\nE ")[2].partition(b"HepMC::")[0]


def test_a_real_pipe_gives_the_events_of_a_file_and_their_warnings():
    options = "--sigma 0.2 --model local --seed 1"
    run(f"symmetrise in.hepmc3 {options} -o file.hepmc3")
    line = f'cat in.hepmc3 | {MCBE} - {options} -o - | tee piped | {sys.executable} -c "{COUNT}"'
    done = subprocess.run(line, shell=True, capture_output=True, text=True, check=True)
    assert done.stdout == "150\n" and "bosons moved" in done.stderr
    assert body("piped") == body("file.hepmc3") != body("in.hepmc3")
    with pytest.warns(UserWarning):
        assert "held back" in str(mcbe.correlate("piped", reference="in.hepmc3"))
    line = f"set -o pipefail; {MCBE} in.hepmc3 {options} -o - | head -c 10"
    closed = subprocess.run(["bash", "-c", line], capture_output=True, check=True)
    assert (closed.stdout, closed.stderr) == (b"HepMC::Ver", b"")


@pytest.mark.parametrize(
    ("name", "module"),
    [("o.hepmc3.gz", gzip), ("o.csv.xz", lzma), ("o.hepmc.bz2", bz2), ("o.csv.zst", None)],
)
def test_the_name_chooses_the_compression(name, module):
    expected = momenta(mcbe.symmetrise("in.hepmc3", 0.2, rng=1))
    np.testing.assert_array_equal(
        momenta(mcbe.symmetrise("in.hepmc3", 0.2, output=name, rng=1)), expected
    )
    first = Path(name).read_bytes()
    assert (
        module.decompress(first)[:5] in (b"HepMC", b"event") if module else first[:2] == b"\x28\xb5"
    )
    mcbe.symmetrise("in.hepmc3", 0.2, output=name, overwrite=True, rng=1)
    assert Path(name).read_bytes() == first and "already symmetrised" in str(mcbe.weigh(name, 0.1))


@pytest.mark.parametrize("model", ["local", "global"])
def test_a_saved_calibration_gives_the_same_events(model):
    options = f"--sigma 0.2 --sigma-power -0.3 --direct --model {model} --seed 1"
    run(f"symmetrise in.hepmc3 {options} -o own.hepmc3")
    run(f"symmetrise in.hepmc3 {options} --save-calibration c.json")
    run("symmetrise in.hepmc3 --calibration c.json --seed 1 -o shared.hepmc3")
    assert body("own.hepmc3") == body("shared.hepmc3")
    refused = CliRunner().invoke(
        main, "symmetrise in.hepmc3 --calibration c.json --alpha 2 -o x.csv"
    )
    assert refused.exit_code == 2 and "--alpha" in refused.output
    stored = json.loads(Path("c.json").read_text())
    for change, cause in ({"mcbe_format_version": 9}, "upgrade"), ({"species": [211]}, "damaged"):
        Path("c.json").write_text(json.dumps(stored | change))
        with pytest.raises(ValueError, match=cause):
            mcbe.Calibration.load("c.json")


def test_one_event_at_a_time_reaches_the_peak():
    mcbe.calibrate(jets(3000, 1), lambda n: 2.4 / n, model="local", axis="thrust", rng=1).save("c")
    calibration, rng = mcbe.Calibration.load("c"), np.random.default_rng(2)
    moved = [calibration.apply(event, rng=rng) for event in jets(2000)]
    miss, error = peak_by_hand(jets(2000), moved, 0.2, 1.0, 3)
    report = calibration.report()
    dip = (fit_by_hand(jets(2000), moved, 0.2)[0][0] - 1) * report.peak.asked
    assert (np.abs(miss - dip) < 4 * error).all()
    np.testing.assert_allclose(report.peak.reached - report.peak.asked, miss, atol=1e-9)
    np.testing.assert_allclose(report.peak.error, error, rtol=1e-9)
    assert len(report) == 2000 and not report.warnings and 0.05 < report.moved < 0.5
    assert (peak_by_hand(jets(2000), jets(2000), 0.2, 1.0, 3)[0] < -4 * error).all()


@pytest.mark.parametrize("model", ["local", "global"])
def test_the_event_loop_warns_once_of_other_events(model):
    calibration, rng = mcbe.calibrate(gas(200, 10), 0.1, model=model), np.random.default_rng(0)
    with pytest.warns(UserWarning, match=r"unlike those .* momentum is [12]\.") as caught:
        for event in gas(70, 10, 1, scale=0.6):
            calibration.apply(event, rng=rng)
    assert len(caught) == 1 and "unlike those" in str(calibration.report())
    assert "number is 0.50 times" in str(calibration.symmetrise(gas(70, 5, 1)))
    assert "unlike those" not in str(calibration.symmetrise(gas(70, 10, 1)))


def test_the_event_loop_warns_of_its_own_mistakes(recwarn):
    mcbe.calibrate(gas(200, 10), 0.3, rng=1).save("c")

    def said(events, rng):
        calibration = mcbe.Calibration.load("c")
        recwarn.clear()
        for event in events:
            calibration.apply(event, rng=rng)
        assert all(warning.filename == __file__ for warning in recwarn)
        return " ".join(str(warning.message) for warning in recwarn), str(calibration.report())

    rng = np.random.default_rng(0)
    assert not said(gas(70, 10, 1), rng)[0]
    assert all(text.count("same random numbers") == 1 for text in said(gas(30, 10, 1), 7))
    twice = [event for event in gas(10, 10, 1) for _ in range(2)]
    assert all(text.count("apply twice") == 1 for text in said(twice, rng))
    partons = [mcbe.Event([21, 21], [[0, 0, 5, 5], [0, 0, -5, 5]])] * 130
    assert said(partons, rng)[0].count("none of the first 64") == 1


def test_a_warning_says_which_run_it_is_of():
    first = mcbe.symmetrise("in.hepmc3", 0.2, output="once.hepmc3", rng=1)
    calibration = mcbe.calibrate("once.hepmc3", 0.2, direct="resonances", rng=1)
    assert "min_width: 0.02, decayed: False" in str(calibration)
    held = next(text for text in first.warnings if "held back" in text)
    twice = "these events are already symmetrised, so the effect now counts twice"
    assert {f"the input: {held}", twice} <= set(calibration.warnings)
    fresh, same = (calibration.symmetrise(x).warnings for x in ("in.hepmc3", "once.hepmc3"))
    for others in fresh, calibration.report().warnings:
        assert f"the calibration: {twice}" in others and twice not in others
    assert twice in same and not any(text.startswith("the calibration") for text in same)


def test_a_shared_calibration_names_the_species_that_these_events_have_decayed():
    calibration = mcbe.calibrate(gas(50, 10), 0.1, rng=1)
    assert "decayed every pi0" not in str(calibration)
    assert "decayed every pi0" in str(calibration.symmetrise("in.hepmc3"))


def test_a_copy_at_no_strength_is_not_symmetrised():
    assert "held back" not in str(mcbe.symmetrise("in.hepmc3", 0.2, strength=0, output="0.hepmc3"))
    assert "counts twice" not in str(mcbe.symmetrise("0.hepmc3", 0.2, output="1.hepmc3"))
    mcbe.symmetrise("1.hepmc3", 0.2, strength=0, output="2.hepmc3")
    assert "counts twice" in str(mcbe.symmetrise("2.hepmc3", 0.2))


def test_the_report_s_legends_cover_no_point():
    ax = mcbe.plots.symmetrisation(mcbe.symmetrise(gas(600, 10), 0.2, model="local", rng=1))
    ax.figure.draw_without_rendering()
    panels = [panel for panel in ax.child_axes if panel.containers and panel.get_legend()]
    assert len(panels) == 3
    for panel in panels:
        highest = panel.transData.transform((0, panel.dataLim.y1))[1]
        assert highest < panel.get_legend().get_window_extent().y0


def test_a_plain_table_in_mev_is_warned_of(recwarn):
    p = np.random.default_rng(0).normal(0, 300, (4, 3))
    for values, sigma, warned in (p, 0.3, True), (p, 300, False), (p / 1000, 0.3, False):
        np.savetxt("p.txt", values)
        recwarn.clear()
        output = run(f"compare p.txt --sigma {sigma} -m exact --json").output
        said = " ".join([output, *(str(warning.message) for warning in recwarn)])
        assert ("if they are in MeV" in said) == warned


@pytest.mark.parametrize("skew", [0, 4e-6])
def test_compare_reports_a_matrix_s_asymmetry(skew):
    np.savetxt("A.txt", [[1, 0.5 + skew], [0.5, 1]])
    assert ("asymmetric" in run("compare A.txt --matrix -m exact").output) == bool(skew)


def test_a_sorted_sample_is_warned_of_when_it_is_calibrated():
    events = [event for n in range(4, 14) for event in gas(20, n, n)]
    with pytest.warns(UserWarning, match="sorted by multiplicity"):
        assert "sorted" in str(mcbe.calibrate(events, 0.1))
    np.random.default_rng(0).shuffle(events)
    assert "sorted" not in str(mcbe.calibrate(events, 0.1))


def test_direct_bosons_are_never_guessed():
    bare = write(Path("bare.csv"), gas(3, 4), "table")
    for function in mcbe.weigh, mcbe.symmetrise:
        with pytest.raises(ValueError, match=r"bare\.csv has neither"):
            function(["in.hepmc3", bare], 0.2, direct=True)
    with pytest.raises(ValueError, match="this event has neither"):
        mcbe.calibrate("in.hepmc3", 0.2, direct=True).apply(gas(1, 4)[0])


@pytest.mark.parametrize("model", ["local", "global"])
def test_a_stored_calibration_is_checked_as_the_options_are(model):
    mcbe.calibrate(gas(60, 10), 0.1, model=model, steps=4).save("c.json")
    stored = json.loads(Path("c.json").read_text())
    changes = [{"steps": 10**12}, {"species": [211, 2212, 111]}, {"min_width": -1}]
    changes += [{"strength": 2.5}, {"profile": [[None] * 3] * 2}, {"tables": None}]
    changes.append({"law": {"sigma": 0.1, "power": 1, "pivot": 0}})
    for name, values in stored["tables"].items():
        if isinstance(values, list | float):
            empty = np.full(np.shape(values) or (), None).tolist()
            changes += [{"tables": stored["tables"] | {name: empty}}] if empty != [] else []
    for change in changes:
        Path("c.json").write_text(json.dumps(stored | change))
        with pytest.raises(ValueError, match="damaged calibration"):
            mcbe.Calibration.load("c.json")


def test_a_pyhepmc_event_gets_what_its_final_state_would():
    calibration, changed = mcbe.calibrate("in.hepmc3", 0.3, model="local", rng=1), 0
    with pyhepmc.open("in.hepmc3") as file:
        for seed, event in zip(range(20), file, strict=False):
            (old,), (plain,) = mcbe.read_events([event]), mcbe.read_events([event])
            (new,) = mcbe.read_events([calibration.apply(event, rng=seed)])
            np.testing.assert_array_equal(new.momenta, calibration.apply(plain, rng=seed).momenta)
            changed += (new.momenta != old.momenta).any()
            for q in (q for q in event.particles if q.pid == 310):
                p = np.array(list(q.momentum))
                np.testing.assert_allclose(
                    p, np.sum([list(d.momentum) for d in q.children], axis=0)
                )
                np.testing.assert_allclose(list(q.end_vertex.position), 20 * p)
    assert changed > 5


def test_only_what_moved_is_rewritten_and_rounded_parents_keep_their_mass(shared_events):
    source = shared_events / "eposlhc_pp_10TeV.hepmc3"
    mcbe.symmetrise(source, 0.1, model="local", output="out.hepmc3", rng=0)
    old, new = (re.findall(rb"(?m)^P .*", Path(x).read_bytes()) for x in (source, "out.hepmc3"))
    changed = [(a.split(), b.split()) for a, b in zip(old, new, strict=True) if a != b]
    assert all(list(map(float, a[4:8])) != list(map(float, b[4:8])) for a, b in changed)
    masses = [a[8] == b[8] for a, b in changed if a[3] in (b"111", b"310", b"221") or a[9] == b"1"]
    assert len(masses) > 100 and all(masses)


def test_a_table_becomes_a_record_that_other_readers_take():
    large = [mcbe.Event(e.pdg, e.momenta, distance=np.arange(2004) / 7) for e in gas(2, 2000)]
    result = mcbe.symmetrise(large, 0.01, output="large.hepmc3", rng=0)
    np.testing.assert_allclose(next(iter(result)).distance, np.arange(2004) / 7, rtol=1e-8)
    assert max(map(len, Path("large.hepmc3").read_bytes().splitlines())) < 16_384
    source = write(Path("compiled_alphaQCD.csv"), gas(3, 4), "table")
    mcbe.symmetrise(source, 0.2, output="out.hepmc3", rng=0)
    assert not re.search(rb"mpi|alphaQCD", Path("out.hepmc3").read_bytes())
    with pyhepmc.open("out.hepmc3") as file:
        event = file.read()
    assert [len(event.beams), len(event.vertices[0].particles_out)] == [2, 8]
    assert json.loads(event.run_info.attributes["mcbe"].astype(str))["input"] == source.name


def test_a_stored_law_of_sigma_is_interpolated_as_a_power(tmp_path):
    mcbe.calibrate(gas(60, 10), lambda n: n**-0.3, steps=4).save(tmp_path / "c.json")
    correlation = mcbe.Calibration.load(tmp_path / "c.json")._calibrated.request.correlation
    for n in 7, 1234, 54_321:
        assert correlation.at(n).sigma == pytest.approx([n**-0.3])


def test_a_boson_with_too_little_energy_is_named():
    events = gas(60, 10)
    events[7].momenta[2] = 3, 0, 4, 4.7
    with pytest.raises(ValueError, match=r"event 7 .* E < \|p\|"):
        mcbe.symmetrise(events, 0.1, steps=4)
