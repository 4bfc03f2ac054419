"""dY0 and u_t against closed forms and another solver, by each of the ways to find them."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import bsdelab
from bsdelab import BsdeWarning, InputError, Problem
from bsdelab.runs.api import recompute
from bsdelab.runs.files import read_summary

MARKET = {"T": 1, "x0": 100, "drift": "r*x", "diffusion": "sigma*x", "driver": "-r*y"}
NUMBERS = {"sigma": 0.2, "r": 0.05, "K": 100}
PUT = "max(K - x, 0)"
# Vega, rho and theta of the American put, by differences of QuantLib 1.44's QdFpAmericanEngine with its
# high-precision scheme.
AMERICAN = [37.48783, -30.21727, -2.23792]
# A price near its exercise boundary, and theta there.
BESIDE_BOUNDARY = (83, -0.35745)


def put(sigma, r, K, T=1.0, x0=100.0):
    d1 = (math.log(x0 / K) + (r + sigma**2 / 2) * T) / (sigma * math.sqrt(T))
    return K * math.exp(-r * T) * norm.cdf(sigma * math.sqrt(T) - d1) - x0 * norm.cdf(-d1)


def up_and_out_put(B, sigma, r, K, T=1.0, x0=100.0):
    """By the method of images, for a barrier above the strike."""
    return put(sigma, r, K, T, x0) - (B / x0) ** (2 * r / sigma**2 - 1) * put(sigma, r, K, T, B**2 / x0)


def slopes(price, numbers):
    def slope(name, h):
        moved = [price(**numbers | {name: numbers[name] + k * h}) for k in (-2, -1, 1, 2)]
        return np.dot(moved, [1, -8, 8, -1]) / (12 * h)

    return [slope(name, 3e-4 * value) for name, value in numbers.items()]


def assert_holds(run, true, share):
    """The estimates cover the errors, and are within this share of the values."""
    assert run.status == "ok"
    assert (abs(run.dY0 - true) <= run.dY0_error_estimate).all()
    assert (run.dY0_error_estimate <= share * np.abs(true)).all()


def assert_theta(run, true):
    greeks = bsdelab.evaluate(run, 0, 100)
    assert abs(greeks.u_t - true) <= greeks.u_t_interpolation_error <= 2e-2 * abs(true)


def test_a_european_put(tmp_path):
    numbers = NUMBERS | {"T": 1, "x0": 100}
    run = bsdelab.solve(Problem(**MARKET, terminal=PUT, parameters=NUMBERS), tol=1e-6, sensitivities=numbers)
    assert_holds(run, true := slopes(put, numbers), 1e-5)
    assert_theta(run, -true[3])
    run.to_netcdf(tmp_path / "run.nc")
    assert recompute(bsdelab.open_run(tmp_path / "run.nc")).dY0.identical(run.dY0)
    assert read_summary(tmp_path / "run.nc").values["dY0_sigma"] == run.dY0[0]


def test_a_barrier_that_moves():
    numbers = {"B": 115, **NUMBERS}
    problem = Problem(**MARKET, terminal=PUT, parameters=numbers, domain=["-inf", "B"], boundary=0)
    run = bsdelab.solve(problem, tol=1e-3, sensitivities="B, sigma, r")
    *true, _, in_T = slopes(up_and_out_put, numbers | {"T": 1})
    assert_holds(run, true, 1e-3)
    assert_theta(run, -in_T)


@pytest.mark.parametrize("expectations", ["grid", "differences"])
def test_an_american_put(expectations):
    problem = Problem(**MARKET, terminal=PUT, obstacle=PUT, parameters=NUMBERS)
    price = bsdelab.solve(problem, tol=3e-3, expectations=expectations)
    run = bsdelab.solve(problem, tol=3e-3, expectations=expectations, sensitivities=["sigma", "r"])
    assert_holds(run, AMERICAN[:2], 2e-2)
    assert_theta(run, AMERICAN[2])
    assert run.Y0 == price.Y0 and run.counted_work < 5 * price.counted_work
    # There it is exercised at once.
    assert float(bsdelab.evaluate(run, 0, 70).u_t) == pytest.approx(0, abs=1e-12)


def test_theta_beside_the_exercise_boundary():
    """The steps leave a layer in u_xx there. One level alone cannot give u_t, and must not seem to."""
    problem, (x, true) = Problem(**MARKET, terminal=PUT, obstacle=PUT, parameters=NUMBERS), BESIDE_BOUNDARY
    run = bsdelab.solve(problem, tol=1e-2, keep="all")
    found = bsdelab.evaluate(run, 0, x)
    assert abs(found.u_t - true) <= found.u_t_interpolation_error < 0.2
    with pytest.warns(BsdeWarning, match="does not resolve .*u_t"):
        assert np.isnan(bsdelab.evaluate(bsdelab.solve(problem, tol=1e-2), 0, x).u_t)


def test_a_jump_that_moves_gets_whole_solves():
    """Y0 is the time that W spends above p."""
    problem = Problem(T=1, x0=0, terminal=0, driver="x > p", parameters={"p": 0.5})
    true = -2 * (norm.pdf(0.5) - 0.5 * norm.sf(0.5))
    assert_holds(bsdelab.solve(problem, tol=1e-3, z_tol="inf", sensitivities="p"), [true], 0.05)


def test_a_brief_source_that_y0_has_no_need_to_resolve():
    driver = "cos(t) + p*exp(-((t - 0.3)/0.001)^2)"
    problem = Problem(T=1, x0=0, terminal=0, driver=driver, parameters={"p": 0})
    assert_holds(bsdelab.solve(problem, tol=1e-8, sensitivities="p"), [0.001 * math.sqrt(math.pi)], 0.05)


def test_a_limit_and_a_kink_in_the_number():
    numbers = {"rho": 1, "p": 0}
    problem = Problem(
        T=1, x0=[0, 0], driver="abs(p)", terminal="x1*x2", correlation="rho", parameters=numbers
    )
    run = bsdelab.solve(problem, tol=1e-3, sensitivities=["rho", "p"])
    (in_rho, in_p), errors = run.dY0.values, run.dY0_error_estimate.values
    assert abs(in_rho - 1) <= errors[0] < 0.1 and abs(in_p) + 1 <= errors[1]


def test_a_table_a_vector_and_the_unknowns_of_a_system():
    system = {"a": {"driver": "f(t)^2"}, "b": {"driver": "a*sum(w^2)"}}
    keys = {"tables": {"f": {"axes": [0, 1], "values": [1, 1]}}, "parameters": {"w": [3]}}
    run = bsdelab.solve(Problem(T=1, x0=0, terminal=0, system=system, **keys), sensitivities=["f", "w[1]"])
    assert run.dY0.dims == ("unknown", "parameter") and list(run.parameter) == ["f", "w[1]"]
    assert (abs(run.dY0 - [[2, 0], [9, 3]]) <= run.dY0_error_estimate).all()
    assert run.dY0_error_estimate.max() < 1e-4


def test_jumps():
    """E cos(X_T) = exp(-k T), from the characteristic function of compensated jumps of both signs."""
    jumps = [{"size": 1, "rate": "a"}, {"size": -1, "rate": "a"}]
    problem = Problem(T=1, x0=0, driver=0, terminal="cos(x)", jumps=jumps, parameters={"a": 0.5})
    run, k = bsdelab.solve(problem, tol=1e-5, keep="all", sensitivities="a"), 1.5 - math.cos(1)
    assert_holds(run, [-2 * (1 - math.cos(1)) * math.exp(-k)], 1e-3)
    found = bsdelab.evaluate(run, 0, 0)
    assert abs(found.u_t - k * math.exp(-k)) <= found.u_t_interpolation_error < 1e-3


def test_regression_shares_its_paths():
    """The geometric mean of independent prices is a price with a lower volatility and a dividend."""
    basket = Problem(**MARKET, dimension=4, terminal="max(K - prod(x)^0.25, 0)", parameters=NUMBERS)
    run = bsdelab.solve(basket, tol=0.05, expectations="regression", sensitivities="sigma")
    true = slopes(
        lambda sigma: put(sigma / 2, 0.05, 100, x0=100 * math.exp(-3 * sigma**2 / 8)), {"sigma": 0.2}
    )
    assert_holds(run, true, 0.05)


def test_numbers_far_larger_than_the_spread_of_x():
    """A step of one per cent would pass over all of the data. For a standard normal W, E[W g(W)] = 3^-1.5."""
    problem = Problem(T=1, x0=1000, driver=0, terminal="(x - K)*exp(-(x - K)^2)", parameters={"K": 1000})
    run = bsdelab.solve(problem, tol=0.02, expectations="regression", sensitivities=["x0", "K"])
    assert_holds(run, [3**-1.5, -(3**-1.5)], 0.5)


def test_a_scheme_has_its_own_slope_and_an_estimate_of_its_error():
    problem = Problem(T=1, x0=0, driver="-r*y", terminal=1, parameters={"r": 0.5})
    run = bsdelab.solve(problem, "implicit-euler", n=4, sensitivities="r")
    assert run.dY0.item() == pytest.approx(-(1.125**-5), rel=1e-8)
    assert run.dY0_error_estimate.item() == pytest.approx(math.exp(-0.5) - 1.125**-5, rel=1e-3)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("sigm", "Did you mean 'sigma'"),
        (["r", "r"], "names r twice"),
        ("r[1]", "r is one number"),
        ([0.2], "expected names"),
        ("K", "no formula uses 'K', and a Python function does not see it"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no formula uses")
def test_a_faulty_name_is_refused(names, message):
    with pytest.raises(InputError, match=f"^sensitivities: .*{message}"):
        bsdelab.solve(Problem(**MARKET, terminal=np.sqrt, parameters=NUMBERS), sensitivities=names)


def test_u_t_and_python_functions_on_dates():
    """u = x² + 1 - t after the date, and twice as much before it, but for the time that has passed."""
    problem = Problem(
        T=1,
        x0=0,
        driver=lambda t, x, y, z: 0 * y,
        terminal="x^2",
        events={"at": 0.5, "y": lambda t, x, y: 2 * y},
    )
    run, t = bsdelab.solve(problem, tol=1e-6, keep="all"), [0.1, 0.5 - 1e-9, 0.5, 0.8]
    found = bsdelab.evaluate(run, t, 1, problem=problem)
    assert found.y.values == pytest.approx([3.8, 3, 1.5, 1.2], abs=1e-6)
    assert found.u_t.values == pytest.approx([-2, -2, -1, -1], abs=1e-5)
    with pytest.warns(BsdeWarning, match=r"Python function of events\.0\.y, .*pass problem="):
        alone = bsdelab.evaluate(run, t, 1)
    assert alone.u_t.values == pytest.approx([-2, np.nan, -1, -1], abs=1e-5, nan_ok=True)


def test_a_study_has_columns_for_them():
    problem = Problem(T=1, x0=0, driver="-r*y", terminal="K", parameters={"r": 0.5, "K": 2})
    series = [{"sensitivities": ["r", "K"]}, {"sensitivities": "K", "T": 2}]
    found = bsdelab.study(problem, tol=1e-6, series=series, progress=False)
    true = np.array([[-2 * math.exp(-0.5), math.exp(-0.5)], [np.nan, math.exp(-1)]])
    assert found.values[["dY0_r", "dY0_K"]].to_numpy() == pytest.approx(true, abs=1e-5, nan_ok=True)
    assert found.runs.dY0.sel(parameter="K").values == pytest.approx(true[:, 1], abs=1e-5)
    assert r"$\partial Y_0/\partial$\,K & Error estimate" in found.to_latex()


@pytest.mark.parametrize(
    ("keys", "true"),
    [
        ({"terminal": "sin(x - K)"}, -math.exp(-0.5)),
        ({"terminal": "1000 + (x > K)"}, -((2 * math.pi) ** -0.5)),
        ({"driver": "sin(x - K)"}, 2 * math.exp(-0.5) - 2),
        ({"events": [{"at": 0.5, "y": "sin(x - K)"}]}, -math.exp(-0.25)),
        ({"terminal": 1, "domain": ["-inf", "K + 1"], "boundary": 0}, (2 / math.pi / math.e) ** 0.5),
    ],
    ids=["waves", "a jump above a constant", "a source", "an event", "a barrier"],
)
def test_no_step_passes_over_the_data(keys, true):
    problem = Problem(**{"T": 1, "x0": 1e6, "driver": 0, "terminal": 0, "parameters": {"K": 1e6}} | keys)
    assert_holds(bsdelab.solve(problem, tol=1e-4, sensitivities="K"), [true], 0.01)
