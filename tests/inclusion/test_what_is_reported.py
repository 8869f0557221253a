"""The figures and warnings of a run on events, each against what went in."""

import numpy as np
import pytest
from samples import gas
from support import on_shell

import mcbe
from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._inclusion.symmetrising import report
from mcbe._inclusion.symmetrising.close_pairs import _PROBES, Pairs, close_pairs
from mcbe._inclusion.symmetrising.task import Request, Task
from mcbe._matrix.multiplicity import EventCorrelation


def test_decayed_neutral_kaons_alone_are_weighed_as_stable_ones():
    kaon, pion = 0.497611, 0.13957039
    k = np.sqrt(kaon**2 / 4 - pion**2)
    momenta = [[k, 0, 0, kaon / 2], [-k, 0, 0, kaon / 2], [0, k, 0, kaon / 2], [0, -k, 0, kaon / 2]]
    event = mcbe.Event(
        [211, -211] * 2,
        momenta,
        decayed_label=[0, 0, 1, 1],
        decayed_pdg=[310] * 4,
        decayed_width=[np.inf] * 4,
        decayed_pion=[-1] * 4,
    )
    # Both kaons are at rest, so W = 2.
    result = mcbe.weigh([event], 0.2, species=[310], decayed=True)
    assert result.n[0] == 2 and result.log_weight[0] == pytest.approx(np.log(2))


def test_symmetrise_warns_at_once_of_a_sorted_sample():
    events = [event for n in range(4, 14) for event in gas(20, n, n)]
    with pytest.warns(UserWarning, match="sorted by multiplicity"):
        mcbe.symmetrise(events, 0.1, model="global", steps=4, rng=0)


def test_the_table_of_fits_shows_each_figure():
    figures = np.array([[0.97], [0.81], [1.32], [0.06], [0.14], [1.25], [9000]])
    *_, row = report.fit_table(report.ByMultiplicity(np.array([2, np.inf]), *figures))
    assert row.split()[1:] == ["0.97", "0.81", "±", "0.06", "1.32", "±", "0.14", "1.25"]


def test_the_report_s_fit_finds_the_peak_that_was_put_in():
    events = gas(3000, 10, 0)
    fits = mcbe.symmetrise(events, 0.2, species="pi+", model="local", rng=0).by_multiplicity
    best = np.argmax(fits.pairs)
    assert abs(fits.strength[best] - 1) < 4 * fits.strength_error[best] < 0.5
    assert abs(fits.radius[best] - 0.19733 / 0.2) < 4 * fits.radius_error[best] < 0.5


def test_the_pairs_of_an_event_so_large_that_only_some_are_counted():
    """With equal momenta, every pair has Q = 0 and an overlap of 1."""
    n, correlation = 2 * _PROBES, EventCorrelation.checked(0.2, "invariant", 2.0, 1.0)
    request = Request(correlation, Selection((211,), None, 20.0), "local", "beam", 4)
    task = Task.of(Batch.of([mcbe.Event([211] * n, on_shell(np.full((n, 3), 0.1)))]), request)
    pairs = Pairs.of(close_pairs(task, task.momenta, request, np.array([1.0])))
    for found in pairs.close, pairs.overlap:
        assert found.sum() == pytest.approx(n * (n - 1) / 2, rel=1e-3)


def test_pythia_s_record_is_selected_by_distance_as_its_event_is():
    pythia = pytest.importorskip("pythia8mc").Pythia("", False)
    for line in (
        "Print:quiet = on",
        "Beams:eCM = 200",
        "HardQCD:all = on",
        "PhaseSpace:pTHatMin = 9",
    ):
        pythia.readString(line)
    pythia.init()
    sample = mcbe.read_events(pythia for _ in range(100) if pythia.next())
    calibration, moved = mcbe.calibrate(sample, 0.3, direct="vertex", model="global", rng=1), 0
    for seed in range(5):
        assert pythia.next()
        (event,) = mcbe.read_events([pythia])
        before = event.momenta.copy()
        calibration.apply(pythia, rng=seed), calibration.apply(event, rng=seed)
        (after,) = mcbe.read_events([pythia])
        np.testing.assert_allclose(after.momenta, event.momenta, rtol=0, atol=1e-9)
        moved += (before != event.momenta).sum()
    assert moved


def test_a_tune_hands_on_the_doubts_about_its_measurement(tmp_path):
    (path := tmp_path / "m.csv").write_text(
        "q_LCMS low [GeV],q_LCMS high [GeV],C2,error\n"
        "0.1,0.2,1.5,0.05\n0.2,0.4,1.25,0.13\n0.4,0.6,1.0,0.1\n"
    )
    with pytest.warns(UserWarning, match="--metric lcms"):
        tuned = mcbe.tune(gas(300, 10), path, strength=1, model="global", steps=4, rng=1)
    assert "--metric lcms" in str(tuned.warnings)
