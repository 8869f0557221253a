"""The formulas of the theory pages in plain NumPy, section by section, against the product.

A random formula must meet the product's value in units of their errors, and miss one 5% away.
"""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from samples import gas
from scipy import optimize, special, stats
from support import PION, event, indefinite, on_shell, permanent

import mcbe
from mcbe._analysis.correlating.counts import scatter, widened
from mcbe._events.batch import Batch
from mcbe._inclusion.symmetrising.global_model.spectrum import Spectrum, four_momentum
from mcbe._inclusion.symmetrising.local_model import kick
from mcbe._inclusion.symmetrising.recoil import gather, take_recoil
from mcbe._integral.proposals import smooth_map
from mcbe._integral.proposals.walk import Walk
from mcbe._integral.sequential.tilt import Tilt
from mcbe._matrix.correlation import Correlation
from mcbe._permutations.exchange import Link
from mcbe.estimators import Importance

N, A = 5, event(5, 3)
SIZE = 200_000


@pytest.fixture
def rng():
    return np.random.default_rng(1997)


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def root_of(B):
    values, vectors = np.linalg.eigh(B)
    return vectors * np.sqrt(np.maximum(values, 0))


def saddle():
    """P = DAD, C = ∏d⁻², and P's other eigenvalues with their vectors."""
    d = np.ones(N)
    for _ in range(500):
        d = np.sqrt(d / (A @ d))
    P = d[:, None] * A * d
    mu, V = np.linalg.eigh(P)
    return P, np.prod(d**-2), mu[:-1], V[:, :-1]


def assert_meets(weights, method, matrix=A, **budget):
    found = mcbe.estimate(matrix, method, rng=1, **budget or {"rtol": 0.003})
    error = math.hypot(weights.std() / len(weights) ** 0.5, found.rel_error * found.value)
    assert abs(weights.mean() - found.value) < 4 * error < 0.05 * found.value


def test_the_matrix_and_the_weight(rng):
    p = on_shell(rng.normal(0, 0.2, (N, 3)))
    q = np.sqrt(np.maximum((p[:, None] - p) ** 2 @ [1, 1, 1, -1], 0))
    plain = np.where(np.eye(N), 1, 0.7**0.5 * np.exp(-0.5 * (q / 0.3) ** 1.3))
    found = mcbe.correlation_matrix(p, 0.3, metric="invariant", alpha=1.3, strength=0.7)
    np.testing.assert_allclose(found, plain)
    assert mcbe.estimate(found).value == pytest.approx(permanent(plain))


def test_exact():
    signs = np.array([(1, *rest) for rest in itertools.product([1, -1], repeat=N - 1)])
    glynn = (signs.prod(axis=1) * (signs @ A).prod(axis=1)).mean()
    assert mcbe.estimate(A, "exact").value == pytest.approx(glynn)


def test_naive(rng):
    B = A[:3, :3]
    phi = complex_normal(rng, 4 * SIZE, 3) @ root_of(B).T
    assert_meets((np.abs(phi) ** 2).prod(axis=1), "naive", B)


def test_one_loop_and_two_loops():
    _, C, mu, V = saddle()
    determinant = np.prod(1 - mu**2) ** -0.5
    one = C * math.sqrt(2 * math.pi * N) * math.exp(-N) * determinant
    assert mcbe.estimate(A, "one-loop").value == pytest.approx(one)
    G, H = (V * (mu / (1 - mu**2))) @ V.T, -(V * (mu**2 / (1 - mu**2))) @ V.T
    h = H.diagonal()
    gain = -1.5 * h @ h + h @ (G + H) @ h + 2 / 3 * (G**3 + H**3).sum()
    gain += (np.sum(mu**2 / (1 - mu**2)) ** 2 + np.sum(mu**2 * (1 + mu**2) / (1 - mu**2) ** 2)) / (
        2 * N
    )
    two = mcbe.estimate(A, "two-loop")
    assert two.value == pytest.approx(C * math.factorial(N) / N**N * determinant * math.exp(gain))
    v = (V**2 @ (np.abs(mu) / (1 - np.abs(mu)))).max() / 2
    assert two.truncation_error == pytest.approx(1.8 * abs(gain) * (1 / N + v))


def test_importance_gaussian(rng):
    B, n = event(9, 3, 1.0), 9
    d = optimize.fixed_point(lambda d: np.sqrt(d / (B @ d)), np.ones(n), method="iteration")
    mu, V = (x[..., :-1] for x in np.linalg.eigh(d[:, None] * B * d))
    mu, xi = np.maximum(mu, 0), rng.standard_normal((SIZE, 2 * n - 1))
    t, a, b = (
        n**0.5 + xi[:, 0] / 2,
        xi[:, 1:n] / np.sqrt(2 + 2 * mu),
        xi[:, n:] / np.sqrt(2 - 2 * mu),
    )
    fields = t[:, None] / n**0.5 + (a + 1j * b) @ (V * np.sqrt(mu)).T
    exponent = n - t**2 - (a**2 + b**2).sum(axis=1) + (xi**2).sum(axis=1) / 2
    weights = t / n**0.5 * np.exp(exponent) * (np.abs(fields) ** 2).prod(axis=1)
    assert_meets(mcbe.estimate(B, "one-loop").value * weights, "importance-gaussian", B)


