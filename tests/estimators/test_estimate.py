"""What `estimate` promises whatever the method."""

import math
import multiprocessing
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import constant, event, exact, long, rapidity_ladder

import mcbe
from mcbe._sampling.draws import Weighed
from mcbe.estimators import MCMC, Importance, Sampler, Sweep
from mcbe.estimators._table import METHODS

ON_THE_TILT = [Importance(proposal="tilt"), MCMC("hmc", "tilt")]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("momenta", [[], [0.3], [0, 100, 200]])
def test_no_pairs_weigh_one(method, momenta):
    result = mcbe.estimate(mcbe.correlation_matrix(momenta, 1.0), method)
    assert (result.value, result.rel_error, result.reliable) == (1, 0, True)
    assert result.log_interval() == (0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_equal_momenta(method):
    result = mcbe.estimate(mcbe.correlation_matrix([0.5] * 4, 1.0), method, rng=0)
    tolerance = 0.025 if result.rel_error is None else 4 * result.rel_error + 1e-12
    assert result.value == pytest.approx(24, rel=tolerance)


@pytest.mark.parametrize(
    "method", ["exact", "naive", "importance", "tempered", "sis", Sweep(256), "auto", *ON_THE_TILT]
)
def test_threads_do_not_change_the_result(method, monkeypatch):
    results = []
    for threads in "1", "3":
        monkeypatch.setenv("MCBE_THREADS", threads)
        result = mcbe.estimate(event(24), method, rng=7)
        results.append((result.log_value, result.rel_error, result.samples))
    assert results[0] == results[1]


def test_randomness_comes_only_from_rng():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, again, other = (mcbe.estimate(event(5), "mcmc", samples=4000, rng=s) for s in (1, 1, 2))
    assert first.log_value == again.log_value != other.log_value
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def weigh_24():
    return exact(event(24))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_work_after_a_fork():
    expected = weigh_24()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(weigh_24).get(timeout=120) == expected


def test_diagnostics_and_running_estimate():
    A = block_diag(event(9), event(6), 3.0)
    result = mcbe.estimate(A, "importance", samples=1000, rng=0)
    assert result.samples == result.running.samples[-1] == 2000
    assert result.running.log_value[-1] == pytest.approx(result.log_value)
    assert result.running.rel_error[-1] == pytest.approx(result.rel_error)
    assert 500 < result.ess <= 1000 and math.isfinite(result.pareto_k) and result.average_sign == 1
    one_loop = mcbe.estimate(A, "one-loop").value
    assert result.one_loop_correction == pytest.approx(result.value / one_loop)
    assert [block.indices.tolist() for block in result.blocks] == [[*range(9, 15)], [*range(9)]]
    assert pickle.loads(pickle.dumps(result)).log_value == result.log_value


def test_wick_rotation_reports_the_average_sign():
    assert 0 < mcbe.estimate(constant(3, 3.0), "naive", rng=0).average_sign < 0.999


def test_epsilon_says_that_it_approximates():
    A = mcbe.correlation_matrix([0, 0.1, 2, 2.1], 0.7)
    result = mcbe.estimate(A, "exact", epsilon=0.05)
    assert result.value == pytest.approx((1 + A[0, 1] ** 2) ** 2)
    assert result.approximate and result.rel_error is None
    assert "approximation" in result.warnings[0]
    assert mcbe.estimate(A, "exact", epsilon=1e-4).rel_error == 0
    assert not mcbe.estimate(A, "importance", epsilon=0.05, rng=0).reliable


@pytest.mark.parametrize("method", ["auto", "importance", "tempered", MCMC("hmc")])
def test_max_seconds_returns_what_there_is(method):
    A = constant(60, 0.4)
    result = mcbe.estimate(A, method, rtol=1e-7, max_seconds=0.3, rng=0)
    assert any("was missed" in text for text in result.warnings)
    deviation = abs(result.log_value - mcbe.known.constant(60, 0.4))
    assert not result.reliable or deviation < 5 * result.rel_error


@pytest.mark.parametrize("method", ["sis", long("auto")])
def test_hours_are_not_started_silently(method):
    with pytest.raises(mcbe.MethodError, match=r"would take about.*max_seconds"):
        mcbe.estimate(event(80, 0, 8.0), method, rtol=1e-9, rng=0)  # beyond the series


def test_auto_serves_negative_entries():
    A = constant(40, -0.01)
    result = mcbe.estimate(A, rtol=0.02, rng=0)
    k = np.arange(41)
    truth = sum(math.perm(40, int(i)) * (-0.01) ** i * 1.01 ** (40 - i) for i in k)
    assert result.blocks[0].method == "sequential" and result.reliable
    assert abs(result.value / truth - 1) < 4 * result.rel_error


def test_memory_does_not_grow_with_samples(monkeypatch):
    monkeypatch.setenv("MCBE_THREADS", "1")
    peaks = []
    for samples in 2**10, 2**13, 2**18:
        tracemalloc.start()
        mcbe.estimate(event(5), "importance", samples=samples, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2**19  # 2¹⁸ stored weights would be 2²¹ bytes


@pytest.mark.parametrize(
    ("A", "options", "cause"),
    [
        (np.ones((2, 3)), {}, "square"),
        ([1, 2, 3], {}, "square"),
        ([[1, 0.5], [0.4, 1]], {}, r"symmetric.*A\[0, 1\] = 0.5"),
        ([[1, 1j], [1j, 1]], {}, "Hermitian"),
        ([[1, math.nan], [math.nan, 1]], {}, "NaN"),
        (np.broadcast_to(1.0, (50_000, 50_000)), {}, "limit of 20,000"),
        (np.eye(2), {"method": "importanse"}, "did you mean 'importance'"),
        (np.eye(2), {"samples": 0}, "samples"),
        (np.eye(2), {"rtol": -1}, "rtol"),
        (np.eye(2), {"max_seconds": 0}, "max_seconds"),
        (np.eye(2), {"epsilon": 1}, "epsilon"),
        (np.eye(2), {"rng": -1}, "rng"),
        (constant(3, -0.2), {"method": Importance(proposal="smooth")}, "negative ones.*tilt"),
        (constant(3, -0.2), {"method": "sweep"}, "negative ones.*tempered"),
        (rapidity_ladder(), {"method": "importance-gaussian"}, "not positive.*auto"),
    ],
)
def test_bad_input_names_its_cause(A, options, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.estimate(A, **options)


class Drawn:
    name = "drawn"

    def __init__(self, draw):
        self.draw = draw

    def prepare(self, A, rng):
        return Sampler(self.draw)


@pytest.mark.parametrize("method", ["exact", "one-loop", "two-loop"])
def test_a_budget_that_does_nothing_is_named(method):
    result = mcbe.estimate(event(12), method, samples=100, rtol=0.1)
    assert [text.split()[0] for text in result.warnings] == ["samples", "rtol"] and result.reliable
    assert not mcbe.estimate(event(12), method).warnings


@pytest.mark.parametrize("method", [*METHODS, *ON_THE_TILT, MCMC("hmc")])
def test_no_method_takes_more_samples_than_asked_in_silence(method):
    for samples in (2, 9) if method in ("sweep", "annealed") else (2, 256, 9000):
        result = mcbe.estimate(event(6), method, samples=samples, rng=0)
        said = f"took {result.samples:,} samples" in str(result.warnings)
        assert said == (result.samples > samples)


EXTREME = {
    "a tiny diagonal": (np.array([[1e-200, 1], [1, 1e-200]]), 0.0),
    "ones on a tiny diagonal": (np.ones((4, 4)) - (1 - 1e-12) * np.eye(4), math.log(9)),
    "no diagonal": (np.ones((3, 3)) - np.eye(3), math.log(2)),
    "unlike scales": (np.array([[1e-300, 0.5], [0.5, 1e300]]), math.log(1.25)),
    "one tiny diagonal": (np.array([[1e-200, 1], [1, 1]]), 0.0),
    "huge links": (np.array([[1, 1e200], [1e200, 1]]), 400 * math.log(10)),
    "both": (np.array([[1e-200, 1e200], [1e200, 1e-200]]), 400 * math.log(10)),
    "complex": (np.array([[1e-200, 1j], [-1j, 1e-200]]), 0.0),
}


@pytest.mark.parametrize("method", [*METHODS, *ON_THE_TILT])
def test_extreme_matrices_get_an_answer_or_a_reason(method):
    for name, (A, truth) in EXTREME.items():
        try:
            result = mcbe.estimate(A, method, samples=None if method == "annealed" else 4096, rng=0)
        except mcbe.MethodError:
            continue
        allowed = 0.3 if result.rel_error is None else 5 * result.rel_error + 1e-9
        assert not math.isnan(result.log_value), name
        assert not result.reliable or abs(result.log_value - truth) <= allowed, name


def test_a_matrix_of_another_library_s_complex_numbers():
    class Number:  # as SymPy's are
        def __init__(self, value):
            self.value = value

        def __complex__(self):
            return complex(self.value)

    A = [[Number(1), Number(0.5j)], [Number(-0.5j), Number(1)]]
    assert mcbe.estimate(A).value == pytest.approx(1.25)


def test_a_heavy_tail_is_flagged_and_a_light_one_is_not():
    heavy, light = (
        mcbe.estimate(event(3), Drawn(lambda size, rng, k=k: k * rng.exponential(size=size)), rng=0)
        for k in (0.8, 0.1)
    )
    assert light.reliable and not heavy.reliable


@pytest.mark.parametrize(
    ("draw", "cause"),
    [(lambda size, rng: np.full(size, math.nan), "NaN"), (lambda size, rng: np.zeros(3), "shape")],
)
def test_a_broken_estimator_is_told_so(draw, cause):
    with pytest.raises(ValueError, match=cause):
        mcbe.estimate(event(3), Drawn(draw))


def test_auto_does_not_start_annealing_deep_in_the_condensed_phase(monkeypatch):
    A, truth = mcbe.families.Exponential(15)(500, np.random.default_rng(0))
    monkeypatch.setattr(mcbe.estimators.Annealed, "prepare", lambda *_: pytest.fail("it annealed"))
    result = mcbe.estimate(A, rtol=0.1, rng=0)
    assert result.reliable and abs(result.log_value - truth) < 5 * result.rel_error


@pytest.mark.parametrize(("n", "row"), [(21, 2.5), (180, 2.9), (180, 6), (600, 5)])
def test_importance_with_many_soft_modes_is_right_or_flagged(n, row):
    result = mcbe.estimate(constant(n, row / n), "importance", samples=8192, rng=1)
    miss = abs(result.log_value - mcbe.known.constant(n, row / n))
    assert miss < (5 * result.rel_error if result.reliable else 1)


@pytest.mark.parametrize("method", ["importance", Importance(proposal="smooth")])
@pytest.mark.parametrize(("n", "c"), [(12, 0.15), (16, 0.12), (20, 0.1)])
def test_a_short_run_near_condensation_is_right_or_flagged(method, n, c):
    for seed in range(20):
        result = mcbe.estimate(constant(n, c), method, samples=256, rng=seed)
        assert result.reliable == (method == "importance")
        miss = abs(result.log_value - mcbe.known.constant(n, c))
        assert not result.reliable or miss < 4 * result.rel_error


def test_an_interval_is_student_s():
    result = mcbe.estimate(event(18, 0, 4.0), mcbe.estimators.Sweep(8), samples=16, rng=0)
    low, high = result.log_interval(0.9)
    assert (high - low) / 2 == pytest.approx(1.753 * result.rel_error, rel=1e-3)


def test_few_centred_samples_are_flagged_however_tame_they_look():
    few, enough = (mcbe.estimate(event(2), "naive", samples=k, rng=0) for k in (390, 1 << 16))
    assert enough.reliable and not few.reliable
    tame = mcbe.estimators.Naive().prepare(np.eye(9) + 0.1, np.random.default_rng(0))
    tame.proposal.weighed = lambda size, rng: Weighed(rng.random(size))
    assert "100·2ⁿ" in str(tame.run(50_000, np.random.default_rng(0)).doubts)
