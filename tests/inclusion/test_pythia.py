from pathlib import Path

import numpy as np
import pytest

import mcbe
from mcbe._events import pythia_columns

pythia8mc = pytest.importorskip("pythia8mc")


def record(pythia):
    """Rows of four-momentum, mass, and production vertex."""
    return np.array(
        [
            [q.px(), q.py(), q.pz(), q.e(), q.m(), q.xProd(), q.yProd(), q.zProd(), q.tProd()]
            for q in pythia.event
        ]
    )


@pytest.mark.parametrize("model", ["global", "local"])
def test_pythia_s_record_gets_the_momenta_of_an_event_and_stays_whole(model):
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        "Print:quiet = on",
        "Beams:eCM = 900",
        "HardQCD:all = on",
        "PhaseSpace:pTHatMin = 9",
    ):
        pythia.readString(setting)
    pythia.init()
    sample = mcbe.read_events(pythia for _ in range(200) if pythia.next())
    calibration, moved = mcbe.calibrate(sample, 0.2, direct="resonances", model=model, rng=1), 0
    for seed in range(20):
        assert pythia.next()
        before, (event,) = record(pythia), mcbe.read_events([pythia])
        calibration.apply(pythia, rng=seed), calibration.apply(event, rng=seed)
        after, final = record(pythia), np.array([q.isFinal() for q in pythia.event])
        moved += (after != before)[final].any(axis=1).sum()
        np.testing.assert_allclose(after[final, :4], event.momenta, rtol=0, atol=1e-9)
        np.testing.assert_allclose(after[final, :4].sum(axis=0), [0, 0, 0, 900], atol=1e-6)
        np.testing.assert_array_equal(after[final, 4], before[final, 4])
        for i, q in enumerate(pythia.event):
            daughters = list(q.daughterList())
            if q.isHadron() and q.status() < -80 and daughters:
                np.testing.assert_allclose(
                    after[daughters, :4].sum(axis=0), after[i, :4], atol=1e-7
                )
                end = [q.xDec(), q.yDec(), q.zDec(), q.tDec()]
                np.testing.assert_allclose(after[daughters[0], 5:], end, rtol=1e-6, atol=1e-9)
    assert moved > 50


def test_origins_are_those_of_pythia_s_own_record():
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        "Print:quiet = on",
        "Beams:eCM = 900",
        "WeakSingleBoson:ffbar2gmZ = on",
        "23:onMode = off",
        "23:onIfAny = 15",
    ):
        pythia.readString(setting)
    pythia.init()
    for _ in range(10):
        assert pythia.next()
        (event,), final = mcbe.read_events([pythia]), [q for q in pythia.event if q.isFinal()]
        places = 1e12 * record(pythia)[[q.index() for q in final], 5:]
        transverse, squares = np.hypot(*places.T[:2]), places**2 @ [-1, -1, -1, 1]
        np.testing.assert_allclose(
            event.distance, np.maximum(transverse, np.abs(squares) ** 0.5), rtol=1e-4, atol=1e-3
        )
        np.testing.assert_array_equal(event.pdg, [q.id() for q in final])
        assert not event.primary[
            [q.status() == 91 and pythia.event[q.mother1()].idAbs() != 311 for q in final]
        ].any()
        assert event.primary[[q.status() < 91 for q in final]].all()
        assert (event.decay_group == -2).sum() >= 4  # the τ's daughters


@pytest.mark.parametrize(
    "settings",
    [
        ("Bottomonium:gg2bbbar(3S1)[3S1(1)]g = on,off,off",),
        ("HardQCD:all = on", "HadronLevel:Rescatter = on", "Fragmentation:setVertices = on"),
    ],
    ids=["bottomonium", "rescattering"],
)
def test_the_record_and_its_hepmc_give_the_same_origins(settings, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    from pythia_samples import gen_event, start

    pythia, held = start("Beams:eCM = 900", "PartonVertex:setVertex = on", *settings), 0
    for number in range(10):
        assert pythia.next()
        own, other = mcbe.read_events([pythia, gen_event(pythia, number, None)])
        ours, theirs = (np.lexsort(event.momenta.T) for event in (own, other))
        for name in "pdg", "primary", "ancestor_width", "decayed_pdg", "decayed_width":
            np.testing.assert_array_equal(getattr(own, name)[ours], getattr(other, name)[theirs])
        held += np.isclose(own.ancestor_width, 5.4e-5, rtol=0.05).sum()  # The Υ's own width.
    assert (held > 30) == ("Bottomonium" in settings[0])


def test_the_copied_record_is_what_the_particles_say_and_a_strange_layout_is_not_trusted(
    monkeypatch,
):
    pythia = pythia8mc.Pythia("", False)
    for setting in "Print:quiet = on", "Beams:eCM = 900", "HardQCD:all = on":
        pythia.readString(setting)
    assert len(pythia_columns.columns_of(pythia.event)) == 0
    pythia.init()
    for _ in range(10):
        assert pythia.next()
        copied = pythia_columns._copied(pythia.event)
        said = [tuple(getattr(q, name)() for name in copied.dtype.names) for q in pythia.event]
        assert copied.tolist() == said
    wrong = copied.dtype.fields | {"px": copied.dtype.fields["py"]}
    formats, offsets = zip(*wrong.values(), strict=True)
    wrong = dict(names=list(wrong), formats=formats, offsets=offsets, itemsize=copied.itemsize)
    for name, fake in ("_address", id), ("_layout", lambda *_: np.dtype(wrong)):
        with monkeypatch.context() as patch:
            patch.setattr(pythia_columns, name, fake)
            assert pythia_columns._copied(pythia.event) is None
            assert pythia_columns.columns_of(pythia.event).tolist() == said
