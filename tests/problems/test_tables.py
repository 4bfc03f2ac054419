"""Tables as functions in formulas: their values, their derivatives, their knots, and solves with them."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.stats import norm

import bsdelab
from bsdelab import BsdeWarning, InputError, Problem
from bsdelab.problems import breaks
from bsdelab.runs.api import recompute

TIMES, STATES = np.array([0, 0.2, 0.45, 0.7, 1.5]), np.array([-2, -0.5, 0.1, 1, 2.5, 3])
VALUES = np.random.default_rng(0).uniform(0.1, 0.4, (5, 6))
CURVE = {"axes": [TIMES], "values": VALUES[:, 0]}


def driver_of(formula, **tables):
    return Problem(T=1, x0=0, driver=formula, terminal=0, tables=tables)._equation.driver


@pytest.mark.parametrize(("interpolation", "degree"), [("linear", 1), ("cubic", 3)])
def test_a_surface_and_its_slopes_are_those_of_fitpack(interpolation, degree):
    field = driver_of(
        "f(t, x)", f={"axes": [TIMES, STATES], "values": VALUES, "interpolation": interpolation}
    )
    spline = RectBivariateSpline(TIMES, STATES, VALUES, kx=degree, ky=degree)
    t, x = np.random.default_rng(1).uniform([-0.5, -3], [2, 4], (200, 2)).T
    within, is_inside, h = (t.clip(0, 1.5), x.clip(-2, 3)), (x > -2) & (x < 3), 1e-6
    assert field(t, [x]) == pytest.approx(spline.ev(*within), abs=1e-13)
    assert field(0.3, [x]) == pytest.approx(spline.ev(0.3, within[1]), abs=1e-13)
    slope = (spline.ev(within[0], x + h) - spline.ev(within[0], x - h)) / (2 * h)
    assert field.derivative("x1")(t, [x]) == pytest.approx(slope * is_inside, abs=1e-8)


def test_a_constant_value_holds_from_its_knot_on():
    field = driver_of("f(x) + f(0.45)", f=CURVE | {"interpolation": "constant"})
    x = np.array([-1, 0.2 - 1e-12, 0.2, 1.5, 9, np.nan])
    assert field(0.0, [x]) == pytest.approx([*VALUES[[0, 0, 1, 4, 4], 0] + VALUES[2, 0], np.nan], nan_ok=True)


def test_the_knots_are_breaks():
    found = breaks.of_formulas([driver_of("f(1 - t)*y", f=CURVE)], 1.0)
    assert breaks.merged([], found, 1.0) == pytest.approx([0.3, 0.55, 0.8], abs=1e-14)


@pytest.mark.parametrize("interpolation", ["constant", "linear", "cubic"])
def test_a_put_under_curves_is_that_of_black_and_scholes(interpolation, tmp_path):
    curve = {
        "constant": lambda t: VALUES[TIMES.searchsorted(t) - 1, 0],
        "linear": lambda t: np.interp(t, TIMES, VALUES[:, 0]),
        "cubic": CubicSpline(TIMES, VALUES[:, 0]),
    }[interpolation]
    rate, variance = (quad(lambda t, p=p: curve(t) ** p, 0, 0.7, points=TIMES[1:3])[0] for p in (1, 2))
    d1 = (rate / 5 + variance / 2) / math.sqrt(variance)
    put = math.exp(-rate / 5) * norm.cdf(math.sqrt(variance) - d1) - norm.cdf(-d1)
    formulas = {"drift": "f(t)/5*x", "diffusion": "f(t)*x", "driver": "-f(t)/5*y", "terminal": "pos(1 - x)"}
    problem = Problem(T=0.7, x0=1, tables={"f": CURVE | {"interpolation": interpolation}}, **formulas)
    run = bsdelab.solve(problem, tol=1e-6)
    assert run.status == "ok" and abs(run.Y0 - put) <= run.Y0_error_estimate
    if interpolation == "constant":
        run.to_netcdf(tmp_path / "run.nc")
        assert recompute(bsdelab.open_run(tmp_path / "run.nc")).Y0 == run.Y0


@pytest.mark.parametrize("interpolation", ["constant", "linear"])
def test_the_knots_of_a_source_are_averaged(interpolation):
    """Y0 is the integral of the source against the time that W spends at each x."""
    knots, values = [-1, -0.3, 0.7], [0, 1, 3]

    def weighted(x):
        f = np.interp(x, knots, values) if interpolation == "linear" else (x > -0.3) + 2 * (x > 0.7)
        return f * 2 * (norm.pdf(x) - abs(x) * norm.sf(abs(x)))

    table = {"axes": [knots], "values": values, "interpolation": interpolation}
    problem = Problem(T=1, x0=0, terminal=0, driver="f(x)", tables={"f": table})
    run, switched = bsdelab.solve(problem, tol=1e-4), problem._equation.driver.with_switches_as_inputs(True)
    assert abs(run.Y0 - quad(weighted, -1, 9, points=[-0.3, 0, 0.7])[0]) <= run.Y0_error_estimate <= 1e-4
    assert len(switched.jumps) + len(switched.kinks) >= 2


def test_a_table_reads_each_of_many_coordinates():
    table = {"axes": [[-50, 50]], "values": [-100, 100]}
    problem = Problem(T=1, x0=1, dimension=12, driver="f(t)", terminal="mean(f(x))", tables={"f": table})
    run = bsdelab.solve(problem, tol=0.02, expectations="regression", keep="all")
    assert float(run.Y0) == pytest.approx(3, abs=0.02)
    assert float(bsdelab.evaluate(run, 0.5, np.ones(12)).y) == pytest.approx(2.75, abs=0.1)


@pytest.mark.parametrize(
    ("name", "driver", "message"),
    [
        ("rate", "rate*y", r"the table rate takes one argument, as in rate\(t\)"),
        ("rate", "rate(t, x)", "the table rate takes one argument"),
        ("rate", "rates(t)", "Did you mean 'rate'"),
        ("exp", "exp(t)", "tables.exp: 'exp' has a meaning already"),
        ("x", "x(t)", "tables.x: 'x' has a meaning already"),
    ],
)
def test_a_misused_name_is_refused(name, driver, message):
    with pytest.raises(InputError, match=message):
        driver_of(driver, **{name: CURVE})


@pytest.mark.parametrize(
    ("driver", "message"), [("0", "no formula uses 'f'"), ("f(t, x)", "rows for its columns")]
)
def test_a_table_that_has_no_effect_is_warned_of(driver, message):
    turned = {"axes": [[80, 120], [0, 1]], "values": [[1, 2], [3, 4]]}
    with pytest.warns(BsdeWarning, match=message):
        bsdelab.solve(Problem(T=1, x0=100, driver=driver, terminal=0, tables={"f": turned}), "heun", n=2)


def test_the_unknowns_of_a_system_and_a_date_read_tables():
    system = {"a": {"driver": "f(t)"}, "b": {"driver": "f(a)", "events": [{"at": "f(1)/4", "y": "y + 1"}]}}
    problem = Problem(T=1, x0=0, terminal=0, system=system, tables={"f": {"axes": [0, 5], "values": [0, 10]}})
    assert bsdelab.solve(problem, tol=1e-6).Y0.values == pytest.approx([1, 4 / 3 + 1], abs=1e-6)


def test_a_table_may_have_another_name_of_a_reduction():
    tables = {"product": {"axes": [[0, 1]], "values": [5, 7]}}
    problem = Problem(T=1, x0=0, dimension=1, driver=0, terminal="product(x)", tables=tables)
    assert problem._equation.terminal(1.0, np.array([[0.5]])) == pytest.approx([6])
