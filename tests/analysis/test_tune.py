import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from samples import gas, write

import mcbe
from mcbe._analysis.fitting.measurement import read_measurement
from mcbe._analysis.tuning.response import Simulator
from mcbe._cli import main

ROWS = [[0.1, 0.2, 1.5, 0.05], [0.2, 0.4, 1.25, 0.13]]
TEXTS = {
    "plain": "0.1,0.2,1.5,0.05\n0.2,0.4,1.25,0.13\n",
    "named, reordered, in MeV": "value;error;low [MeV];high [MeV]\n"
    "1,5;0,05;100;200\n1,25;0,13;200;400\n",
    "with remarks": "err,delta,q_hi,q_lo,note\n0.05,1.5,0.2,0.1,a\n0.13,1.25,0.4,0.2,b\n",
    "HEPData": "#: name: Table 1\nQ [GEV],Q [GEV] LOW,Q [GEV] HIGH,C,stat +,stat -,sys +,sys -\n"
    "0.15,0.1,0.2,1.5,0.03,-0.03,0.04,-0.04\n0.3,0.2,0.4,1.25,0.12,-0.12,4%,-4%\n0.5,0.4,0.6,-,,,,\n",
    "YODA 1": "BEGIN YODA_SCATTER2D_V2 /REF/d01\nPath: /REF/d01\n--- \n# x\n"
    "0.15 0.05 0.05 1.5 0.05 0.05\n0.3 0.1 0.1 1.25 0.13 0.13\nEND YODA_SCATTER2D_V2\n",
    "YODA 2": "BEGIN YODA_ESTIMATE1D_V3 /REF/d01\n---\nEdges(A1): [0.1, 0.2, 0.4]\n"
    'ErrorLabels: ["s"]\n'
    "nan --- ---\n1.5 -0.05 0.05\n1.25 -0.13 0.13\nnan --- ---\nEND YODA_ESTIMATE1D_V3\n",
}


@pytest.mark.parametrize("kind", TEXTS)
def test_measurements_in_every_format(tmp_path, kind):
    (tmp_path / "m").write_bytes(TEXTS[kind].replace("\n", "\r\n").encode("utf-16"))
    np.testing.assert_allclose(np.transpose(read_measurement(tmp_path / "m").data), ROWS)


def test_the_public_measurement_reads_alike_in_both_forms(shared_events):
    folder = shared_events.parent / "measurements"
    table, yoda = (
        read_measurement(path).data
        for path in (folder / "atlas_7TeV_delta_Q.csv", *folder.glob("*.yoda"))
    )
    np.testing.assert_allclose(table, yoda, rtol=1e-3)


def test_bad_measurements_are_refused():
    for rows, cause in (
        ([[0.2, 0.1, 1, 1]], "does not rise"),
        ([[0, 1, 1, 0]], "error"),
        (ROWS * 2, "overlaps"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_measurement(rows)


@pytest.mark.parametrize("model", ["local", "global"])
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
    (tmp_path / "m.csv").write_text(TEXTS["plain"] + "0.4,0.6,3.0,0.01\n")
    line = "tune 'my events' m.csv --strength 1 --steps 8 --seed 1 --json"
    whole = json.loads(CliRunner().invoke(main, line).stdout)
    assert "does not describe the data" in str(whole["warnings"])
    call = Simulator.__call__
    with monkeypatch.context() as patch:
        patch.setattr(
            Simulator,
            "__call__",
            lambda self, task: call(self, task) if len(self.points) > 1 else 1 / 0,
        )
        assert CliRunner().invoke(main, line + " -o t.json").exit_code
    assert (tmp_path / "t.json.partial").exists()
    resumed = json.loads(CliRunner().invoke(main, line + " -o t.json --resume").stdout)
    assert resumed.pop("input_sha256") and resumed == whole
    assert CliRunner().invoke(main, shlex.split(whole["command"])[1:]).exit_code == 0
