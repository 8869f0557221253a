import itertools
from collections import Counter

import numpy as np
import pytest
from samples import gas, jets
from scipy import optimize, stats
from support import PION, long, on_shell

import mcbe
from mcbe._inclusion.symmetrising import peak_fit
from mcbe._inclusion.symmetrising.local_model import chain
from mcbe._matrix.correlation import Correlation
from mcbe._permutations.exchange import Link

LOG_Z = np.linspace(1.3, 0.3, chain.KNOTS)


def kicked(p, sigma, metric, beam, rng, size):
    """The manual's kernel K, coded plainly."""
    xi = 1.65 * np.asarray(sigma) * rng.normal(size=(size, 3))
    if metric == "euclidean":
        return on_shell(p[:3] + xi)
    y = np.arctanh(p[2] / p[3]) if beam else 0.0
    start = p[:3] * [1, 1, not beam]
    k = np.linalg.norm(start)
    side = np.cross([0, 0, 1], start) / np.hypot(*start[:2])
    mu = np.hypot(PION, 1.65 * np.mean(sigma))
    along = (
        mu * np.sinh(np.arcsinh(k / mu) + xi[:, 0] / mu) if metric == "invariant" else k + xi[:, 0]
    )
    x, v, z, e = on_shell(
        np.column_stack([along, xi[:, 1:]]) @ [start / k, side, np.cross(start / k, side)]
    ).T
    return np.column_stack([x, v, z * np.cosh(y) + e * np.sinh(y), e * np.cosh(y) + z * np.sinh(y)])


def square(a, b, sigma, metric):
    q, total = a - b, a + b
    if metric == "invariant":
        return ((q[:, :3] ** 2).sum(1) - q[:, 3] ** 2) / sigma**2
    if metric == "out-side-long":
        kt, mt = np.hypot(total[:, 0], total[:, 1]), np.sqrt(total[:, 3] ** 2 - total[:, 2] ** 2)
        out, side = (q * total)[:, :2].sum(1), q[:, 0] * total[:, 1] - q[:, 1] * total[:, 0]
        q = np.column_stack(
            [out / kt, side / kt, (q[:, 2] * total[:, 3] - q[:, 3] * total[:, 2]) / mt]
        )
    return ((q[:, :3] / sigma) ** 2).sum(1)


@pytest.mark.parametrize(
    ("metric", "sigma", "alpha", "beam", "spectators"),
    [
        ("invariant", 0.2, 2.0, False, 0),
        ("invariant", 0.15, 1.3, True, 0),
        long("invariant", 0.2, 2.0, True, 70),  # So many that partners come from the grid.
        ("euclidean", [0.2, 0.3, 0.1], 2.0, False, 0),
        ("out-side-long", [0.2, 0.3, 0.1], 2.0, True, 0),
    ],
)
def test_the_chain_meets_its_exact_law_on_all_24_permutations(
    metric, sigma, alpha, beam, spectators
):
    rng, strength, runs = np.random.default_rng(0), 0.8, 12_000
    p = on_shell(rng.normal([0.4, 0.1, 0.5], 0.12, (4, 3)))
    draws = [kicked(row, sigma, metric, beam, rng, 400_000) for row in p]
    sizes = [np.linalg.norm(x[:, : 2 if beam else 3], axis=1) for x in draws]
    z = [np.exp(np.interp(k / (k + 0.6), np.linspace(0, 1, chain.KNOTS), LOG_Z)) for k in sizes]
    link = {
        (i, j): z[i]
        * np.exp(-(np.abs(square(draws[i], draws[j], sigma, metric)) ** (alpha / 2)) / 2)
        for i, j in itertools.permutations(range(4), 2)
    }
    orders = list(itertools.permutations(range(4)))
    moved = np.array([sum(i != j for i, j in enumerate(order)) for order in orders])
    weights = np.array(
        [np.mean(np.prod([link[i, j] for i, j in enumerate(o) if i != j], axis=0)) for o in orders]
    )

    far = on_shell(-30 * rng.random((spectators, 3)))
    everyone, stream = np.vstack([p, far]), np.ones(1, np.uint64)
    law = chain.Law(
        Link.of(Correlation.checked(sigma, metric, alpha, strength), 3, PION), LOG_Z, beam
    )
    gas = chain.new_gas(everyone, np.zeros(len(everyone), int), 0, law, 1.65)
    space, seen = chain.new_workspace(len(everyone)), Counter()
    for _ in range(runs):
        chain.run(gas, law, 60, stream, space)
        seen[tuple(gas.after[:4].tolist())] += 1
    counts = np.array([seen[order] for order in orders])
    for amplitude, agrees in (strength**0.5, True), (1.1 * strength**0.5, False):
        expected = weights * amplitude**moved
        chance = stats.chisquare(counts, expected * counts.sum() / expected.sum()).pvalue
        assert (chance > 1e-4) == agrees
    assert counts.min() > 0 and counts.sum() > 0.99 * runs


