import itertools
import math

import numpy as np
import pytest
from scipy import sparse, special
from support import RUNS, assert_calibrated, calibrated, event, exact, long, on_shell

import mcbe
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import best_in_time


def packets(n, seed=0, spread=0.12):
    rng = np.random.default_rng([n, seed])
    return mcbe.correlation_matrix(
        rng.normal(0, spread, (n, 1)), 0.3, points=rng.normal(0, 0.4, (n, 1))
    )


def rank_two(n):
    """A = aa† + bb†, whose permanent is Σ |c_k|² k! (n − k)! with ∏(a x + b) = Σ c_k xᵏ."""
    rng = np.random.default_rng(n)
    a, b = np.ones(n), rng.normal(0, 0.4, 2 * n).view(complex)
    c, k = np.poly(-b), np.arange(n + 1)
    terms = 2 * np.log(np.abs(c)) + special.gammaln(k + 1) + special.gammaln(n - k + 1)
    return np.outer(a, a) + np.outer(b, b.conj()), special.logsumexp(terms)


def test_emission_points_give_the_overlap_of_wave_packets():
    p, x, grid = np.array([0.1, 0.3, 0.25]), np.array([0.5, -1.0, 2.0]), np.linspace(-2, 2, 4001)
    waves = np.exp(
        -(((grid - p[:, None]) / 0.3) ** 2) - 1j * (grid - p[:, None]) * x[:, None] / 0.1973269804
    )
    overlap = waves @ waves.conj().T
    np.testing.assert_allclose(
        mcbe.correlation_matrix(p, 0.3, points=x), overlap / overlap[0, 0], atol=1e-9
    )


def test_exact_complex_sums():
    A = packets(7)
    plain = sum(A[range(7), order].prod() for order in itertools.permutations(range(7)))
    assert exact(A) == pytest.approx(math.log(plain.real)) != pytest.approx(exact(A.real))
    A, truth = rank_two(21)
    assert exact(A) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("method", "n", "samples"),
    [("naive", 3, 32768), long("tempered", 6, 1024), ("importance", 12, 1024)],
)
def test_complex_estimates_are_calibrated(method, n, samples):
    matrices = [packets(n, seed, 0.08) for seed in range(RUNS)]
    results = [mcbe.estimate(A, method, samples=samples, rng=s) for s, A in enumerate(matrices)]
    assert_calibrated(results, [exact(A) for A in matrices])


def test_a_large_complex_matrix():
    A, truth = rank_two(60)
    result = mcbe.estimate(A, rtol=0.003, rng=0)
    assert result.reliable and abs(result.log_value - truth) < 4 * result.rel_error < 0.015
    assert mcbe.estimate(A, "one-loop").log_value == pytest.approx(truth, abs=0.01)
    result = mcbe.estimate(A, "mcmc", rng=0)
    assert result.reliable and abs(result.log_value - truth) < 4 * result.rel_error < 0.015
    for method in "sweep", "sis", "annealed", "two-loop":
        with pytest.raises(mcbe.MethodError, match="complex"):
            mcbe.estimate(A, method)


@pytest.mark.parametrize("sampler", ["hmc", long("emcee")])
def test_complex_chains_have_the_exact_intensity(sampler):
    A = packets(3, spread=0.3)
    chains = mcbe.sample(A, sampler=sampler, steps=4000 if sampler == "hmc" else 600, rng=0)
    draws, doubled = chains.monitored["intensity[0]"], np.ix_([0, 1, 2, 0], [0, 1, 2, 0])
    error = draws.std() / chains.diagnostics["intensity[0]"].ess_bulk ** 0.5
    assert abs(draws.mean() - math.exp(exact(A[doubled]) - exact(A))) < 4 * error < 0.2


