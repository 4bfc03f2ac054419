"""Obstacles, barriers, events and coupling against values from elsewhere, and read back from their runs."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import bsdelab
from benchmarks.accuracy.conditions import cases, obstacles
from benchmarks.accuracy.runner import Verdict, solve_one
from bsdelab import Problem

MARKET = {"T": 1, "x0": 100, "drift": "0.05*x", "diffusion": "0.2*x", "driver": "-0.05*y"}
PUT = "max(100 - x, 0)"
COUPLED = {
    "coupled": "coupled",
    # With u = 2 + sin(x + t), the driver takes back u_t and the term of second order.
    "noise proportional to y": Problem(
        T=1, x0=0.3, diffusion="y/3", driver="-cos(x + t) + y^2*sin(x + t)/18", solution="2 + sin(x + t)"
    ),
    "Burgers, through the drift": Problem(T=1, x0=0.3, drift="y", driver=0, solution="tanh(x)"),
    "u_xx in the driver": Problem(T=1, x0=0.3, driver="u_xx/4 + u_x", solution="exp(3*(t - 1)/4)*sin(x - t)"),
}


def lattice(steps, exercises, dividend=0.0):
    """A put on MARKET, by explicit differences on a fine grid in log x. The dividend is paid at T/2."""
    dx = 0.2 * math.sqrt(3 / steps)
    x = 100 * np.exp(dx * np.arange(-round(1.6 / dx), round(1.6 / dx) + 1))
    tilt, payoff = 0.03 / steps / (2 * dx), np.maximum(100 - x, 0)
    y = payoff + (x == 100) * 100 * dx / 12
    for i in range(steps - 1, -1, -1):
        y[1:-1] = math.exp(-0.05 / steps) * np.convolve(y, [1 / 6 + tilt, 2 / 3, 1 / 6 - tilt], "valid")
        y = np.interp(x - dividend, x, y) if 2 * i == steps else y
        y = np.maximum(y, payoff) if exercises(i) else y
    return y[len(x) // 2]


@pytest.mark.parametrize("name", cases.names(seed=3)[::4])
def test_a_sample_of_drawn_equations(name):
    result = solve_one(cases.drawn(name), "tol")
    assert result.verdict is Verdict.OK, result


@pytest.mark.parametrize("market", [(1, 0.03, 0, 0.15), (3, 0.08, 0.02, 0.2), (0.2, 0.02, 0.06, 0.5)])
def test_the_american_reference_has_settled(market, monkeypatch):
    coarse = obstacles.american_put(*market)(100)
    monkeypatch.setattr(obstacles, "DEGREE", 2 * obstacles.DEGREE)
    monkeypatch.setattr(obstacles, "NODES", 2 * obstacles.NODES)
    assert abs(obstacles.american_put(*market)(100) - coarse) < obstacles.UNCERTAINTY


def test_an_american_put_with_a_cash_dividend():
    events = [{"at": 0.5, "x": "max(x - 4, 0)"}]
    run = bsdelab.solve(Problem(**MARKET, terminal=PUT, obstacle=PUT, events=events), tol=1e-4)
    assert run.status == "ok"
    assert float(run.Y0) == pytest.approx(lattice(20_000, lambda i: True, dividend=4), abs=5e-4)


def test_a_put_with_a_date_on_every_trading_day():
    events = [{"at": [k / 252 for k in range(1, 252)], "y": "max(y, 100 - x)"}]
    run = bsdelab.solve(Problem(**MARKET, terminal=PUT, events=events), tol=1e-4)
    assert run.status == "ok"
    assert float(run.Y0) == pytest.approx(lattice(252 * 160, lambda i: i % 160 == 0), abs=2e-4)


def test_events_on_one_date_happen_in_the_order_listed():
    jump, coupon = {"at": 0.5, "x": "x + 1"}, {"at": 0.5, "y": "y + x"}
    for events, value in (([jump, coupon], 2), ([coupon, jump], 1)):
        run = bsdelab.solve(Problem(T=1, x0=0, driver=0, terminal="x", events=events), tol=1e-6)
        assert float(run.Y0) == pytest.approx(value, abs=1e-6)


def test_the_steps_of_a_named_scheme_land_on_each_date():
    problem = Problem(T=1, x0=0, driver="-y", terminal="cos(x)", events=[{"at": [0.3, 0.77], "y": "2*y"}])
    run = bsdelab.solve(problem, "AMB", r=2, n=64, keep="all")
    assert all(np.abs(run.t - date).min() < 1e-12 for date in (0.3, 0.77))
    assert float(run.Y0) == pytest.approx(4 * math.exp(-1.5), abs=1e-6)


@pytest.mark.parametrize("name", COUPLED)
def test_a_coupled_equation_meets_a_tight_tolerance(name):
    run = bsdelab.solve(COUPLED[name], tol=1e-8)
    assert run.status == "ok" and run.Y0_error <= 2 * run.Y0_error_estimate and run.Z0_error <= 1e-8


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize("name", COUPLED)
def test_a_coupled_equation_keeps_the_order(name, r):
    coarse, fine = (bsdelab.solve(COUPLED[name], "AMB", r=r, n=n) for n in (128, 256))
    assert math.log2((coarse.E_Y + coarse.E_Z) / (fine.E_Y + fine.E_Z)) / 2 == pytest.approx(r + 1, abs=0.3)


@pytest.fixture(scope="module")
def american():
    problem = Problem(**MARKET, terminal=PUT, obstacle=PUT)
    return bsdelab.solve(problem, tol=1e-4, at=[70, 90, 120], keep="all")


def test_an_american_put_from_other_starting_points(american):
    value = obstacles.american_put(1, 0.05, 0, 0.2)
    np.testing.assert_allclose(american.Y0_at, [value(x) for x in (70, 90, 120)], atol=1e-4)


def test_an_american_puts_delta_and_gamma(american):
    value, x = np.vectorize(obstacles.american_put(0.6, 0.05, 0, 0.2)), np.array([70.0, 92, 100, 115])
    lower, middle, upper = value(x - 0.05), value(x), value(x + 0.05)
    found = bsdelab.evaluate(american, 0.4, x)
    np.testing.assert_allclose(found.y, middle, atol=2e-4)
    np.testing.assert_allclose(found.u_x, (upper - lower) / 0.1, atol=2e-4)
    np.testing.assert_allclose(found.u_xx, (upper - 2 * middle + lower) / 0.05**2, atol=2e-4)


def test_the_exercise_boundary_and_the_push(american):
    value, edge = obstacles.american_put(1, 0.05, 0, 0.2), float(american.exercise_boundary[0, 0])
    assert value(edge - 0.2) == 100 - (edge - 0.2) and value(edge + 0.2) > 100 - (edge + 0.2)
    now = american.isel(t=len(american.t) // 2)
    # Where the put is exercised, the push is the interest on the strike.
    np.testing.assert_allclose(now.push[(now.x > 55) & (now.x < 75)], 5, rtol=0.02)
    assert float(np.abs(now.push[now.x > 100]).max()) == 0


@pytest.mark.filterwarnings("ignore:.*does not resolve Z at")
def test_paths_of_an_american_put_stay_above_the_obstacle(american):
    drawn = bsdelab.paths(american, 200, seed=1, t=np.linspace(0, 0.95, 20))
    # Only next to the exercise boundary.
    assert drawn.Z.isnull().mean() < 0.005
    assert (np.maximum(100 - drawn.X, 0) - 1e-9 <= drawn.Y).all() and (drawn.Y == 100 - drawn.X).any()


def test_a_stopped_process_is_read_back():
    """u is the chance that W has not reached 1 by T."""
    problem = Problem(T=1, x0=0, driver=0, terminal=1, domain=["-inf", 1], boundary=0)
    run, x = bsdelab.solve(problem, tol=1e-6, at=[0.9], keep="all"), np.array([-1, 0.2, 0.97])
    assert run.Y0_at.item() == pytest.approx(2 * ndtr(0.1) - 1, abs=1e-6)
    np.testing.assert_allclose(bsdelab.evaluate(run, 0.36, x).y, 2 * ndtr((1 - x) / 0.8) - 1, atol=1e-5)
    drawn = bsdelab.paths(run, 4000, seed=1, t=[0, 0.5, 1])
    assert float(drawn.X.max()) == 1
    np.testing.assert_allclose(drawn.Y.mean("path"), 2 * ndtr(1) - 1, atol=0.025)


def test_events_are_read_back():
    problem = Problem(T=1, x0=0, driver=0, terminal="x^2", events=[{"at": 0.5, "x": "x + 2"}])
    run = bsdelab.solve(problem, tol=1e-6, keep="all")
    found = bsdelab.evaluate(run, [0.25, 0.75], [0.5, 2.5])
    np.testing.assert_allclose(found.y, [2.5**2 + 0.75, 2.5**2 + 0.25], atol=1e-5)
    means = bsdelab.paths(run, 2000, seed=1, t=[0, 0.4, 0.6]).X.mean("path")
    np.testing.assert_allclose(means, [0, 0, 2], atol=0.06)


def test_a_coupled_equation_is_read_back():
    run, x = bsdelab.solve(COUPLED["noise proportional to y"], tol=1e-6, keep="all"), np.array([-0.4, 0.9])
    found = bsdelab.evaluate(run, 0.5, x)
    np.testing.assert_allclose(found.u_x, np.cos(x + 0.5), atol=1e-5)
    np.testing.assert_allclose(found.z, np.cos(x + 0.5) * (2 + np.sin(x + 0.5)) / 3, atol=1e-5)
    drawn = bsdelab.paths(run, 100, seed=1)
    np.testing.assert_allclose(drawn.Y, (2 + np.sin(drawn.X + drawn.t)).transpose(*drawn.Y.dims), atol=1e-5)


@pytest.mark.parametrize("name", ["american-put", "up-and-out-call", "bermudan-put", "coupled"])
def test_each_is_drawn_through_its_own_value(name):
    run = bsdelab.solve(name, tol=1e-3, keep="all")
    x0 = 1 if name == "coupled" else 100
    curves = [line.get_data() for line in bsdelab.plot(run).axes[0].lines if len(line.get_xdata()) > 20]
    assert min(abs(np.interp(x0, *curve) - float(run.Y0)) for curve in curves) < 0.01
