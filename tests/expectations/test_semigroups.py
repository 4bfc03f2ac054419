"""The ways to take one step of a semigroup, against closed forms and scipy's exponential."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import ncx2

import bsdelab
from benchmarks.accuracy.known_values import black_scholes
from bsdelab.expectations.diffusion.exponentials import ChebyshevExponential, MatrixExponential
from bsdelab.expectations.diffusion.runge_kutta import A, B, C, DormandPrince
from bsdelab.expectations.grid.stencils import Stencil, WideGaussian
from bsdelab.expectations.laws import mean_kernel


def chain(seed, drift):
    """The generator of a walk on 40 sites, acting on rows from the right."""
    up, down = np.random.default_rng(seed).uniform(50, 400, (2, 39)) * [[1 + drift], [1 - drift]]
    matrix = np.diag(up, 1) + np.diag(down, -1)
    return (matrix - np.diag(matrix.sum(axis=1))).T


@pytest.mark.parametrize("h", [1e-5, 0.013, 2.0])
@pytest.mark.parametrize("drift", [0, 0.5, 0.99])
def test_both_exponentials_are_scipys(drift, h):
    matrix, rows = chain(1, drift), np.random.default_rng(2).standard_normal((3, 40))
    series = ChebyshevExponential(np.abs(np.linalg.eigvals(matrix)).max(), 1e-12)
    expected = rows @ expm(h * matrix)
    np.testing.assert_allclose(MatrixExponential(matrix)(rows, h), expected, atol=1e-12)
    np.testing.assert_allclose(series(lambda v: v @ matrix, rows, h, np.array(1e-12)), expected, atol=1e-9)


@pytest.mark.parametrize(("spread", "shift"), [(0.0, 0.4), (0.7, -1.3), (2.5, 6.0), (4.0, 0.3), (9.0, -20.5)])
@pytest.mark.parametrize("N", [199, 1001])
def test_a_gaussian_step_damps_and_moves_a_wave(N, spread, shift):
    nodes, k, middle = np.arange(N), 0.3, slice(N // 2 - 2, N // 2 + 3)
    spread = min(spread, N / 30)
    found = Stencil(mean_kernel(math.inf, spread, N, 16, shift), (N,), 0)(np.sin(k * nodes))
    expected = math.exp(-((k * spread) ** 2) / 2) * np.sin(k * (nodes + shift))
    np.testing.assert_allclose(found[middle], expected[middle], atol=1e-12)


@pytest.mark.parametrize("spread", [8.25, 13.1, 60.0])
def test_a_wide_step_is_the_plain_one_even_where_values_grow_fast(spread):
    N = 1501
    rows = np.array([np.random.default_rng(3).random(N), np.exp(np.arange(N) * 1.5 / spread)])
    plain = Stencil(mean_kernel(math.inf, spread, N, 16), (N,), 0)(rows)
    np.testing.assert_allclose(WideGaussian(spread, N)(rows), plain, rtol=1e-12)


def trees(most):
    """By order: each rooted tree's elementary weights at the stages, and its density."""
    found, forests = {}, {0: [(np.ones(len(C)), 1, (0, 0))]}
    for order in range(1, most + 1):
        found[order] = [(weights, order * density) for weights, density, _ in forests[order - 1]]
        # A forest takes its trees in order, so that each is counted once.
        forests[order] = [
            (weights * (A @ tree), density * own, (size, k))
            for size in range(1, order + 1)
            for k, (tree, own) in enumerate(found[size])
            for weights, density, last in forests[order - size]
            if last <= (size, k)
        ]
    return found


def test_the_tableau_has_the_orders_8_5_and_3_and_no_more():
    by_order = trees(9)
    assert [len(each) for each in by_order.values()] == [1, 1, 2, 4, 9, 20, 48, 115, 286]
    np.testing.assert_allclose(A.sum(axis=1), C, atol=1e-14)
    for b, order in (B[0], 8), (B[0] - B[1], 5), (B[0] - B[2], 3):
        defects = [max(abs(b @ tree - 1 / density) for tree, density in each) for each in by_order.values()]
        assert max(defects[:order]) < 1e-13 and defects[order] > 1e-6