def over_u(rng, size):
    """The integrand in u over the density n!/(n + m)! π⁻ᵐ (1 + |u|²)^−(n+m+1), and those u."""
    _, C, mu, V = saddle()
    u = complex_normal(rng, size, N - 1) / np.sqrt(rng.standard_gamma(N + 1, (size, 1)))
    fields = 1 + u @ (V * np.sqrt(N * np.maximum(mu, 0))).T
    return C * math.factorial(N) / N**N * (np.abs(fields) ** 2).prod(axis=1), fields


def test_importance_and_the_gradient(rng):
    """With heavier tails than the density above, whose weights have a variance."""
    _, C, mu, V = saddle()
    m, scale = N - 1, 0.15
    u = complex_normal(rng, SIZE, m) * np.sqrt(scale / rng.standard_gamma(1, (SIZE, 1)))
    size = (np.abs(u) ** 2).sum(axis=1)
    density = math.factorial(m) / (math.pi * scale) ** m * (1 + size / scale) ** -(m + 1)
    fields = 1 + u @ (V * np.sqrt(N * np.maximum(mu, 0))).T
    integrand = (np.abs(fields) ** 2).prod(axis=1) / (1 + size) ** (N + m + 1)
    constant = C * math.gamma(N + m + 1) / (N**N * math.pi**m)
    assert_meets(constant * integrand / density, "importance")
    minor = permanent(np.delete(np.delete(A, 0, 0), 3, 1)) / permanent(A)
    found = mcbe.gradient(A, method="importance", rng=1)
    assert abs(found.matrix[0, 3] - minor) < 4 * found.matrix_error[0, 3] < 0.05 * minor


def test_the_smooth_map(rng):
    z, nu, kappa, w = rng.standard_normal(4), 12.0, rng.random(4), rng.random(4)
    rates, s, expected = 1 / (8 * (nu + np.arange(4) - 0.5)), nu, np.zeros(4)
    for j, place in enumerate([2, 0, 3, 1]):  # b₀, a₀, b₁, a₁, and a stands above b
        square = s * ((1 + z[j] ** 2 / (8 * (nu + j - 0.5))) ** 8 - 1)
        expected[place] = w[place] * np.sign(z[j]) * math.sqrt(square * (1 + kappa[place] * square))
        s += square
    np.testing.assert_allclose(smooth_map.forward(z[:, None], nu, rates, kappa, w)[:, 0], expected)


