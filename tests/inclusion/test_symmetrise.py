from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyhepmc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import gas, toy_events, write
from scipy import stats
from support import on_shell

import mcbe
from mcbe._inclusion.symmetrising.mover import Mover


def mass2(p):
    return p[..., 3] ** 2 - (p[..., :3] ** 2).sum(axis=-1)


def momenta(events):
    return np.concatenate([event.momenta for event in events])


@pytest.mark.parametrize(("n", "sigma", "count"), [(6, 0.15, 12_000), (30, 0.21, 1500)])
def test_independent_emission_has_the_exact_mean_square(n, sigma, count):
    events = gas(count, n, mass=5.0)  # So heavy that a boson forgets its rapidity too.
    result = mcbe.symmetrise(events, sigma, metric="euclidean", steps=96, rng=0)
    truth = mcbe.known.gaussian_source(n, 3, 0.3, sigma).mean_square
    for sample, agrees in (result, True), (events, False):
        squares = [(event.momenta[:n, :3] ** 2).sum() / n for event in sample]
        assert (abs(np.mean(squares) - truth) < 4 * stats.sem(squares)) == agrees
    assert ("condensation" in str(result)) == (n == 30) == (result.condensed > count / 2)


@pytest.mark.parametrize("shape", [{}, {"alpha": 1.2, "strength": 0.6}])
def test_the_peak_is_that_of_the_exact_weights(shape):
    events, options = gas(6000, 8), {"bins": 8, "q_max": 0.6}
    weighted = mcbe.correlate(events, mcbe.weigh(events, 0.15, **shape), **options)
    moved = mcbe.correlate(
        mcbe.symmetrise(events, 0.15, rng=0, **shape), reference=events, **options
    )
    error = np.hypot(weighted.error, moved.error)
    assert (
        np.abs((moved.value - weighted.value) / error).max()
        < 4
        < np.abs((1 - weighted.value) / error).max()
    )


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.integers(0, 40),
    st.sampled_from(["beam", "thrust"]),
    st.sampled_from(["invariant", "euclidean", "out-side-long"]),
)
def test_events_keep_their_particles_momentum_and_masses(seed, size, axis, metric):
    events = [replace(event, weight=seed - 5.5) for event in toy_events(8, size, seed)]
    result = mcbe.symmetrise(events, 0.2, axis=axis, metric=metric, rng=seed)
    for old, new in zip(events, result, strict=True):
        assert (old.number, old.weight, old.pdg.tolist()) == (
            new.number,
            new.weight,
            new.pdg.tolist(),
        )
        np.testing.assert_allclose(new.momenta.sum(axis=0), old.momenta.sum(axis=0), atol=1e-10)
        np.testing.assert_allclose(mass2(new.momenta), mass2(old.momenta), atol=1e-10)


def test_no_strength_changes_nothing_and_sigma_may_depend_on_n():
    events = gas(100, 4) + gas(100, 12)
    np.testing.assert_array_equal(
        momenta(mcbe.symmetrise(events, 0.2, strength=0)), momenta(events)
    )
    law = lambda n: 0.3 if n < 8 else 1e-6  # noqa: E731
    moved = list(mcbe.symmetrise(events, law, rng=0))
    assert (momenta(moved[100:]) == momenta(events[100:])).all() and (
        momenta(moved[:100]) != momenta(events[:100])
    ).any()
    expected = np.append(mcbe.weigh(events[:100], 0.3).log_weight, np.zeros(100))
    np.testing.assert_allclose(mcbe.weigh(events, law).log_weight, expected)


def test_workers_inputs_and_resuming_give_the_same_events(tmp_path, monkeypatch):
    source = write(tmp_path / "events", gas(400, 10), "table")
    expected = momenta(mcbe.symmetrise(source, 0.2, rng=1))
    with ThreadPoolExecutor(3) as pool:
        for events, options in (source, {"executor": pool}), (iter(gas(400, 10)), {"jobs": 1}):
            np.testing.assert_array_equal(
                momenta(mcbe.symmetrise(events, 0.2, rng=1, **options)), expected
            )
    assert (momenta(mcbe.symmetrise(source, 0.2, rng=2)) != expected).any()
    for name in "out.hepmc3", "out.csv":
        move = Mover.move
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(
                Mover,
                "move",
                lambda self, batch, first, move=move: (
                    move(self, batch, first) if first < 200 else 1 / 0
                ),
            )
            mcbe.symmetrise(source, 0.2, output=tmp_path / name, rng=1)
        with (tmp_path / f"{name}.partial.data").open("ab") as file:
            file.write(b"torn by the kill")
        resumed = mcbe.symmetrise(source, 0.2, output=tmp_path / name, resume=True)
        np.testing.assert_array_equal(momenta(resumed), expected)
        assert len(resumed) == 400 and not list(tmp_path.glob("*partial*"))


