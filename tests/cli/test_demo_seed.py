"""The demo's seed fixes its event."""

from click.testing import CliRunner

from mcbe._cli import main, report


def test_the_seed_decides_the_drawn_event(tmp_path, monkeypatch):
    shown = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "run", lambda title, A, *_: A.tolist())
    monkeypatch.setattr(report, "show", lambda matrices, *_, **__: shown.append(matrices[0]))
    for seed in 1, 1, 2:
        assert CliRunner().invoke(main, f"demo --seed {seed}").exit_code == 0
    assert shown[0] == shown[1] != shown[2]
