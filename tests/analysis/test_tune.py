import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from samples import gas, write
from support import long

import mcbe
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.conclusion import _alpha_doubts, _higher_peak
from mcbe._analysis.tuning.response import ClosedForm
from mcbe._analysis.tuning.search import Limits, search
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
    assert "alpha" not in str(result.warnings)
    assert ("can be too small" in str(result)) == (model == "local")


def test_errors_that_are_known_to_be_too_small_get_a_warning():
    table = [[0.05 * i, 0.05 * (i + 1), 1 + 0.6 * np.exp(-i * i / 6), 0.05] for i in range(1, 8)]
    result = mcbe.tune(gas(500, 10, 2), table, alpha="free", strength=0.6, steps=4, rng=2)
    assert "with alpha free" in str(result.calibration.warnings)
    assert "many errors" in _alpha_doubts("local", 0.6, is_free=False)[0]
    assert not _alpha_doubts("local", 1, is_free=False) + _alpha_doubts(
        "global", 0.6, is_free=False
    )


@pytest.mark.parametrize(
    ("model", "direct", "min_width", "advice"),
    [
        ("global", "resonances", 0.02, "--model local"),
        ("local", "ancestry", 0.02, "--direct resonances"),
        ("local", "resonances", 0.02, "--min-width 0.005"),
        ("local", "resonances", 0.005, "a smaller --min-width"),
    ],
)
def test_the_advice_for_a_higher_peak_is_a_step_not_yet_taken(model, direct, min_width, advice):
    text = _higher_peak({"model": model, "direct": direct, "min_width": min_width})
    assert advice in text and text.count("--") == 1


def test_all_pions_are_paired_on_request_and_the_calibration_hands_that_on(tmp_path):
    def labelled(seed):
        direct = np.arange(14) < 6  # So a third of the pairs of ten pions are direct.
        return [mcbe.Event(e.pdg, e.momenta, primary=direct) for e in gas(2500, 10, seed)]

    q = np.linspace(0.03, 0.33, 7)
    value = 1 + 0.25 * np.exp(-(((q[:-1] + 0.025) / 0.15) ** 2))
    table = np.column_stack([q[:-1], q[1:], value, np.full(6, 0.005)])
    options = {"direct": True, "steps": 8, "norm": "free", "rng": 1}
    with pytest.warns(UserWarning, match="--pairs all"):
        narrow = mcbe.tune(labelled(1), table, **options)
    tuned = mcbe.tune(labelled(1), table, pairs="all", **options)
    assert "--pairs all" in str(narrow.calibration) and "--pairs" not in str(tuned)
    assert narrow.strength < 0.5 < tuned.strength
    tuned.calibration.save(tmp_path / "c.json")
    fresh = labelled(2) + labelled(3) + labelled(4)
    moved = mcbe.Calibration.load(tmp_path / "c.json").symmetrise(fresh, rng=2)
    assert moved.settings["strength"] == tuned.strength
    fit = mcbe.correlate(moved, reference=fresh, direct=False, q_max=0.6, bins=12).fit
    assert abs(fit.strength - 0.25) < 0.1


class GaussianRuns:
    """Runs that give a peak without noise, and in a box also jump by this many errors."""

    def __init__(self, jump):
        edges, self.jump = np.linspace(0, 0.5, 21), jump
        self.q = (edges[:-1] + edges[1:]) / 2
        self.data = Measurement(edges[:-1], edges[1:], self.peak(0.15, 0.6), np.full(20, 0.01))

    def peak(self, sigma, strength):
        return 1 + strength * np.exp(-((self.q / sigma) ** 2))

    def closed_form(self):
        ones = np.ones((20, 1))
        return ClosedForm(np.ones((21, 20)), ones[:, 0], self.q[:, None], ones, lambda _: 1.0)

    def __call__(self, points):
        values = np.array([self.peak(np.exp(point[0]), point[1]) for point in points])
        if len(points) > 1:
            values += self.jump * 0.01 * np.random.default_rng(1).normal(size=values.shape)
        return np.repeat(values[:, None], 21, axis=1)


@pytest.mark.parametrize("jump", [0, 1, 4])
def test_runs_that_follow_no_smooth_curve_get_a_warning(jump):
    runs = GaussianRuns(jump)
    limits = Limits(np.array([-4.0, 0, 2, 0, 1]), np.array([-0.5, 1, 2, 0, 1]))
    found = search(runs, runs.data, limits)
    assert ("no smooth curve" in str(found.doubts)) == (jump == 4)
    if not jump:
        assert found.point[:2] == pytest.approx([np.log(0.15), 0.6], abs=1e-3)
        assert not found.doubts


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