def decaying(number, rng, run):
    """Direct pions, ρ⁰ → π⁺π⁻, and a K⁰_S → π⁺π⁻ that flies for a while."""
    event, collision = pyhepmc.GenEvent(), pyhepmc.GenVertex()
    event.run_info, event.event_number, event.weights = run, number, [2.0]
    collision.add_particle_in(pyhepmc.GenParticle((0, 0, 9, 9), 11, 4))
    event.add_vertex(collision)
    for code, p in zip(
        [211, 2212] * 6,
        on_shell(rng.normal(0, 0.3, (12, 3)) * np.tile([1, 6], 6)[:, None]),
        strict=True,
    ):
        collision.add_particle_out(pyhepmc.GenParticle(tuple(p), code, 1))
    for code, flight in (113, 0.0), (113, 0.0), (310, 20.0):
        pair = on_shell(rng.normal(0, 0.3, (2, 3)))
        parent, decay = (
            pyhepmc.GenParticle(tuple(pair.sum(axis=0)), code, 2),
            pyhepmc.GenVertex(tuple(flight * pair.sum(axis=0))),
        )
        collision.add_particle_out(parent)
        decay.add_particle_in(parent)
        for pdg, p in zip([211, -211], pair, strict=True):
            decay.add_particle_out(pyhepmc.GenParticle(tuple(p), pdg, 1))
        event.add_vertex(decay)
    return event


@pytest.mark.parametrize("kind", ["hepmc3", "hepmc2"])
def test_the_record_stays_whole_and_consistent(tmp_path, kind):
    rng, run, source = np.random.default_rng(0), pyhepmc.GenRunInfo(), tmp_path / "in"
    run.weight_names = ["Weight"]
    with pyhepmc.open(source, "w", format=kind) as file:
        for number in range(60):
            file.write(decaying(number, rng, run))
    counts = [
        mcbe.weigh(source, 0.2, direct=d, min_width=w).n[0]
        for d, w in ((False, 1), ("ancestry", 1), ("resonances", 0.02), ("resonances", 0.2))
    ]
    assert counts == [12, 6, 10, 6]
    result = mcbe.symmetrise(
        source, 0.2, direct="resonances", output=tmp_path / "out.hepmc3", rng=0
    )
    assert result.moved > 0.1
    np.testing.assert_allclose(
        momenta(result), momenta(mcbe.symmetrise(source, 0.2, direct="resonances", rng=0))
    )
    with pyhepmc.open(source) as before, pyhepmc.open(tmp_path / "out.hepmc3") as after:
        for old, new in zip(before, after, strict=True):
            assert [(q.pid, q.status) for q in old.particles] == [
                (q.pid, q.status) for q in new.particles
            ]
            assert new.weights == [2.0]
            for was, now in zip(old.particles, new.particles, strict=True):
                if now.status == 2:
                    daughters = np.sum([list(q.momentum) for q in now.children], axis=0)
                    np.testing.assert_allclose(list(now.momentum), daughters, atol=1e-12)
                    assert now.generated_mass == pytest.approx(now.momentum.m())
                if now.pid == 310:
                    assert now.momentum.m() == pytest.approx(was.momentum.m())
                    np.testing.assert_allclose(
                        list(now.end_vertex.position), 20 * np.array(list(now.momentum)), atol=1e-9
                    )


def test_public_events_keep_their_decays_and_know_their_axis(shared_events, tmp_path):
    source = shared_events / "pythia8_ee_Z.hepmc3.gz"
    result = mcbe.symmetrise(
        source, 0.2, direct="resonances", axis="thrust", output=tmp_path / "z.hepmc3", rng=0
    )
    assert result.moved > 0.03 and "axis" not in str(result)
    with pyhepmc.open(tmp_path / "z.hepmc3") as file:
        for event in file:
            for q in (
                q for q in event.particles if q.status == 2 and len(q.end_vertex.particles_in) == 1
            ):
                daughters = np.sum([list(d.momentum) for d in q.children], axis=0)
                np.testing.assert_allclose(list(q.momentum), daughters, atol=1e-6)
                assert q.pid != 111 or q.momentum.m() == pytest.approx(0.13498, abs=1e-4)
    assert "--axis thrust" in str(mcbe.symmetrise(source, 0.2, rng=0))
    assert "--axis beam" in str(
        mcbe.symmetrise(shared_events / "pp_13TeV.hepmc2", 0.1, axis="thrust", rng=0)
    )


def test_doubts_are_counted_and_travel():
    bare = [mcbe.Event(e.pdg[:3], e.momenta[:3]) for e in gas(300, 3)]
    result = mcbe.symmetrise(bare, 3.0, rng=0)
    assert len(list(result)) == 300 and "too few other particles" in str(result)
    assert "too few other particles" in str(mcbe.correlate(result, reference=bare))
    assert "already symmetrised" in str(mcbe.weigh(result, 0.2))
    assert "not mixed" in str(mcbe.symmetrise(gas(200, 100), 0.1, steps=4, rng=0))
    assert "only 6 bosons" in str(mcbe.symmetrise(gas(2, 3), 0.1, rng=0))
    stuck = mcbe.symmetrise(
        [mcbe.Event(e.pdg[:30], e.momenta[:30]) for e in gas(20, 30)], 0.3, rng=0
    )
    same = [
        np.array_equal(a.momenta, b.momenta[:30]) for a, b in zip(stuck, gas(20, 30), strict=True)
    ]
    assert 0 < stuck.unchanged == sum(same) and "left unchanged" in str(stuck)
