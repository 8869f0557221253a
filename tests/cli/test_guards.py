"""No command writes over its input, and what one writes the next one takes."""

import os
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from samples import gas, toy_events, write

import mcbe
from mcbe._cli import main

EVENTS = "in.csv --sigma 0.2"
# OUT stands for a second name of the input.
LINES = [
    (f"weigh {EVENTS} -o OUT.csv", "in.csv"),
    (f"unweight {EVENTS} -o OUT.csv", "in.csv"),
    (f"symmetrise {EVENTS} -o OUT.csv", "in.csv"),
    ("symmetrise i*.csv --sigma 0.2 -o x.csv --plot OUT.png", "in.csv"),
    (f"symmetrise {EVENTS} --save-calibration OUT.json", "in.csv"),
    ("symmetrise in.csv --calibration c.json -o OUT.csv", "c.json"),
    (f"compare {EVENTS} -m exact --plot OUT.png", "in.csv"),
    (f"sample {EVENTS} -o OUT.nc", "in.csv"),
    ("correlate i*.csv --csv OUT.csv", "in.csv"),
    ("correlate in.csv -w w.csv --save OUT.csv", "w.csv"),
    ("correlate in.csv --reference w.csv --plot OUT.png", "w.csv"),
    ("tune in.csv m.csv -o OUT.json", "m.csv"),
    ("tune in.csv m.csv --plot OUT.png", "m.csv"),
    ("tune in.csv m.csv -o OUT.json", "in.csv"),
    ("fit m.csv --plot OUT.png", "m.csv"),
    ("fit m.csv -o OUT.json", "m.csv"),
    ("study s.toml -o OUT.nc", "s.toml"),
    ("study s.toml --csv OUT.csv", "s.toml"),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("in.csv"), toy_events(80), "table")
    Path("m.csv").write_text("".join(f"0.{i},0.{i + 1},1.1,0.1\n" for i in range(8)))
    Path("s.toml").write_text('estimators = ["sis"]\nn = [3]\nsamples = [64]\n')
    mcbe.weigh("in.csv", 0.2, output="w.csv")
    mcbe.calibrate("in.csv", 0.2).save("c.json")


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(("line", "victim"), LINES)
def test_the_input_survives_each_command(line, victim, link):
    before = Path(victim).read_bytes()
    link(victim, next(word for word in line.split() if word.startswith("OUT")))
    result = CliRunner().invoke(main, line + " --overwrite")
    assert result.exit_code == 1 and "is an input" in result.output
    assert Path(victim).read_bytes() == before


def test_every_command_that_reads_and_writes_is_tried():
    assert {line.split()[0] for line, _ in LINES} == set(main.commands) - {
        "compile",
        "demo",
        "generate",
        "inspect",
    }


def test_the_input_survives_each_function():
    before, safe = Path("in.csv").read_bytes(), {"output": "./in.csv", "overwrite": True}
    started = mcbe.read_events("in.csv")
    next(started)
    os.symlink("in.csv", "x.csv.partial")
    for call in (
        lambda: mcbe.symmetrise("in.csv", 0.2, draws=5, **safe),
        lambda: mcbe.unweight("in.csv", 0.2, draws=5, **safe),
        lambda: mcbe.weigh(started, 0.2, **safe),
        lambda: mcbe.weigh(mcbe.unweight("in.csv", 0.2), 0.2, **safe),
        lambda: mcbe.weigh("in.csv", 0.2, output="x.csv", overwrite=True),
        lambda: mcbe.correlate("in.csv", "w.csv").save("in.csv", overwrite=True),
    ):
        with pytest.raises(FileExistsError, match="is an input"):
            call()
    assert Path("in.csv").read_bytes() == before


def test_draws_keep_the_warning_about_a_second_symmetrisation():
    mcbe.symmetrise("in.csv", 0.2, output="once.csv")
    for function in mcbe.symmetrise, mcbe.unweight:
        assert "already symmetrised" in str(function("once.csv", 0.2, draws=5))
    assert len(mcbe.symmetrise("once.csv", 0.2, draws=5)) == 5


@pytest.mark.parametrize("suffix", ["parquet", "root", "hepmc3", "csv.gz"])
def test_correlate_takes_the_weights_in_any_file(suffix):
    mcbe.weigh("in.csv", 0.2, output=f"w.{suffix}")
    ours, plain = (mcbe.correlate("in.csv", f"w.{x}", bins=5).value for x in (suffix, "csv"))
    np.testing.assert_allclose(ours, plain)
    with pytest.raises(ValueError, match="do not belong"):
        mcbe.correlate(toy_events(80, seed=1), f"w.{suffix}")


def test_delta_is_per_charged_particle():
    both = (mcbe.correlate("in.csv", observable="delta", species=s) for s in (None, "pi+,pi-"))
    np.testing.assert_allclose(*(result.value for result in both))


def test_a_csv_brings_its_slices():
    result = mcbe.correlate(gas(200, 6), reference=gas(200, 6, 1), bins=4, kt_bins=[0, 0.3, 1])
    result.save("c.csv")
    found = np.genfromtxt("c-kt_0.3_1.csv", delimiter=",", names=True)["c"]
    np.testing.assert_allclose(found, result.by_kt[0.3, 1].value)
