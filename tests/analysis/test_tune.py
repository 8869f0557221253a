import json
import shlex

import pytest
from click.testing import CliRunner
from samples import gas, write
from support import long

import mcbe
from mcbe._analysis.tuning.simulator import Simulator
from mcbe._cli import main


@pytest.mark.parametrize("model", [long("local"), "global"])
def test_known_parameters_come_back_from_other_events(model):
    others = gas(6000, 10, 1)
    data = mcbe.correlate(
        mcbe.symmetrise(others, 0.13, strength=0.6, model=model, steps=16, rng=1),
        reference=others,
        q_max=0.4,
        bins=12,
    )
    result = mcbe.tune(gas(6000, 10, 2), data, fit_range=(0.03, 0.4), model=model, steps=16, rng=2)
    assert abs(result.sigma - 0.13) < 4 * result.sigma_error < 0.04
    assert abs(result.strength - 0.6) < 4 * result.strength_error < 0.35
    assert result.chi2 < 3.5 * result.ndf and result.ndf == 9


def test_the_command_resumes_and_reproduces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "my events", gas(300, 10), "table")
    (tmp_path / "m.csv").write_text("0.1,0.2,1.5,0.05\n0.2,0.4,1.25,0.13\n0.4,0.6,3.0,0.01\n")
    line = "tune 'my events' m.csv --strength 1 --steps 8 --seed 1 --json"
    whole = json.loads(CliRunner().invoke(main, line).stdout)
    assert "does not describe the data" in str(whole["warnings"])
    call = Simulator.__call__
    with monkeypatch.context() as patch:
        patch.setattr(
            Simulator,
            "__call__",
            lambda self, task: call(self, task) if len(self.points) < 2 else 1 / 0,
        )
        assert CliRunner().invoke(main, line + " -o t.json").exit_code
    assert (tmp_path / "t.json.partial").exists()
    resumed = json.loads(CliRunner().invoke(main, line + " -o t.json --resume").stdout)
    assert resumed.pop("input_sha256") and resumed == whole
    assert CliRunner().invoke(main, shlex.split(whole["command"])[1:]).exit_code == 0
