from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pyhepmc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import gas, toy_events, write
from scipy import stats
from support import PION, long, on_shell

import mcbe
from mcbe._inclusion.symmetrising.global_model.model import Crowding
from mcbe._inclusion.symmetrising.symmetriser import Symmetriser

each_model = pytest.mark.parametrize("model", ["local", "global"])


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


@pytest.mark.parametrize(("spread", "exact"), [(0.5, True), (2.0, False)])
def test_pions_have_the_exact_law_only_if_their_rapidities_lie_within_the_reach(spread, exact):
    rng, count, n = np.random.default_rng(0), 12_000, 5
    across, y = rng.normal(0, 0.2, (2, count, n)), rng.normal(0, spread, (count, n))
    p = np.stack([*across, np.sqrt((across**2).sum(axis=0) + PION**2) * np.sinh(y)], axis=-1)
    events = [
        mcbe.Event(e.pdg, np.vstack([on_shell(rows), e.momenta[n:]]))
        for e, rows in zip(gas(count, n), p, strict=True)
    ]
    w, before = np.exp(mcbe.weigh(events, 0.3).log_weight), (y**2).mean(axis=1)
    truth = np.average(before, weights=w)
    moved = np.array([e.momenta[:n] for e in mcbe.symmetrise(events, 0.3, rng=0)])
    after = (np.arctanh(moved[..., 2] / moved[..., 3]) ** 2).mean(axis=1)
    error = stats.sem(after - truth - w / w.mean() * (before - truth))
    assert (abs(after.mean() - truth) < 4 * error) == exact
    assert before.mean() - truth > 8 * stats.sem((1 - w / w.mean()) * (before - truth))


def test_crowding_finds_a_power_of_the_multiplicity():
    rng = np.random.default_rng(0)
    n = rng.integers(4, 60, 20_000)
    drawn = 0.002 * n**2
    found = Crowding.fit(n, rng.poisson(drawn * 1.1 * (n / 20) ** -0.15), drawn)
    at = np.array([8, 20, 50])
    np.testing.assert_allclose(found.log_factor(at), np.log(1.1 * (at / 20) ** -0.15), atol=0.03)


def test_crowding_counts_events_in_which_no_drawn_pair_is_close():
    true, drawn = np.random.default_rng(0).poisson([[0.26], [0.2]], (2, 100_000))
    n = np.full(len(true), 2)
    assert Crowding.fit(n, true, drawn).log_factor(2) == pytest.approx(np.log(1.3), abs=0.03)


def test_crowding_makes_up_for_events_that_differ_in_width():
    events = [
        e for pair in zip(gas(3000, 4, 1, 0.2), gas(3000, 12, 2, 0.3), strict=True) for e in pair
    ]
    crowding = mcbe.symmetrise(events, 0.1, rng=0).factor.curves["all"]
    alike = mcbe.symmetrise(gas(3000, 4, 1) + gas(3000, 12, 2), 0.1, rng=0).factor.curves["all"]
    assert crowding[0] > 1.3 * crowding[-1] and np.abs(alike - 1).max() < 0.1


def test_with_crowding_pairs_are_exchanged_as_often_as_their_own_overlap_asks():
    """At the σ where crowding is measured, half the median p_T. Without it they fall short."""
    narrow, wide = gas(8000, 2, 1, 0.17), gas(8000, 2, 2, 0.4)
    events = [event for pair in zip(narrow, wide, strict=True) for event in pair]
    p = momenta(events).reshape(-1, 6, 4)[:, :2]
    sigma = np.median(np.hypot(p[..., 0], p[..., 1])) / 2
    result, overlap = mcbe.symmetrise(events, sigma, rng=0), mass2(p[:, 0] - p[:, 1]) / sigma**2
    odds = np.exp(overlap).mean() / np.array([1, result.factor.curves["all"].mean()])
    asked, without = odds / (1 + odds)
    assert abs(result.moved - asked) < 3 * (asked / len(p)) ** 0.5 < result.moved - without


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


@each_model
@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.integers(0, 40),
    st.sampled_from(["beam", "thrust"]),
    st.sampled_from(["invariant", "euclidean", "out-side-long"]),
)
def test_events_keep_their_particles_momentum_and_masses(model, seed, size, axis, metric):
    events = [replace(event, weight=seed - 5.5) for event in toy_events(8, size, seed)]
    result = mcbe.symmetrise(events, 0.2, model=model, axis=axis, metric=metric, rng=seed)
    for old, new in zip(events, result, strict=True):
        assert (old.number, old.weight, old.pdg.tolist()) == (
            new.number,
            new.weight,
            new.pdg.tolist(),
        )
        np.testing.assert_allclose(new.momenta.sum(axis=0), old.momenta.sum(axis=0), atol=1e-10)
        np.testing.assert_allclose(mass2(new.momenta), mass2(old.momenta), atol=1e-10)


@each_model
def test_no_strength_changes_nothing_and_sigma_may_depend_on_n(model):
    events = gas(100, 4) + gas(100, 12)
    np.testing.assert_array_equal(
        momenta(mcbe.symmetrise(events, 0.2, strength=0, model=model)), momenta(events)
    )
    law = lambda n: 0.3 if n < 8 else 1e-6  # noqa: E731
    moved = list(mcbe.symmetrise(events, law, model=model, rng=0))
    assert (momenta(moved[100:]) == momenta(events[100:])).all() and (
        momenta(moved[:100]) != momenta(events[:100])
    ).any()
    expected = np.append(mcbe.weigh(events[:100], 0.3).log_weight, np.zeros(100))
    np.testing.assert_allclose(mcbe.weigh(events, law).log_weight, expected)