def test_sparse_matrices_give_the_dense_result():
    p = on_shell(np.random.default_rng(0).normal(0, 0.5, (200, 3)))
    A, B = (mcbe.correlation_matrix(p, 0.02, metric="invariant", sparse=s) for s in (False, True))
    assert B.nnz < A.size / 20
    np.testing.assert_allclose(B.toarray(), A, atol=1e-10)
    assert mcbe.estimate(B, rng=0).log_value == pytest.approx(
        mcbe.estimate(A, rng=0).log_value, abs=1e-3
    )
    assert exact(sparse.coo_matrix(event(6))) == pytest.approx(exact(event(6)))
    with pytest.raises(ValueError, match="symmetric"):
        mcbe.estimate(sparse.csr_array([[1, 0.5], [0.2, 1]]))


def test_a_block_too_large_to_be_dense():
    x = np.cumsum(np.random.default_rng(0).uniform(1, 5, 4100))
    A = mcbe.correlation_matrix(x, 0.5, alpha=1, sparse=True)
    result = mcbe.estimate(A, rtol=0.1, rng=0)
    assert result.reliable and result.blocks[0].method == "annealed"
    assert abs(result.log_value - mcbe.known.exponential(x)) < 4 * result.rel_error < 0.5
    with pytest.raises(mcbe.MethodError, match="dense"):
        mcbe.estimate(A, "sweep")


def test_single_precision_asymmetry_and_misplaced_energies():
    A = event(6) * (1 + np.random.default_rng(0).normal(0, 1e-7, (6, 6)))
    assert exact(A) == pytest.approx(exact(event(6)), abs=1e-5)
    p = on_shell([[0.1, 0.2, 0.3], [0.3, 0.1, -0.2]])
    with pytest.warns(UserWarning, match="four-momenta"):
        mcbe.correlation_matrix(p, 0.2)
    with pytest.warns(UserWarning, match=r"look like \(E"):
        mcbe.Event([211, 211], np.roll(p, 1, axis=1))


def test_a_run_out_of_time_keeps_its_best():
    failed, pilot = Outcome(200.0, 1.0, doubts=("x",)), Outcome(580.0, 0.6, doubts=("x",))
    assert best_in_time([failed, pilot]).log_value == 580
    steady, noise = Outcome(570.0, 0.2), Outcome(600.0, 1.0, average_sign=0.01, doubts=("x",))
    assert best_in_time([steady, pilot]).log_value == 580
    assert best_in_time([steady, noise]).log_value == 570
    x = np.random.default_rng(0).uniform(0, 40, 400)
    result = mcbe.estimate(
        mcbe.correlation_matrix(x, 0.5, alpha=1), "sweep", rtol=1e-4, max_seconds=0.01, rng=0
    )
    assert abs(result.log_value - mcbe.known.exponential(x)) < 2 and "max_seconds" in str(result)


def test_exact_gradients_are_finite_differences():
    p, h = np.random.default_rng(0).normal(0, 1, (8, 2)), 1e-5
    shape = {"alpha": 1.5, "strength": 0.7}
    A, up, down = (mcbe.correlation_matrix(p, s, **shape) for s in (0.8, 0.8 + h, 0.8 - h))
    result, step = mcbe.gradient(A, sigma=0.8, **shape), np.zeros((8, 8))
    assert result.sigma == pytest.approx((exact(up) - exact(down)) / (2 * h), rel=1e-6)
    step[2, 5] = step[5, 2] = h
    assert 2 * result.matrix[2, 5] == pytest.approx(
        (exact(A + step) - exact(A - step)) / (2 * h), rel=1e-5
    )


@pytest.mark.parametrize(("method", "width"), [("importance", 1.5), ("annealed", 8.0)])
def test_sampled_gradients_are_calibrated(method, width):
    z = []
    for seed in range(60):
        A = event(9, seed, width)
        truth, result = (
            mcbe.gradient(A, sigma=0.5**0.5, method=m, samples=4096, rng=seed)
            for m in ("exact", method)
        )
        z.append(
            [
                (result.sigma - truth.sigma) / result.sigma_error,
                (result.matrix - truth.matrix)[0, 0] / result.matrix_error[0, 0],
            ]
        )
    assert all(calibrated(column) and not calibrated(2 * column) for column in np.transpose(z))
