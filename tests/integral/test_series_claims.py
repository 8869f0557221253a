"""What a result claims to prove, and what a refusal says, where a user could be misled."""

import json
import math
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import sparse
from scipy.linalg import block_diag
from support import event, exact

import mcbe
from mcbe._cli import main


@pytest.mark.parametrize("method", ["series", "exact"])
@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("phase", [1, 1j])
def test_an_asymmetry_is_reported(method, form, phase):
    def warnings(skew):
        A = np.array([[1, phase * (1 + skew)], [np.conj(phase) * (1 - skew), 1]])
        return mcbe.estimate(form(A), method).warnings

    assert "asymmetric by up to 8e-06" in warnings(4e-6)[0]
    assert not warnings(4e-16) and not warnings(0)


@pytest.mark.parametrize(
    "function",
    [
        mcbe.gradient,
        mcbe.Integrand,
        mcbe.known.naive_variance,
        partial(mcbe.sample, sampler="hmc", steps=16, rng=1),
    ],
)
def test_every_other_use_of_a_matrix_reports_it_too(function, recwarn):
    function([[1, 0.5], [0.5, 1]])
    assert not [w for w in recwarn if "asymmetric" in str(w.message)]
    with pytest.warns(UserWarning, match="asymmetric by up to 8e-06"):
        function([[1, 0.5 + 4e-6], [0.5 - 4e-6, 1]])


def test_a_study_keeps_that_warning():
    families = {"even": np.eye(2) + 0.5, "skew": np.array([[1, 0.5 + 8e-6], [0.5, 1]])}
    data = mcbe.study("exact", families, replicates=1, rng=1)
    (text,) = json.loads(data.attrs["warnings"])
    assert text.startswith("skew: the matrix is asymmetric")


def test_an_asymmetry_is_found_in_the_last_rows():
    A = np.ones((400, 400))
    A[399, 398] += 1e-6
    assert "asymmetric by up to 1e-06" in mcbe.estimate(A, "series").warnings[0]


@pytest.mark.parametrize("left", [1e-1, 1e-5, 1e-8, 1e-12])
def test_auto_proves_nothing_of_glynns_sum_but_counts_its_rounding(left):
    corner = -0.49 + left
    result = mcbe.estimate(block_diag(np.ones((30, 30)), [[1, 0.7], [0.7, corner]]))
    assert [block.method for block in result.blocks] == ["exact", "series"]
    assert not result.error_is_bound and "proven" not in repr(result)
    truth = math.lgamma(31) + math.log(Fraction(corner) + Fraction(0.7) ** 2)
    assert abs(result.log_value - truth) < result.rel_error < 2e-9 + 1e-14 / left


def test_the_bound_counts_the_rounding_of_lone_particles():
    A = sparse.block_diag([np.ones((3, 3)), 2.0**900 * sparse.eye(3000)])
    result = mcbe.estimate(A, "series")
    low, high = result.log_interval()
    log_two = Fraction("0.693147180559945309417232121458176568")
    assert result.error_is_bound and low < Fraction(math.log(6)) + 2_700_000 * log_two < high


def test_a_refusal_names_its_block_and_advises_for_the_whole_matrix():
    A = mcbe.correlation_matrix(np.r_[np.linspace(0, 1, 60), 100 + np.arange(15.0)], 1)
    with pytest.raises(mcbe.MethodError, match=r"^block of 60 of the 75 .*'auto'") as refusal:
        mcbe.estimate(A, "exact")
    assert "series" not in str(refusal.value)
    with pytest.raises(mcbe.MethodError, match=r"^block of 15 of the 75 particles: the series"):
        mcbe.estimate(A, "series")
    with pytest.raises(mcbe.MethodError, match=r"^block of 60 of the 61 .*'series'"):
        mcbe.estimate(A[:61, :61], "exact")
    with pytest.raises(mcbe.MethodError, match=r"^the exact sum"):
        mcbe.estimate(A[:60, :60], "exact")


def test_compare_prints_a_tiny_bound(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt(path := tmp_path / "q.txt", np.linspace(0, 1, 16))
    options = ["--sigma", "1", "-m", "series,exact", "--rtol", "1e-12"]
    output = CliRunner().invoke(main, ["compare", str(path), *options]).output
    errors = {line.split()[0]: line.split()[2] for line in output.splitlines()[2:4]}
    assert 0 < float(errors["series"].rstrip("%")) <= 1e-10 and errors["exact"] == "0"


def test_a_floor_above_the_usual_bound_is_reported():
    result = mcbe.estimate(mcbe.correlation_matrix(np.r_[0, np.full(999, 4.3)], 1), "series")
    assert result.reliable and f"proves only {result.rel_error:.2g}" in result.warnings[0]


@pytest.mark.parametrize("diagonal", [[0, 0, 0], [1, 0, 1]])
def test_no_naive_variance_without_a_weight(diagonal):
    with pytest.raises(ValueError, match="W = 0"):
        mcbe.known.naive_variance(np.diag(diagonal))


@pytest.mark.parametrize("n", [3, 8, 101])
def test_a_negative_leading_eigenvalue(n):
    rng = np.random.default_rng(n)
    flips, phases = rng.choice([-1, 1], n), np.exp(1j * rng.uniform(0, 6, n))
    truth = exact(event(n)) if n < 20 else mcbe.estimate(event(n), "series", rtol=1e-11).log_value
    for turn in np.ones(n), flips, phases:
        result = mcbe.estimate(-event(n) * np.outer(turn, turn.conj()), "series", rtol=1e-8)
        assert result.sign == (-1) ** n and abs(result.log_value - truth) < result.rel_error <= 1e-8
    assert mcbe.estimate(-np.ones((n, n)), "series").value == pytest.approx(
        (-1) ** n * float(math.factorial(n))
    )


def test_the_limit_of_the_sum_for_complex_modes():
    """The manual's scaling and determinant. With each particle repeated, S approaches it as 1/n."""
    rng = np.random.default_rng(1)
    A = mcbe.correlation_matrix(rng.uniform(0, 2, 50), 0.7, points=rng.normal(0, 0.3, 50))
    y = A[:, 0] / abs(A[:, 0])
    for _ in range(100):
        f = A @ y
        y = np.sqrt(abs(y / f)) * f / abs(f)
    P = y.conj()[:, None] * A * y
    mu, v = np.linalg.eigh(P)
    mu, G = mu[:-1, None], (v.T @ v)[:-1, :-1]

    def log_s(copies):
        n, many = 50 * copies, np.kron(P, np.ones((copies, copies))) / copies
        log_w = mcbe.estimate(many, "series", rtol=1e-4).log_value
        return log_w - math.lgamma(n + 1) + n * math.log(n)

    extrapolated = 2 * log_s(8) - log_s(4)
    limit = -np.linalg.slogdet(np.eye(49) - (mu * G) @ (mu * G.conj()))[1] / 2
    for_real_modes = -np.log1p(-(mu**2)).sum() / 2
    assert abs(extrapolated - limit) < 2e-4 and abs(extrapolated - for_real_modes) > 1e-2
