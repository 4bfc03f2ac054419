"""Jumps by regression, against Merton's series and closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import norm, poisson

import bsdelab
from bsdelab import InputError, Problem

LOGNORMAL = {"size": "x*(exp(J) - 1)", "density": "norm.pdf((J + 0.1)/0.15)/0.15"}
CRASH = {"size": "-0.9*x", "rate": 1e-5}


def basket(d, jumps, strike=100, **keys):
    """A put on the geometric mean, which has the drift 0 and the volatility 0.2."""
    data = {"T": 1, "dimension": d, "x0": 100, "drift": f"{0.02 * (d - 1)}*x", "driver": 0, "jumps": jumps}
    data |= {"diffusion": f"{0.2 * d**0.5}*x", "terminal": f"max({strike} - exp(mean(log(x))), 0)"}
    return Problem(**data | keys)


def merton(rate, mean, deviation, strike=100, spot=100):
    k = np.arange(200)
    growth = mean + deviation**2 / 2
    forward, spread = spot * np.exp(k * growth - rate * np.expm1(growth)), np.sqrt(0.04 + k * deviation**2)
    moneyness = np.log(strike / forward) / spread
    puts = strike * norm.cdf(moneyness + spread / 2) - forward * norm.cdf(moneyness - spread / 2)
    return poisson.pmf(k, rate) @ puts


def assert_right(run, exact):
    assert run.status == "ok"
    assert (abs(run.Y0 - exact) <= run.Y0_error_estimate).all()


@pytest.mark.parametrize("d", [2, 12])
def test_a_basket_and_its_z_follow_mertons_series(d):
    run = bsdelab.solve(basket(d, LOGNORMAL), tol=0.2)
    assert_right(run, merton(1, -0.1, 0.15))
    delta = (merton(1, -0.1, 0.15, spot=100.01) - merton(1, -0.1, 0.15, spot=99.99)) / 0.02
    assert np.linalg.norm(run.Z0 - 20 * delta / d**0.5) <= run.Z0_error_estimate < 3
    # The payoff itself has a standard deviation of 13.
    assert run.Y0_standard_error * run.grid_points.prod() ** 0.5 < 4


def test_a_rare_crash_is_priced_to_a_share_of_its_own_value():
    exact = merton(1e-5, math.log(0.1), 0, strike=25)
    assert_right(bsdelab.solve(basket(3, CRASH, strike=25), tol=0.1 * exact), exact)


def test_the_estimate_holds_what_a_nonlinear_driver_does_after_a_rare_crash():
    """Y is 20 from the crash on, less what -y²/20 takes. The drift undoes the compensator."""
    terminal = "20*(mean(x) < -5)"
    keys = {"drift": -1e-3, "diffusion": 0.1, "driver": "-y^2/20", "terminal": terminal}
    problem = Problem(T=1, dimension=3, x0=0, jumps={"size": -10, "rate": 1e-4}, **keys)
    assert_right(bsdelab.solve(problem, tol=3e-4), 1e-4 * 20 * math.log(2))


def test_a_named_scheme_meets_a_rare_crash():
    run = bsdelab.solve(basket(3, CRASH, strike=25), "AMB", r=1, n=3, samples=2000, diagnostics=False)
    assert pytest.approx(merton(1e-5, math.log(0.1), 0, strike=25), rel=0.2) == run.Y0


def test_the_estimate_holds_the_bias_of_a_rate_that_the_jumps_excite():
    """Each coordinate is a birth process of Yule's, whose mean is e and whose variance is e² - e."""
    jumps = {"size": [1, 1], "rate": "x1"}
    problem = Problem(T=1, x0=[1, 1], drift="x", diffusion=0, driver=0, terminal="x1*x2", jumps=jumps)
    assert_right(bsdelab.solve(problem, tol=0.5), 2 * math.e**2 - math.e)


def test_a_size_that_mixes_x_and_the_mark_is_compensated():
    jumps = {"size": "exp(J + log(x)) - x", "rate": "2*t", "density": "norm.pdf((J + 0.1)/0.1)/0.1"}
    problem = Problem(T=1, dimension=9, x0=1, diffusion="0.2*x", driver=0, terminal="mean(x^2)", jumps=jumps)
    assert_right(
        bsdelab.solve(problem, tol=5e-3), math.exp(0.04 + math.exp(-0.18) - 2 * math.exp(-0.095) + 1)
    )


def test_a_jump_may_take_a_geometric_coordinate_below_zero():
    jumps = {"size": -2, "rate": 0.5}
    problem = Problem(T=1, dimension=3, x0=1, diffusion="0.2*x", driver=0, terminal="mean(x^2)", jumps=jumps)
    assert_right(bsdelab.solve(problem, tol=0.1), math.exp(0.04) + 2 * math.expm1(0.04) / 0.04)


def test_a_system_has_the_jumps_in_each_unknown():
    system = {"a": {"driver": 0, "terminal": "mean(x^2)"}, "b": {"driver": "a", "terminal": 0}}
    problem = Problem(T=1, dimension=3, x0=0, diffusion=0.3, system=system, jumps={"size": 4, "rate": 0.01})
    assert_right(bsdelab.solve(problem, tol=0.02), np.array([0.25, 0.25]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"jumps": LOGNORMAL | {"density": "exp(-9*abs(J))/abs(J)"}}, "only jumps of finite activity"),
        ({"driver": "integral(U^2)"}, "need regression, which takes no integral"),
        ({"jumps": {"size": "-x"}, "terminal": "(x1 > 0)"}, "comparison whose sides are equal"),
        ({"jumps": {"size": [-200, -200]}, "diffusion": "sqrt(x)"}, "beyond the wall"),
        ({"jumps": CRASH | {"rate": "x1 - 90"}}, "is negative"),
        ({"jumps": {"size": "1e-3*x", "rate": 1e6}}, "Write so many as a diffusion"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        bsdelab.solve(basket(2, **{"jumps": LOGNORMAL, "terminal": "x1 + x2"} | keys), tol=1)


def test_every_coordinate_of_a_size_needs_a_mean():
    jumps = {"size": ["tanh(J)", "J", 0], "density": "1/(1 + J^2)"}
    with pytest.raises(bsdelab.InputError, match="or another coordinate's size has no mean"):
        bsdelab.Problem(T=1, x0=[0, 0, 0], driver=0, terminal="cos(x1 + x2)", jumps=jumps)