def peak_by_hand(old, new, sigma, strength, axes):
    """C(Q < σ) minus its asked value in each range of k, and its error."""
    gains, pairs = np.zeros((len(old), 5)), np.zeros(5)
    for sample, sign in (old, -1), (new, 1):
        p = np.array([event.momenta[event.pdg == 211] for event in sample])
        for i, j in itertools.combinations(range(p.shape[1]), 2):
            x = square(p[:, i], p[:, j], sigma, "invariant")
            k = np.linalg.norm((p[:, i] + p[:, j])[:, :axes], axis=1) / 2
            rows, place = np.flatnonzero(x < 1), np.searchsorted([0.2, 0.4, 0.8, 1.6], k[x < 1])
            gains[rows, place] += 1 if sign > 0 else -1 - strength * np.exp(-x[rows])
            pairs += (sign < 0) * np.bincount(place, minlength=5)
    return gains.sum(0) / pairs, np.sqrt((gains**2).sum(0)) / pairs


def fit_by_hand(old, new, sigma, alpha=2.0):
    """N, λ and R over the asked R below 5σ, and their errors, for events of one size."""
    counts = []
    for sample in old, new:
        p = np.array([event.momenta[event.pdg == 211] for event in sample])
        pairs = itertools.combinations(range(p.shape[1]), 2)
        x = np.concatenate([square(p[:, i], p[:, j], sigma, "invariant") for i, j in pairs]) ** 0.5
        counts.append(np.histogram(x, 24, (0.2, 5))[0])
    (before, after), centres = counts, np.linspace(0.3, 4.9, 24)
    values, covariance = optimize.curve_fit(
        lambda x, norm, strength, radius: norm * (1 + strength * np.exp(-((x * radius) ** alpha))),
        centres,
        after / before,
        [1, 1, 1],
        (1 + np.exp(-(centres**alpha))) / before**0.5,
    )
    return values, np.sqrt(covariance.diagonal())


@pytest.mark.long
def test_a_fit_gives_the_peak_back_in_sparse_and_in_crowded_events():
    sizes = np.resize([6, 6, 6, 6, 6, 6, 6, 6, 6, 40], 12_000)
    samples = {n: iter(gas((sizes == n).sum(), n, n, scale=0.45)) for n in (6, 40)}
    events = [next(samples[n]) for n in sizes]
    calibration = mcbe.calibrate(events, 0.15, species="pi+", model="local", rng=0)
    result = calibration.symmetrise(events, rng=1)
    moved, fits = list(result), result.by_multiplicity
    assert "give back" not in str(result)
    for n in 6, 40:
        rows, place = np.flatnonzero(sizes == n), np.searchsorted(fits.edges, n, "right") - 1
        values, errors = fit_by_hand([events[i] for i in rows], [moved[i] for i in rows], 0.15)
        assert (np.abs(values[1:] - 1) < [0.07, 0.04] + 2 * errors[1:]).all()
        reported = fits.strength[place], fits.radius[place] * 0.15 / 0.19733
        assert (np.abs(reported - values[1:]) < 2 * errors[1:]).all()
    assert len(mcbe.plots.symmetrisation(result).child_axes) == 6
    # With links of the asked width, crowded events get too wide a peak, and the report says so.
    calibration._calibrated.model.fugacity.log_width[:] = 0
    assert "with 7+ bosons" in str(calibration.symmetrise(events, rng=1))


@pytest.mark.parametrize("alpha", [2.0, 1.3])
def test_the_report_s_fit_has_true_errors(alpha):
    rng, asked = np.random.default_rng(0), Correlation.checked(0.2, "invariant", alpha, 1.0)
    x = np.arange(0.5, 2000) / 400
    curve = 0.95 * (1 + 0.8 * np.exp(-((1.1 * x) ** alpha)))
    before, mean = (
        np.add.reduceat(y * x**2 * 20, 100 * peak_fit.QUARTERS[:-1]) for y in (1, curve)
    )
    fits = np.array(
        [peak_fit.fitted(before, rng.poisson(mean), np.diag(mean), asked) for _ in range(400)]
    )
    pulls = (fits[:, 1:3] - [0.8, 1.1]) / fits[:, 3:]
    assert (np.abs(pulls.mean(axis=0)) < 0.25).all() and (
        np.abs(pulls.std(axis=0) - 1) < 0.15
    ).all()
    assert (np.abs((fits[:, 1:3] - 1) / fits[:, 3:]).mean(axis=0) > 1.5).all()
    assert np.isnan(
        peak_fit.fitted(before, before * (1 - 0.1 * (before < 3000)), np.diag(mean), asked)
    ).all()