@pytest.mark.parametrize(("psi", "phi"), [(0, 0), (2, 1), (1, 5)])
@pytest.mark.parametrize("n", [3, 200])
def test_the_matrices_of_the_weights_are_the_solution_of_their_ode(psi, phi, n, monkeypatch):
    settings = {"r": 2, "n": n, "psi": psi, "phi": phi, "grid": {"points": 41}, "diagnostics": False}
    by_matrices = bsdelab.solve("logistic-ou", "AMB", **settings)
    monkeypatch.setattr("bsdelab.expectations.diffusion.space._WEIGHT_MATRIX_NODES", 0)
    by_ode = bsdelab.solve("logistic-ou", "AMB", **settings)
    np.testing.assert_allclose(by_matrices.z, by_ode.z, rtol=0, atol=1e-11)


@pytest.fixture
def without_ode(monkeypatch):
    monkeypatch.delattr(DormandPrince, "across")


@pytest.mark.usefixtures("without_ode")
@pytest.mark.parametrize(
    ("sigma", "variance"),
    [
        ("0.2 + 0.1*sin(9*t)", quad(lambda t: (0.2 + 0.1 * math.sin(9 * t)) ** 2, 0, 1, epsabs=1e-14)[0]),
        ("0.1 + 0.3*(t > 0.37)", 0.01 * 0.37 + 0.16 * 0.63),
        ("0.3*sqrt(t)", 0.045),
    ],
)
@pytest.mark.parametrize("settings", [{"tol": 1e-7}, {"scheme": "AMB", "r": 1, "n": 3, "psi": math.inf}])
def test_a_term_structure_needs_no_ode(sigma, variance, settings):
    problem = bsdelab.Problem(
        T=1, x0=100, drift="0.06*t*x", diffusion=f"({sigma})*x", driver=0, terminal="max(x - 105, 0)"
    )
    price = black_scholes(100, 105, 0.03, math.sqrt(variance), 1)[0] * math.exp(0.03)
    assert float(bsdelab.solve(problem, **settings).Y0) == pytest.approx(price, abs=1e-7)


@pytest.mark.usefixtures("without_ode")
def test_functions_that_are_free_of_t_need_no_ode():
    problem = bsdelab.Problem(
        T=1, x0=0.4, drift=lambda t, x: -x, diffusion=lambda t, x: 0.5, driver=0, terminal=np.cos
    )
    variance = 0.25 * (1 - math.exp(-2)) / 2
    expected = math.cos(0.4 / math.e) * math.exp(-variance / 2)
    assert float(bsdelab.solve(problem, tol=1e-9).Y0) == pytest.approx(expected, abs=1e-9)


def test_a_function_that_stands_still_but_for_a_moment_is_not_taken_for_constant():
    problem = bsdelab.Problem(
        T=1,
        x0=0.4,
        drift=lambda t, x: -x * 30 * (0.505 < t < 0.515),
        diffusion=lambda t, x: 0.5,
        driver=0,
        terminal="x",
    )
    run = bsdelab.solve(problem, "AMB", r=1, n=2, psi=math.inf, diagnostics=False)
    assert float(run.Y0) == pytest.approx(0.4 * math.exp(-0.3), abs=1e-7)


@pytest.mark.usefixtures("without_ode")
def test_strong_reversion_from_far_away_needs_no_ode():
    problem = bsdelab.Problem(T=9, x0=6, drift="2*(0.1 - x)", diffusion=0.05, driver=0, terminal="cos(40*x)")
    mean, variance = 0.1 + 5.9 * math.exp(-18), 0.05**2 * -math.expm1(-36) / 4
    expected = math.cos(40 * mean) * math.exp(-800 * variance)
    assert float(bsdelab.solve(problem, tol=1e-8).Y0) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("beta", [0.2, 0.4])
def test_a_process_that_is_absorbed_at_its_wall(beta, side):
    """A call under constant elasticity of variance, by the noncentral chi-squared law."""
    sigma, degrees = 0.8, 1 / (1 - beta)
    spot, strike = (value ** (2 - 2 * beta) * (degrees / sigma) ** 2 for value in (1, 0.7))
    price = ncx2.sf(strike, degrees + 2, spot) - 0.7 * ncx2.cdf(spot, degrees, strike)
    problem = bsdelab.Problem(
        T=1, x0=side, diffusion=f"{sigma}*({side}*x)^{beta}", driver=0, terminal=f"max({side}*x - 0.7, 0)"
    )
    run = bsdelab.solve(problem, tol=1e-7)
    assert abs(run.Y0 - price) <= 2 * run.Y0_error_estimate <= 2e-7
    assert run.grid_points < 400
