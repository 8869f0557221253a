"""No run is lost to its printing, to a damaged journal or to a kill."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from samples import toy_events, write

import mcbe
from mcbe._cli import main
from mcbe._storage.journal import Journal
from mcbe._storage.outputs import write_json

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX pipes and signals")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    q = np.linspace(0.02, 0.6, 30)
    np.savetxt("m.txt", np.column_stack([q, 1 + 0.6 * np.exp(-25 * q**2), np.full(30, 0.01)]))
    return tmp_path


def into_closed_pipe(line):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        command = [sys.executable, "-m", "mcbe", *line.split()]
        return subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, check=False)


@posix
@pytest.mark.long
def test_a_closed_pipe_ends_only_a_run_whose_events_go_to_it(folder):
    write(folder / "in.csv", toy_events(20), "table")
    line = "symmetrise in.csv --sigma 0.2 --save-calibration c.json -o out.hepmc3"
    assert into_closed_pipe(line).returncode == 0
    assert len(list(mcbe.read_events("out.hepmc3"))) == 20
    piped = into_closed_pipe("symmetrise in.csv --sigma 0.2 -o -")
    assert piped.returncode == 0 and b"rror" not in piped.stderr


def test_a_narrow_encoding_spells_letters_out(folder):
    result = CliRunner(charset="cp1252").invoke(main, "fit m.txt -o f.json")
    assert result.exit_code == 0 and "lambda = 0.600 ± " in result.output
    assert json.loads((folder / "f.json").read_text())["strength"] == pytest.approx(0.6, rel=1e-3)


@pytest.fixture
def journal(tmp_path):
    """One that a failed run has left, with three pieces of data."""
    left = Journal(tmp_path / "out")
    with pytest.raises(ZeroDivisionError), left.open({"seed": 1}, ["bytes", "sums"], None):
        for i in range(3):
            left.append_data(b"piece %d" % i, f"sum,{i}")
        raise ZeroDivisionError
    return Journal(tmp_path / "out")


def resumed(journal):
    with journal.open({"seed": 1}, ["bytes", "sums"], journal.earlier(True, False)):
        return list(journal.recover_data()), list(journal.data())


def damage(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def test_a_sound_journal_is_resumed_whole(journal):
    assert resumed(journal) == (["sum,0", "sum,1", "sum,2"], [b"piece 0", b"piece 1", b"piece 2"])


@pytest.mark.parametrize("new", [b"sum,7", b"\xff\xfe", b"\0\0", b'"'])
def test_a_damaged_row_is_done_again(journal, new):
    damage(journal.path, b"sum,1", new)
    with pytest.warns(UserWarning, match="damaged at line 4"):
        assert resumed(journal) == (["sum,0"], [b"piece 0"])


@pytest.mark.parametrize(
    ("index", "old", "new"),
    [
        (0, b'"seed": 1', b'"seed": 2'),
        (0, b'"settings"', b'"sett"'),
        (0, b'"mcbe_format_version"', b'"x"'),
        (0, b"# unfinished: {", b"\xff"),
        (1, b"piece 1", b"piece 7"),
        (1, b"piece 2", b""),
    ],
)
def test_other_damage_is_named(journal, index, old, new):
    damage(journal.paths[index], old, new)
    with pytest.raises(ValueError, match=rf"{journal.paths[index].name} is damaged.*--overwrite"):
        resumed(journal)


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_killed_run_s_temporary_file_does_not_stay(tmp_path, name):
    code = f"""if True:
        import pathlib, signal
        from mcbe._storage.outputs import atomically
        with atomically(pathlib.Path("a.json")) as one, atomically(pathlib.Path("b.json")) as two:
            one.touch(), two.touch(), signal.raise_signal(signal.{name})"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False)
    assert run.returncode == -getattr(signal, name)
    assert len(os.listdir(tmp_path)) == (2 if name == "SIGKILL" else 0)
    (running := tmp_path / f".a.json.{os.getppid()}.tmp").touch()
    for output in "a.json", "b.json":
        write_json(tmp_path / output, {})
    assert set(os.listdir(tmp_path)) == {"a.json", "b.json", running.name}