@pytest.mark.long
def test_only_the_local_model_takes_a_strength_above_one(events):
    options = {"model": "local", "axis": "thrust", "rng": 0}
    moved = list(mcbe.symmetrise(events[:6000], lambda n: 2.4 / n, strength=1.8, **options))
    (_, strength, _), (_, error, _) = fit_by_hand(events[:6000], moved, 0.2)
    assert abs(strength - 1.8) < 4 * error < 0.5
    for model, strength in ("global", 1.1), ("local", 2.1):
        with pytest.raises(ValueError, match="strength must be between 0 and 1"):
            mcbe.symmetrise(events[:5], 0.2, strength=strength, model=model)


@pytest.fixture(scope="module")
def events():
    return jets(12_000)


@pytest.mark.parametrize(("axis", "strength"), [("thrust", 1.0), long("beam", 0.5)])
def test_jets_get_the_asked_peak_at_every_momentum(events, axis, strength):
    result = mcbe.symmetrise(events, 0.2, strength=strength, model="local", axis=axis, rng=0)
    miss, error = peak_by_hand(events, list(result), 0.2, strength, 2 if axis == "beam" else 3)
    dip = (fit_by_hand(events, list(result), 0.2)[0][0] - 1) * result.peak.asked
    assert (np.abs(miss - dip) < 4 * error).all() and error.max() < 0.05
    np.testing.assert_allclose(result.peak.reached - result.peak.asked, miss, atol=1e-9)
    np.testing.assert_allclose(result.peak.error, error, rtol=1e-9)
    assert abs(result.spectrum_change) < 0.02 and not result.warnings
    assert result.spectrum.before.sum() == result.spectrum.after.sum() == 12_000 * 12


def test_the_global_model_misses_there_and_says_so(events):
    result = mcbe.symmetrise(events, 0.2, axis="thrust", rng=0)
    miss, error = peak_by_hand(events, list(result), 0.2, 1.0, 3)
    assert (np.abs(miss) > 8 * error).any()
    assert "misses its asked height" in str(result) and "--model local" in str(result)
    texts = [t.get_text() for ax in mcbe.plots.symmetrisation(result).child_axes for t in ax.texts]
    assert "misses its asked height" in "".join(texts)


def flowing(count, n=300):
    rng, events = np.random.default_rng(0), []
    for plane in rng.uniform(0, np.pi, count):
        phi = plane + rng.vonmises(0, 0.4, n) / 2 + np.pi * rng.integers(2, size=n)
        pt, y = rng.gamma(2, 0.25, n), rng.uniform(-1, 1, n)
        p = np.column_stack([pt * np.cos(phi), pt * np.sin(phi), np.hypot(pt, PION) * np.sinh(y)])
        events.append((plane, mcbe.Event(np.resize([211, 211, 2112], n), on_shell(p))))
    return events


@pytest.mark.parametrize("model", ["local", "global"])
def test_only_the_local_model_keeps_the_flow(model):
    planes, events = zip(*flowing(300), strict=True)
    result = mcbe.symmetrise(events, 0.045, model=model, rng=0)
    before, after = (
        np.mean(
            [
                np.cos(2 * (np.arctan2(*e.momenta[e.pdg == 211, 1::-1].T) - plane))
                for plane, e in zip(planes, sample, strict=True)
            ]
        )
        for sample in (events, result)
    )
    assert abs(result.flow_change.value - (after / before - 1)) < 3 * result.flow_change.error
    assert (abs(after / before - 1) < 0.03) == (model == "local") != ("v₂ changed" in str(result))


def test_each_string_keeps_its_four_momentum_where_the_record_names_it():
    events = jets(200)
    labels = np.arange(len(events[0].pdg)) // 3 % 2
    named = [mcbe.Event(e.pdg, e.momenta, string=labels) for e in events]
    kept = []
    for sample in named, events:
        moved = mcbe.symmetrise(sample, 0.2, model="local", axis="thrust", rng=0)
        change = np.array(
            [new.momenta - old.momenta for old, new in zip(events, moved, strict=True)]
        )
        changed = change.any(axis=(1, 2))
        kept.append((np.abs(change[changed][:, labels == 0].sum(axis=1)).max(axis=1) < 1e-9).mean())
    assert kept[0] > 0.2 > 0.05 > kept[1]


def test_doubts_of_the_local_model():
    small = mcbe.symmetrise(jets(30), 0.2, model="local", axis="thrust", rng=0)
    assert "too small to calibrate on" in str(small)
    pairs = [mcbe.Event(e.pdg[e.pdg == 211][:2], e.momenta[e.pdg == 211][:2]) for e in jets(3000)]
    stuck = mcbe.symmetrise(pairs, 0.4, model="local", axis="thrust", rng=0)
    assert stuck.moved == 0 < stuck.undone
    assert "bosons were undone" in str(stuck) and "misses its asked height" in str(stuck)