@pytest.mark.parametrize("model", ["global", long("local")])
def test_workers_inputs_and_resuming_give_the_same_events(tmp_path, monkeypatch, model):
    symmetrise = partial(mcbe.symmetrise, model=model)
    source = write(tmp_path / "events", gas(400, 10), "table")
    expected = momenta(symmetrise(source, 0.2, rng=1))
    with ThreadPoolExecutor(3) as pool:
        for events, options in (source, {"executor": pool}), (iter(gas(400, 10)), {"jobs": 1}):
            np.testing.assert_array_equal(
                momenta(symmetrise(events, 0.2, rng=1, **options)), expected
            )
    assert (momenta(symmetrise(source, 0.2, rng=2)) != expected).any()
    for name in "out.hepmc3", "out.csv":
        move = Symmetriser.move
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(
                Symmetriser,
                "move",
                lambda self, batch, first, move=move: (
                    move(self, batch, first) if first < 200 else 1 / 0
                ),
            )
            symmetrise(source, 0.2, output=tmp_path / name, rng=1)
        with (tmp_path / f"{name}.partial.data").open("ab") as file:
            file.write(b"torn by the kill")
        resumed = symmetrise(source, 0.2, output=tmp_path / name, resume=True)
        np.testing.assert_array_equal(momenta(resumed), expected)
        assert len(resumed) == 400 and not list(tmp_path.glob("*partial*"))


def decaying(number, rng, run):
    """Direct pions, ρ⁰ → π⁺π⁻, a K⁰_S → π⁺π⁻ that flies, a π⁰, and a prompt μ, γ and τ."""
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
    for code in 13, 22:
        collision.add_particle_out(
            pyhepmc.GenParticle(on_shell(rng.normal(size=(1, 3)))[0], code, 1)
        )
    daughters = {113: [211, -211], 310: [211, -211], 111: [22, 22], 15: [-211, 16]}
    for code, flight in (113, 0.0), (113, 0.0), (310, 20.0), (111, 0.0), (15, 1.0):
        pair = on_shell(rng.normal(0, 0.3, (2, 3)))
        parent, decay = (
            pyhepmc.GenParticle(tuple(pair.sum(axis=0)), code, 2),
            pyhepmc.GenVertex(tuple(flight * pair.sum(axis=0))),
        )
        collision.add_particle_out(parent)
        decay.add_particle_in(parent)
        for pdg, p in zip(daughters[code], pair, strict=True):
            decay.add_particle_out(pyhepmc.GenParticle(tuple(p), pdg, 1))
        event.add_vertex(decay)
    return event


@pytest.mark.parametrize(
    ("kind", "model", "direct"),
    [
        ("hepmc3", "global", False),
        ("hepmc2", "global", "resonances"),
        ("hepmc3", "local", "resonances"),
        ("hepmc2", "local", False),
    ],
)
def test_the_record_stays_whole_and_consistent(tmp_path, kind, model, direct):
    rng, run, source = np.random.default_rng(0), pyhepmc.GenRunInfo(), tmp_path / "in"
    run.weight_names = ["Weight"]
    with pyhepmc.open(source, "w", format=kind) as file:
        for number in range(60):
            file.write(decaying(number, rng, run))
    counts = [
        mcbe.weigh(source, 0.2, direct=d, min_width=w).n[0]
        for d, w in ((False, 1), ("ancestry", 1), ("resonances", 0.02), ("resonances", 0.2))
    ]
    assert counts == [13, 6, 10, 6]
    options = {"model": model, "direct": direct, "rng": 0}
    result = mcbe.symmetrise(source, 0.2, output=tmp_path / "out.hepmc3", **options)
    assert result.moved > 0.05 and result.held == (0 if direct else 60 * 3)
    assert ("180 bosons (23%) were held back" in str(result)) == (not direct)
    np.testing.assert_allclose(momenta(result), momenta(mcbe.symmetrise(source, 0.2, **options)))
    moved_photons = 0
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
                parents = [q.pid for q in now.parents]
                if now.pid in (13, 15) or parents == [15] or (now.pid, parents) == (22, [11]):
                    assert now.momentum == was.momentum
                moved_photons += parents == [111] and now.momentum != was.momentum
                if now.pid == 310:
                    assert now.momentum.m() == pytest.approx(was.momentum.m())
                    np.testing.assert_allclose(
                        list(now.end_vertex.position), 20 * np.array(list(now.momentum)), atol=1e-9
                    )
    assert moved_photons > 10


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


@pytest.mark.parametrize("status", [83, 2])
def test_pythias_own_shifts_get_a_warning(tmp_path, status):
    """Pythia leaves the unshifted pion in the record, with its own status."""
    (tmp_path / "in").write_text(
        "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nE 1 2 3\nU GEV MM\n"
        f"P 1 0 11 0 0 9 9 0 4\nP 2 1 211 0 0 1 1.01 0.14 {status}\n"
        "P 3 2 211 0 0.01 1 1.01 0.14 1\nHepMC::Asciiv3-END_EVENT_LISTING\n"
    )
    for result in (
        mcbe.symmetrise(tmp_path / "in", 0.2),
        mcbe.weigh(tmp_path / "in", 0.2, direct=True),
    ):
        assert ("status 99" in str(result)) == (status == 83)
