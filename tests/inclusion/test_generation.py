import itertools
import math

import numpy as np
import pytest
from scipy import special, stats
from support import on_shell

import mcbe
from mcbe import known
from mcbe._inclusion.weighing.unweight import accept_reject
from mcbe._sampling import arviz_adapter
from mcbe.estimators import Sampler


def pull(values, truth, ess):
    return (values.mean() - truth) / values.std() * math.sqrt(ess)


class DrawsOnly:
    def rvs(self, size, random_state):
        return random_state.standard_normal(size)


@pytest.mark.parametrize(
    ("source", "d", "n", "sigma", "events"),
    [
        (stats.norm(), 1, 2, 0.7, 20000),
        (stats.norm(), 1, 5, 0.7, 8000),
        (DrawsOnly(), 1, 5, 0.7, 8000),
        (stats.norm(), 1, 30, 0.05, 1000),
        (stats.norm(), 1, 30, 3.0, 3000),  # A is singular to machine precision
        (stats.multivariate_normal(np.zeros(3)), 3, 5, 0.7, 8000),
        (stats.norm(np.zeros(3)), 3, 30, 0.7, 1000),
    ],
)
def test_mean_square_momentum(source, d, n, sigma, events):
    result = mcbe.generate(source, n, events, sigma=sigma, rng=0)
    assert result.reliable and result.momenta.shape == (events, n, d)
    truth = known.gaussian_source(n, d, 1.0, sigma).mean_square
    assert abs(pull((result.momenta**2).sum(-1).mean(-1), truth, result.ess)) < 4
    plain = np.random.default_rng(0).standard_normal((events, n, d))
    assert abs(pull((plain**2).sum(-1).mean(-1), truth, events)) > 4


def test_two_particle_correlation_against_exact_reweighting():
    options = {"sigma": 0.4, "alpha": 1.0, "strength": 0.8}
    source, (i, k) = stats.laplace(), np.triu_indices(6, 1)

    def counts(p):
        q = np.abs(p[:, i] - p[:, k])[..., None]
        return ((q >= [0, 0.2, 0.4, 0.8, 1.6]) & (q < [0.2, 0.4, 0.8, 1.6, 9])).sum(axis=1)

    plain = source.rvs(size=(15000, 6), random_state=0)
    A = np.array([mcbe.correlation_matrix(p, **options) for p in plain])
    w = sum(A[:, range(6), order].prod(axis=1) for order in itertools.permutations(range(6)))
    expected = w @ counts(plain) / w.sum()
    variance = w**2 @ (counts(plain) - expected) ** 2 / w.sum() ** 2
    result = mcbe.generate(source, 6, 15000, rng=0, **options)
    for p, agrees in (result.momenta[..., 0], True), (plain, False):
        z = (counts(p).mean(axis=0) - expected) / np.sqrt(
            variance + counts(p).var(axis=0) / result.ess
        )
        assert (np.abs(z).max() < 4) == agrees


def test_fluctuating_multiplicity():
    law, n = stats.poisson(1.2), np.arange(1, 120)
    log_mean = [known.gaussian_source(int(k), 1, 1.0, 0.7).log_mean_weight for k in n]
    chances = np.exp(law.logpmf(n) + log_mean)
    result = mcbe.generate(stats.norm(), law, 6000, sigma=0.7, rng=0)
    assert result.reliable
    assert (
        abs(pull(result.multiplicity, chances @ n / (chances.sum() + law.pmf(0)), result.ess)) < 4
    )
    assert pull(result.multiplicity, 1.2, result.ess) > 10
    np.testing.assert_array_equal(
        np.isfinite(result.momenta[..., 0]).sum(axis=1), result.multiplicity
    )


def test_condensation_is_refused():
    # The kernel's top eigenvalue is 0.4966 here, so the sum diverges from a mean of 2.01.
    for law in stats.poisson(2.05), stats.nbinom(2, 0.8):
        with pytest.raises(ValueError, match=r"condensation.*mean (1\.9|2)"):
            mcbe.generate(stats.norm(), law, 100, sigma=0.7, rng=0)


@pytest.mark.parametrize("n", [0, 1, 3])
def test_small_cases_and_seeds(n):
    first, again = (mcbe.generate(stats.uniform(), n, 5, sigma=0.3, rng=1) for _ in range(2))
    assert first.momenta.shape == (5, n, 1) and first.reliable
    assert ((first.momenta >= 0) & (first.momenta <= 1)).all()
    np.testing.assert_array_equal(first.momenta, again.momenta)


class Noisy:
    """The exact weight times a log-normal of mean 1 and of a width that depends on the event."""

    name = "noisy"

    def prepare(self, A, rng):
        log_value = mcbe.estimate(A, "exact").log_value
        width = min(0.3 + log_value / 2, 1.2)
        noise = width * rng.standard_normal() - width**2 / 2
        return Sampler(lambda size, rng: np.full(size, log_value + noise), pilot=8)