def test_mcmc(rng):
    """The bridge, between draws from the integrand and from a proposal."""
    proposed, pool = over_u(rng, SIZE)[0], over_u(rng, SIZE)[0]
    chain, values = rng.choice(pool, SIZE // 10, p=pool / pool.sum()), []
    for held, drawn in zip(np.split(chain, 20), np.split(proposed, 20), strict=True):
        W, r = 1.0, len(held) / len(drawn)
        for _ in range(30):
            W = np.mean(drawn / (r * drawn + W)) / np.mean(1 / (r * held + W))
        values.append(W)
    assert_meets(np.array(values), mcbe.estimators.MCMC("hmc"), samples=16_000)


def test_tempered(rng):
    E, z = root_of(A[:3, :3]), complex_normal(rng, SIZE // 10, 3)
    weights = np.ones(len(z))

    def target(z, beta):
        return (1 - beta + beta * np.abs(z @ E.T) ** 2).prod(axis=1)

    for before, beta in itertools.pairwise(np.linspace(0, 1, 60)):
        weights *= (level := target(z, beta)) / target(z, before)
        trial = 0.6 * z + 0.8 * complex_normal(rng, *z.shape)  # Any move that keeps the target.
        z = np.where((rng.random(len(z)) * level < target(trial, beta))[:, None], trial, z)
    assert_meets(weights, "tempered", A[:3, :3], rtol=0.005)


def test_the_shift_and_the_tilt(rng):
    matrix = indefinite(1, 6)
    c = np.full(6, -np.linalg.eigvalsh(matrix)[0])
    assert c[0] > 0.01
    B = matrix + np.diag(c)
    lam = 1 / (1 + np.abs(B).sum(axis=1))
    inner = np.eye(6) - np.sqrt(lam)[:, None] * B * np.sqrt(lam)
    f = -np.linalg.slogdet(inner)[1] - np.log(lam).sum()
    squares = (
        np.abs(complex_normal(rng, SIZE, 6) @ root_of(np.linalg.inv(inner) - np.eye(6)).T) ** 2
    )
    weights = math.exp(f) * ((squares - lam * c) * np.exp(-squares)).prod(axis=1)
    assert_meets(weights, "sequential", matrix)


def walk(L, d, eps, stop, rng):
    """Extend the rows of ε up to the field `stop`, in place. Return each field's factor."""
    factors = []
    for j in range(np.flatnonzero(~eps.any(axis=0))[0], stop):
        s, m = L[j, j], eps @ L[j]
        kappa = 1 / (1 + s * s)
        centre, v = kappa * m, kappa * s * s
        shape = 1 + (rng.random(len(m)) < v / (abs(centre) ** 2 + v + d[j]))
        e = np.sqrt(v * rng.gamma(shape)) * np.exp(2j * np.pi * rng.random(len(m)))
        plus, minus = abs(centre + e) ** 2 + d[j], abs(centre - e) ** 2 + d[j]
        psi = np.where(rng.random(len(m)) * (plus + minus) < plus, centre + e, centre - e)
        eps[:, j] = (psi - m) / s
        mean = kappa * (abs(centre) ** 2 + v + d[j]) * np.exp(-kappa * abs(m) ** 2)
        factors.append(mean * (abs(psi) ** 2 - d[j]) / (abs(psi) ** 2 + d[j]))
    return np.array(factors)


def test_the_walk(rng):
    matrix, eps = indefinite(1, 6), np.zeros((SIZE // 4, 6), complex)
    tilt = Tilt.of(matrix)
    factors = walk(np.linalg.cholesky(tilt.covariance), tilt.offsets, eps, 6, rng)
    weights, method = math.exp(tilt.log_scale) * factors.prod(axis=0), Importance(proposal="tilt")
    assert_meets(weights, method, matrix)
    proposal = Walk(matrix, tilt, np.arange(6))
    points = np.vstack([eps.real.T, eps.imag.T])[:, :99]
    log_value, signs = proposal.log_integrand(points)
    found = signs * np.exp(log_value - proposal.log_density(points))
    np.testing.assert_allclose(found, weights[:99], rtol=1e-4)
    ours = proposal.weighed(len(weights), rng)
    assert stats.ks_2samp(ours.signs * np.exp(ours.log_weights), weights).pvalue > 1e-3


def test_the_ladder(rng):
    """Two rungs, with resampled draws in place of chains."""
    tilt, eps = Tilt.of(A), np.zeros((SIZE, N), complex)
    L, values = np.linalg.cholesky(tilt.covariance), np.full(20, math.exp(tilt.log_scale))
    for stop in 3, N:
        w = walk(L, tilt.offsets, eps, stop, rng).prod(axis=0)
        chosen, c = rng.choice(SIZE, SIZE, p=w / w.sum()), w[:100].mean()
        up, down = (x.reshape(20, -1).mean(axis=1) for x in (w / (w + c), c / (w[chosen] + c)))
        values, eps = values * c * up / down, eps[chosen]
    assert_meets(values, mcbe.estimators.MCMC("hmc", "tilt"))


def test_sis(rng):
    (P, C, *_), free, weights = saddle(), np.ones((SIZE // 4, N)), np.ones(SIZE // 4)
    for t in range(N):
        later = P[t + 1 :].sum(axis=0) if t < N - 1 else np.ones(N)
        odds = free * P[t] / later
        chosen = (odds.cumsum(axis=1) < (rng.random(len(odds)) * odds.sum(axis=1))[:, None]).sum(
            axis=1
        )
        weights *= odds.sum(axis=1) * later[chosen]
        free[np.arange(len(free)), chosen] = 0
    assert_meets(C * weights, "sis")
    found = mcbe.estimate(A, "sis", samples=len(weights), rng=1)
    assert found.rel_error == pytest.approx(
        weights.std() / weights.mean() / len(weights) ** 0.5, rel=0.05
    )


def test_sweep(rng):
    def sweep(width):
        sets = {frozenset(): 1.0}
        for row in A:
            extended = defaultdict(float)
            for used, weight in sets.items():
                for k in set(range(N)) - used:
                    extended[used | {k}] += weight * row[k]
            tau = sum(extended.values()) / width
            sets = {s: max(w, tau) for s, w in extended.items() if rng.random() * tau <= w}
        return sum(sets.values())

    assert sweep(math.inf) == pytest.approx(mcbe.estimate(A, "sweep").value)
    assert_meets(
        np.array([sweep(7) for _ in range(3000)]), mcbe.estimators.Sweep(4), samples=20_000
    )


def test_annealed(rng):
    """With each permutation drawn exactly, where the product has worms."""
    orders = np.array(list(itertools.permutations(range(N))))
    terms, group = A[np.arange(N), orders].prod(axis=1), np.arange(N) // 3
    m, log_t = (group[orders] != group).sum(axis=1), np.linspace(-8, 0, 400)
    weights = np.full(4000, permanent(A[:3, :3]) * permanent(A[3:, 3:]))
    for low, high in itertools.pairwise(log_t):
        chances = terms * np.exp(m * low)
        weights *= np.exp(rng.choice(m, len(weights), p=chances / chances.sum()) * (high - low))
    assert_meets(weights, "annealed", rtol=0.008)


def test_the_local_kick(rng):
    sigma, alpha, (p,) = 0.1, 1.4, on_shell([[0.3, -0.4, 1.2]])
    ell = 1.65 * sigma * ((math.gamma(3 / alpha) / alpha) / (math.gamma(1.5) / 2)) ** (1 / 3)
    k, mu, xi = np.linalg.norm(p[:3]), math.hypot(PION, ell), rng.standard_normal(3)
    link, kicks = (
        Link.of(Correlation.checked(sigma, "invariant", alpha, 1), 3, PION),
        np.zeros((1, kick.COLUMNS)),
    )
    assert kick.prepare(kicks[0], tuple(p), link, kick.reach_at(alpha), False)
    found = np.array(kick.kicked(kicks, 0, *xi))
    along = mu * math.sinh(math.asinh(k / mu) + ell * xi[0] / mu)
    assert found[:3] @ p[:3] / k == pytest.approx(along)
    assert found[3] == pytest.approx(math.hypot(PION, along, ell * xi[1], ell * xi[2]))


def test_the_global_kernel(rng):
    y, pt = rng.normal(0, 2, SIZE), rng.gamma(2, 0.2, SIZE)
    spectrum, (g, a, b) = Spectrum.of([(pt, y, np.ones(SIZE))]), (0.5, -0.6, 0.9)
    assert spectrum.persistence[0] ** 2 == pytest.approx(1 - 0.8**2 / y.var(), abs=1e-3)
    x, y_, z, energy = four_momentum(spectrum, 0, (g, a, b), PION**2, np.eye(3))
    assert math.atanh(z / energy) == pytest.approx(np.quantile(y, special.ndtr(g)), abs=0.01)
    assert math.hypot(x, y_) == pytest.approx(
        np.quantile(pt, 1 - math.exp(-(a * a + b * b) / 2)), rel=0.02
    )
    assert math.atan2(y_, x) == pytest.approx(math.atan2(b, a))


def test_crowding(rng):
    """Events that are narrower or wider than the spectrum have more close pairs than it gives."""
    events = [*gas(1500, 12, 1, 0.22), *gas(1500, 12, 2, 0.36)]
    p = Batch.of(events).momenta.reshape(3000, 16, 4)[:, :12]
    sigma = np.median(np.hypot(p[..., 0], p[..., 1])) / 2

    def overlap(p):
        squares = (p[:, :, None] - p[:, None]) ** 2 @ [1, 1, 1, -1]
        return np.exp(-squares / sigma**2).sum() - 12 * len(p)

    # The rapidities spread by about 0.8, so K hardly differs from a draw from the whole sample.
    crowding = overlap(p) / np.mean(
        [overlap(rng.permutation(p.reshape(-1, 4)).reshape(p.shape)) for _ in range(4)]
    )
    result = mcbe.symmetrise(events, 0.1, strength=0, steps=4, rng=1)
    assert crowding > 1.05
    np.testing.assert_allclose(result.factor.curves["all"], crowding, rtol=0.03)


def test_the_recoil(rng):
    old = on_shell(rng.normal(0, 1, (4, 3)))
    total, gain = old.sum(axis=0), rng.normal(0, 0.05, 4)

    def mass(v):
        return math.sqrt(v**2 @ [-1, -1, -1, 1])

    squares = (old * total @ [-1, -1, -1, 1] / mass(total)) ** 2 - PION**2  # of p at rest
    s = optimize.brentq(
        lambda s: np.sqrt(PION**2 + s * s * squares).sum() - mass(total + gain), 0.5, 2
    )
    p = old.copy()
    assert take_recoil(p, gather(p, np.arange(4)), np.arange(4), tuple(gain), 0.3) == pytest.approx(
        s
    )


def test_the_jackknife(rng):
    groups = rng.lognormal(0, 1.5, 64)
    left = (groups.sum() - groups) / 63
    squares = 63 / 64 * (left - left.mean()) ** 2
    variance = squares.sum() * (1 + 6 * (squares.max() / squares.sum() - 0.1))
    assert (widened(scatter(np.append(groups.mean(), left))) ** 2).sum() == pytest.approx(variance)
