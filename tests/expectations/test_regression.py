"""Regression on paths, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from scipy import stats

import bsdelab
from benchmarks.accuracy import cases
from benchmarks.accuracy.runner import Verdict, solve_one
from benchmarks.seeds import mean_at_greatest
from bsdelab import BsdeWarning, InputError, Problem
from bsdelab.accuracy import tolerance
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.least_squares import LeastSquares
from bsdelab.expectations.regression.newton.mixture import Mixture, increments
from bsdelab.inputs.documents import Origin
from bsdelab.problems.compiling import equation_for
from bsdelab.problems.problem import parts_of

BEST = {"T": 1, "dimension": 12, "x0": 0, "driver": "-0.1*y", "terminal": "max(x)"}


BEST_Y0 = math.exp(-0.1) * mean_at_greatest(np.positive)


def assert_right(run, Y0, uncertainty=0.0):
    assert run.status == "ok" and "Y0_standard_error" in run
    assert abs(run.Y0 - Y0) <= run.Y0_error_estimate + uncertainty


@pytest.mark.parametrize(
    "name",
    [
        "default-risk-100",
        "strong-hjb-10",
        "square-root-best-of-50",
        "heston-best-of-call-6",
        "worst-of-digital-15",
        "quadratic-negative-worst-of-20",
        "autocallable-worst-of-unequal-5",
        "issuer-callable-worst-of-note-3",
        "controlled-largest-deviation-12",
    ],
)
def test_equations_with_known_values(name):
    (case,) = (each for each in cases.from_file("regression.json") if each.name == name)
    run = bsdelab.solve(case.load(), tol=2 * case.tol, expectations="regression")
    assert_right(run, case.Y0, case.uncertainty)


def test_a_maximum_of_many_coordinates_goes_by_regression_unasked():
    (case,) = (
        each for each in cases.from_file("regression.json") if each.name == "quadratic-positive-max-50"
    )
    assert solve_one(case, "tol").verdict is Verdict.OK


def test_a_maximum_that_is_never_reached_is_left_to_the_trains(monkeypatch):
    monkeypatch.setattr(tolerance, "WORK_LIMIT", 8.0)
    run = bsdelab.solve(Problem(**BEST | {"terminal": "mean(x^2) + max(max(x), 50)"}), tol=1e-6)
    assert run.status == "ok" and float(run.Y0) == pytest.approx(51 * math.exp(-0.1), abs=1e-6)


def test_two_rates_lie_between_their_bounds():
    assert_right(bsdelab.solve("two-rates-100d", tol=0.4), 21.167, 0.011)


def test_the_bounds_of_a_bermudan_option_hold_its_value():
    run = bsdelab.solve("bermudan-max-call-5d", tol=0.7)
    noise = 3 * run.Y0_standard_error
    assert run.Y0_lower - noise <= 26.156 <= run.Y0_upper + noise
    assert run.Y0_lower < run.Y0 < run.Y0_upper <= run.Y0 + run.Y0_error_estimate


def test_an_american_put_is_that_of_the_grid():
    run = bsdelab.solve("american-put", tol=0.1, expectations="regression")
    assert run.status == "ok" and run.Y0_error <= run.Y0_error_estimate


def test_the_estimate_holds_over_seeds():
    problem = Problem(**BEST | {"driver": "-sum(z^2)/4"})
    Y0 = -2 * math.log(mean_at_greatest(np.exp, -0.5))
    runs = [bsdelab.solve(problem, tol=0.05, seed=seed) for seed in range(12)]
    assert all(abs(run.Y0 - Y0) <= run.Y0_error_estimate for run in runs)
    spread = np.std([run.Y0 for run in runs], ddof=1)
    assert 0.4 < spread / np.mean([run.Y0_standard_error for run in runs]) < 2.5


def test_a_seed_gives_one_answer():
    first, again, other = (bsdelab.solve(Problem(**BEST), tol=0.05, seed=seed) for seed in (3, 3, 4))
    assert first.Y0 == again.Y0 != other.Y0


def test_z0_is_within_its_estimate_and_can_be_asked_for():
    run = bsdelab.solve(Problem(**BEST), tol=0.05, z_tol=0.03)
    assert np.linalg.norm(run.Z0 - math.exp(-0.1) / 12) <= run.Z0_error_estimate <= 0.03
    assert bsdelab.solve(Problem(**BEST), tol=0.05).Z0_tolerance == math.inf


def test_python_functions_in_many_dimensions():
    functions = {
        "drift": lambda t, x: 0 * x,
        "driver": lambda t, x, y, z: -0.1 * y,
        "terminal": lambda x: x.max(axis=0),
    }
    assert_right(bsdelab.solve(Problem(**BEST | functions), tol=0.03), BEST_Y0)


@pytest.mark.parametrize(
    ("terminal", "Y0"),
    [
        ("1e6*(sum(x) > 5*sqrt(d))", 1e6 * stats.norm.sf(5)),
        ("1e6*(x7 < -5)", 1e6 * stats.norm.sf(5)),
        ("1e6*(sum(x^2) < 6)", 1e6 * stats.chi2.cdf(6, 30)),
        ("1e6*(sum(x^2) > 85)", 1e6 * stats.chi2.sf(85, 30)),
    ],
)
def test_rare_events_are_found(terminal, Y0):
    problem = Problem(T=1, dimension=30, x0=0, driver=0, terminal=terminal)
    assert_right(bsdelab.solve(problem, tol=0.3 * Y0, expectations="regression"), Y0)


def test_data_that_nothing_has_met_are_no_answer():
    problem = Problem(T=1, dimension=30, x0=0, driver=0, terminal="1e90*(min(x) > 3)")
    with pytest.warns(BsdeWarning, match="no path has met"):
        assert bsdelab.solve(problem, tol=1).status == "inaccurate"


def test_a_tolerance_out_of_reach_has_an_estimate_that_holds(monkeypatch):
    monkeypatch.setattr(tolerance, "WORK_LIMIT", 2.0)
    with pytest.warns(BsdeWarning, match="out of reach of regression"):
        run = bsdelab.solve(Problem(**BEST), tol=1e-6)
    assert abs(run.Y0 - BEST_Y0) <= run.Y0_error_estimate < 0.05


def test_a_solution_that_blows_up_is_no_answer():
    with pytest.warns(BsdeWarning, match="inaccurate"):
        run = bsdelab.solve(Problem(**BEST | {"driver": "y^2", "terminal": "max(x) + 2"}), tol=0.1)
    assert not run.Y0_error_estimate < abs(run.Y0) / 2


def test_paths_that_go_astray_blame_no_formula(monkeypatch):
    monkeypatch.setattr(tolerance, "WORK_LIMIT", 1.0)
    keys = {"dimension": 3, "x0": 50, "driver": "sum(x^2) - 100*sum(z^2)", "terminal": "50*sum(x^2)"}
    with pytest.warns(BsdeWarning, match="inaccurate"):
        bsdelab.solve(Problem(**BEST | keys), tol=0.1, expectations="regression")


def test_a_stiff_driver():
    run = bsdelab.solve(Problem(**BEST | {"driver": "-300*(y - max(x))", "terminal": 0}), tol=0.05)
    # Y0 is the mean of max(W) at an exponential time.
    assert_right(run, mean_at_greatest(np.positive) * math.sqrt(math.pi / 300) / 2)


def test_further_points():
    run = bsdelab.solve(Problem(**BEST), tol=0.03, at=[[0.5] * 12, [-2] * 12])
    exact = BEST_Y0 + math.exp(-0.1) * np.array([0.5, -2])
    assert (abs(run.Y0_at - exact) <= run.Y0_at_error_estimate).all()


@pytest.mark.parametrize("settings", [{"tol": 0.02}, {"scheme": "AMB", "r": 1, "n": 8, "samples": 4000}])
def test_a_stored_run_is_evaluated_and_simulated(settings, tmp_path):
    run = bsdelab.solve(Problem(**BEST), keep="all", **settings)
    run.to_netcdf(tmp_path / "run.nc")
    found = bsdelab.evaluate(bsdelab.open_run(tmp_path / "run.nc"), 0.5, [[0.3] * 12])
    exact = math.exp(-0.05) * (0.3 + math.sqrt(0.5) * mean_at_greatest(np.positive))
    assert abs(found.y - exact) <= found.y_interpolation_error < 0.5
    with pytest.warns(BsdeWarning):
        assert np.isnan(bsdelab.evaluate(run, 0.5, [[40.0] * 12]).y).all()
    drawn = bsdelab.paths(run, 20)
    np.testing.assert_allclose(drawn.Y.isel(t=-1), drawn.X.isel(t=-1).max("component"))
    with pytest.raises(InputError, match="regression has evaluate and paths"):
        bsdelab.plot(run)


def test_a_stored_run_with_vector_parameters():
    w, sigma = np.linspace(0, 1, 12), np.linspace(0.5, 1.5, 12)
    keys = {"parameters": {"w": w, "sigma": sigma}, "diffusion": "sigma", "terminal": "max(sum(w*x), 0)"}
    run = bsdelab.solve(Problem(**BEST | keys), tol=0.02, keep="all", expectations="regression")
    at_the_money = np.linalg.norm(w * sigma) / math.sqrt(2 * math.pi)
    assert_right(run, math.exp(-0.1) * at_the_money)
    found = bsdelab.evaluate(run, 0.5, [[0] * 12])
    assert found.y.item() == pytest.approx(math.exp(-0.05) * math.sqrt(0.5) * at_the_money, rel=0.1)


@pytest.mark.parametrize(("scheme", "r"), [("AMB", 2), ("PC", 1), ("rk4", None), ("zhao-fu-zhou", 2)])
def test_a_named_scheme_is_that_of_the_grid_but_for_its_noise(scheme, r):
    on_paths, on_grid = (bsdelab.solve("cubic", scheme, r=r, n=4, samples=count) for count in (2000, None))
    assert abs(on_paths.Y0 - on_grid.Y0) <= on_paths.Y0_space_error < 0.01
    assert 0 < 3 * on_paths.Y0_standard_error <= on_paths.Y0_space_error


def test_a_named_scheme_with_dates():
    run = bsdelab.solve("bermudan-max-call-5d", "implicit-euler", n=9, samples=4000, diagnostics=False)
    assert float(run.Y0) == pytest.approx(26.156, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        ({"events": [{"at": 0.5, "x": ["0"] * 12}]}, {"tol": 0.1}, "events: .*only events that act on Y"),
        ({"diffusion": "1 + y^2"}, {"tol": 0.1}, "diffusion: .*no y or z in the diffusion"),
        ({"drift": "y", "correlation": 0.5}, {"tol": 0.1}, "drift: .*no correlation"),
        ({}, {"tol": 0.1, "samples": 1000}, "tol: chooses samples"),
        ({}, {"scheme": "heun", "n": 4, "samples": 10}, "samples: .*500"),
        ({}, {"scheme": "heun", "n": 4, "samples": 1000, "K": 5}, "K: regression draws normal"),
        ({}, {"scheme": "heun", "n": 4, "samples": 1000, "psi": 1}, "psi: regression takes Z"),
        ({}, {"scheme": "heun", "n": 4, "samples": 1000, "expectations": "trains"}, "samples: is for"),
        ({}, {"scheme": "heun", "n": 4, "samples": 10**7}, "max_memory"),
        ({}, {"tol": 0.1, "expectations": "regression", "max_memory": 1000}, "max_memory: 1,000 bytes"),
        ({}, {"tol": 0.1, "seed": -1}, "seed"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(keys, settings, message):
    with pytest.raises(InputError, match=message):
        bsdelab.solve(Problem(**BEST | keys), **settings)


def test_steps_of_x_have_weak_order_two():
    """By Gauss–Hermite nodes in place of paths, on dX = (1 - X) dt + √(1 + X²/4) dW."""
    problem = Problem(T=1, x0=2, drift="1 - x", diffusion="sqrt(1 + x^2/4)", driver=0, terminal="x")
    spec, functions = parts_of(problem)
    with np.errstate(all="ignore"):
        forward = Forward(equation_for(spec, Origin(), functions))
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)

    def local_error(h):
        x = forward.advanced(0, h, np.full((1, 20), 2.0), math.sqrt(h) * nodes[None])[0]
        # E X² solves m' = 2 E X + 1 - 7m/4, with E X = 1 + exp(-t).
        exact = 12 / 7 + 8 / 3 * math.exp(-h) + (4 - 12 / 7 - 8 / 3) * math.exp(-7 * h / 4)
        return weights @ x**2 / weights.sum() - exact

    assert math.log2(local_error(0.02) / local_error(0.01)) == pytest.approx(3, abs=0.1)


def test_weighted_paths_are_brownian():
    mixture = Mixture.of(np.array([[2.0, 0], [0, 0]]), np.array([1, 0.5]), np.ones(2))
    drawn, weights = increments(mixture, (2, 200_000), [0.5, 1.5], np.random.default_rng(0))
    both = np.vstack(list(drawn))
    np.testing.assert_allclose(both * weights @ both.T / 200_000, np.diag([0.5, 0.5, 1.5, 1.5]), atol=0.04)


def test_sparse_least_squares_drop_most_of_the_noise():
    generator = np.random.default_rng(0)
    columns = np.vstack([np.ones(500), generator.standard_normal((100, 500))])
    true = np.append([3, 1, -2], np.zeros(98))
    values, fit = true @ columns + generator.standard_normal(500), LeastSquares(columns)
    np.testing.assert_allclose(
        fit.coefficients(values), np.linalg.lstsq(columns.T, values, rcond=None)[0], atol=1e-4
    )
    plain, sparse = (
        np.sum((each(values) - true) ** 2) for each in (fit.coefficients, fit.sparse_coefficients)
    )
    assert sparse < plain / 2
