"""A decayed π⁰, η or K⁰_S must be to every command what a stable one would be."""

import numpy as np
import pyhepmc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcbe

MASSES = {111: 0.1349768, 221: 0.547862, 310: 0.497611, 22: 0.0, 2212: 0.938272}
DAUGHTER = {111: 22, 221: 22, 310: 111}


def halves(p, mass, daughter, rng):
    """An isotropic decay into two equal particles."""
    k = rng.normal(size=3)
    k *= np.sqrt(mass**2 / 4 - daughter**2) / np.linalg.norm(k)
    energy = (p[3] * mass / 2 + p[:3] @ k) / mass
    first = np.append(k + p[:3] * (mass / 2 + energy) / (p[3] + mass), energy)
    return first, p - first


def record(seed, stable=(), pz=0.0):
    """Eight π⁰, two η, two K⁰_S → π⁰π⁰ and protons. The `stable` species do not decay."""
    rng, event, collision = np.random.default_rng(seed), pyhepmc.GenEvent(), pyhepmc.GenVertex()
    event.event_number = seed
    cluster, start = pyhepmc.GenParticle((0, 0, 9, 9), 92, 11), pyhepmc.GenVertex()
    start.add_particle_in(pyhepmc.GenParticle((0, 0, 9, 9), 11, 4))
    start.add_particle_out(cluster), collision.add_particle_in(cluster)
    event.add_vertex(start), event.add_vertex(collision)

    def add(vertex, code, p):
        decays = code in DAUGHTER and code not in stable
        vertex.add_particle_out(made := pyhepmc.GenParticle(tuple(p), code, 1 + decays))
        if decays:
            (end := pyhepmc.GenVertex()).add_particle_in(made)
            event.add_vertex(end)
            own = np.random.default_rng(int(1e6 * abs(p[0])))
            for half in halves(p, MASSES[code], MASSES[DAUGHTER[code]], own):
                add(end, DAUGHTER[code], half)

    for code in [111] * 8 + [221, 221, 310, 310] + [2212] * 6:
        p = rng.normal([0, 0, pz], 3 if code == 2212 else 0.2)
        add(collision, code, np.append(p, np.hypot(np.linalg.norm(p), MASSES[code])))
    return event


@settings(max_examples=20)
@given(
    st.integers(0, 1000),
    st.lists(st.sampled_from([111, 221, 310]), min_size=1, unique=True),
    st.sampled_from([False, "ancestry", "resonances"]),
)
def test_the_weight_is_that_of_stable_bosons(seed, species, direct):
    options = {"species": species, "direct": direct}
    decayed = mcbe.weigh([record(seed)], 0.3, decayed=True, **options)
    stable = mcbe.weigh([record(seed, species)], 0.3, **options)
    assert decayed.n[0] == stable.n[0] >= 2
    assert decayed.log_weight[0] == pytest.approx(stable.log_weight[0], abs=1e-9)


@pytest.mark.parametrize("model", ["local", "global"])
@pytest.mark.parametrize("pz", [0.0, 30.0])
def test_each_moves_as_one_body_with_its_daughters(model, pz):
    def pions(event):
        return np.array([list(q.momentum) for q in event.particles if q.pid == 111])

    options = {"species": "pi0", "direct": True, "model": model, "rng": 1}
    calibration = mcbe.calibrate(
        [record(i, pz=pz) for i in range(60)], 0.2, decayed=True, **options
    )
    moved = 0
    for seed in range(20):
        old, new = record(seed, pz=pz), calibration.apply(record(seed, pz=pz), rng=seed)
        moved += (pions(old) != pions(new)).any(axis=1).sum()
        for q in new.particles:
            if q.pid in MASSES:
                assert q.momentum.m2() == pytest.approx(MASSES[q.pid] ** 2, abs=1e-8)
            if q.status == 2:
                total = np.sum([list(d.momentum) for d in q.children], axis=0)
                np.testing.assert_allclose(total, list(q.momentum), atol=1e-10)
        before, after = (event.momenta.sum(axis=0) for event in mcbe.read_events([old, new]))
        np.testing.assert_allclose(after, before, atol=1e-8)
    assert moved > 20 and calibration.report().spectrum.before.sum() == 20 * 8


@pytest.mark.parametrize("name", ["out.csv", "out.hepmc3", "out.parquet"])
def test_correlate_pairs_them_as_recorded_in_each_output(tmp_path, name):
    events = list(mcbe.read_events(map(record, range(300))))
    options = {"species": "pi0", "direct": True, "decayed": True, "model": "local", "rng": 1}
    result = mcbe.symmetrise(events, 0.15, output=tmp_path / name, **options)
    found = mcbe.correlate(tmp_path / name, reference=events, q_max=0.3, bins=2)
    peak = result.peak
    # The report has no C for the few pairs that arrive in a range of k that had none.
    reached = np.nansum(peak.reached * peak.pairs) / peak.pairs.sum()
    assert found.value[0] == pytest.approx(reached, rel=0.01)
    assert found.value[0] > 1.3


def test_what_is_left_out_or_cannot_be_done_is_said():
    events = list(mcbe.read_events(map(record, range(3))))
    assert "decayed every pi0 and eta" in str(mcbe.weigh(events, 0.2, species="pi0,eta,pi+"))
    assert "decayed every" not in str(mcbe.weigh([record(0, [111])], 0.2))
    with pytest.warns(UserWarning, match="serves only"):
        mcbe.weigh(events, 0.2, species="pi+", decayed=True)
    with pytest.warns(UserWarning, match="shows no decays"):
        mcbe.weigh([mcbe.Event(e.pdg, e.momenta) for e in events], 0.2, decayed=True)
    # A π⁰ that has lost a photon to a cut is no boson.
    lost = np.flatnonzero(events[0].decayed_pdg == 111)[0]
    names = "pdg", "momenta", "decayed_label", "decayed_pdg", "decayed_width", "decayed_pion"
    cut = mcbe.Event(**{x: np.delete(getattr(events[0], x), lost, axis=0) for x in names})
    assert mcbe.weigh([events[0], cut], 0.2, decayed=True).n.tolist() == [12, 11]