def toy_generator(rng):
    return mcbe.Event([211] * 4, on_shell(rng.standard_normal((4, 1)) * [1, 0, 0]))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": Noisy(), "algorithm": "metropolis"},
        {"method": Noisy(), "bound": 0.7},  # half the events are above the bound
    ],
)
def test_unweighting_gives_the_symmetrised_distribution(options):
    result = mcbe.unweight(toy_generator, 0.7, draws=6000, metric="euclidean", rng=0, **options)
    squares = np.array([(event.momenta[:, 0] ** 2).mean() for event in result])
    assert len(squares) == len(result) and 0 < result.efficiency < 1 and result.repeats > 0
    assert abs(pull(squares, known.gaussian_source(4, 1, 1.0, 0.7).mean_square, result.ess)) < 4
    assert abs(pull(squares, 1.0, result.ess)) > 4


def test_an_event_s_mean_number_of_copies_is_its_weight_over_the_bound():
    weights = np.array([0.2, 1.4, 2.6, 5.5])
    copies = accept_reject(weights.repeat(4000), 2.0, np.random.default_rng(0)).reshape(4, -1)
    assert (abs(copies.mean(axis=1) - weights / 2) < 4 * stats.sem(copies, axis=1)).all()


def test_unweighting_can_keep_the_multiplicity():
    def generator(rng):
        n = rng.integers(1, 8)
        return mcbe.Event([211] * n, on_shell(rng.normal(0, 0.15, (n, 3))))

    for normalise, kept in ("multiplicity", True), (None, False):
        result = mcbe.unweight(generator, 0.2, draws=4000, normalise=normalise, rng=0)
        sizes = np.array([len(event.pdg) for event in result])
        assert (abs(pull(sizes, 4.0, result.ess)) < 4) == kept


def test_what_cannot_be_unweighted():
    event = toy_generator(np.random.default_rng(0))
    with pytest.raises(ValueError, match="negative generator weights"):
        mcbe.unweight([mcbe.Event(event.pdg, event.momenta, weight=-1)], 0.7)
    with pytest.raises(ValueError, match="unbiased"):
        mcbe.unweight([event], 0.7, method="one-loop")
    with pytest.raises(ValueError, match="draws="):
        mcbe.unweight(toy_generator, 0.7)


def exact_law(law, top, d, sigma):
    n = np.arange(top + 1)
    log_mean = [
        known.gaussian_source(int(k), d, 1.0, sigma).log_mean_weight if law.pmf(k) and k else 0
        for k in n
    ]
    return special.softmax(law.logpmf(n) + log_mean) @ n


def test_laws_with_gaps_and_far_condensates():
    source, k = stats.norm(np.zeros(3)), np.arange(301)
    gaps = stats.rv_discrete(values=([2, 4, 6, 8], [0.25] * 4))
    result = mcbe.generate(source, gaps, 4000, sigma=0.7, rng=0)
    assert (
        result.reliable
        and abs(pull(result.multiplicity, exact_law(gaps, 8, 3, 0.7), result.ess)) < 4
    )
    assert pull(result.multiplicity, 5.0, result.ess) > 4
    with pytest.raises(ValueError, match="zero probability"):
        mcbe.generate(source, gaps, 10, sigma=0.7, sampler="field")
    chances = stats.nbinom(5, 0.5).pmf(k)
    result = mcbe.generate(
        source, stats.rv_discrete(values=(k, chances / chances.sum())), 300, sigma=0.3, rng=0
    )
    assert result.reliable and abs(pull(result.multiplicity, 299.4, result.ess)) < 4


def test_chains_that_never_moved_have_not_mixed():
    assert arviz_adapter.rhat(np.ones((4, 100))) > 2
    law = stats.rv_discrete(values=([1, 2], [1 - 1e-12, 1e-12]))
    assert "multiplicity never moved" in str(mcbe.generate(stats.norm(), law, 8, sigma=0.7, rng=0))


class Priced:
    """A Gaussian that mcbe cannot recognise as one."""

    rvs, logpdf = stats.norm().rvs, stats.norm().logpdf


@pytest.mark.parametrize(
    ("source", "sampler"), [(Priced(), "permutation"), (stats.norm(), "field")]
)
def test_the_other_samplers(source, sampler):
    result = mcbe.generate(source, 5, 4000, sigma=0.7, sampler=sampler, rng=0)
    squares = (result.momenta**2).sum(-1).mean(-1)
    assert abs(pull(squares, 0.6702, result.ess)) < 4 < abs(pull(squares, 0.75, result.ess))


def test_the_invariant_metric_against_exact_weights():
    plain = np.random.default_rng(0).normal(0, 0.3, (12000, 5, 3))
    w = np.exp(mcbe.weigh([mcbe.Event([211] * 5, on_shell(p)) for p in plain], 0.3).log_weight)
    squares = (plain**2).sum(axis=(1, 2))
    truth = w @ squares / w.sum()
    result = mcbe.generate(
        stats.norm(np.zeros(3), 0.3), 5, 12000, sigma=0.3, metric="invariant", rng=0
    )
    own = (result.momenta**2).sum(axis=(1, 2))
    error = math.hypot(np.linalg.norm(w * (squares - truth)) / w.sum(), own.std() / result.ess**0.5)
    assert abs(own.mean() - truth) < 4 * error < abs(squares.mean() - truth)


def test_metropolis_does_not_depend_on_the_order():
    light, heavy = (mcbe.Event([211], on_shell([[0, 0, 0]]), weight=w) for w in (1, 9))
    counts = mcbe.unweight(
        [light] * 2000 + [heavy] * 2000, 0.2, algorithm="metropolis", rng=0
    ).counts
    assert counts[2000:].sum() / 4000 == pytest.approx(0.9, abs=0.025)
