"""Errors and doubts reach a study's dataset and the plots at their true size."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import event

import mcbe
from mcbe import plots


def test_the_band_of_a_running_estimate_is_one_standard_error():
    result = mcbe.estimate(event(5), "sis", samples=1024, rng=0)
    ax = plots.running([result], ax=Figure().subplots())
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert np.ptp(y[x == x.max()]) / 2 == pytest.approx(100 * result.rel_error, rel=1e-3)


def test_an_unreliable_reference_gets_a_hollow_point():
    data = mcbe.study("sis", n=[3, 4], samples=64, replicates=1, rng=1)

    def hollow(data):
        ax = plots.correction(data, "n", ax=Figure().subplots())
        black = (line for line in ax.lines if line.get_color() == "black")
        return [x for line in black if line.get_mfc() == "white" for x in line.get_xdata()]

    doubted = data.reference_method.where(data.n == 3, "auto, unreliable")
    assert not hollow(data) and set(hollow(data.assign(reference_method=doubted))) == {4}


def test_a_study_keeps_the_doubts_about_its_events(tmp_path):
    rows = "".join(f"1,211,0.1,90,{eta}\n" for eta in (0.1, 0.2, 0.3))
    (path := tmp_path / "e.csv").write_text("event,pdg,pt,phi,eta\n" + rows)
    with pytest.warns(UserWarning, match="phi"):
        data = mcbe.study("sis", mcbe.families.Events(path, 0.3), samples=64, replicates=1, rng=1)
    assert "phi [deg]" in data.attrs["warnings"]
