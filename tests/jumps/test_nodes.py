"""Jumps on the grid, the elements and the differences, against values that were found without them."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

import bsdelab
from benchmarks.accuracy import cases, levy
from benchmarks.accuracy.family import lognormal_call
from bsdelab.expectations import table
from bsdelab.expectations.jumps.reach import landings
from bsdelab.expectations.method import Goal
from bsdelab.problems.problem import equation_of
from bsdelab.stepping.periods import periods_of

KNOWN = {case.name: case for case in cases.from_file("jumps.json")}
MARKET = {"T": 1, "x0": 100, "diffusion": "0.2*x", "driver": 0, "terminal": "max(100 - x, 0)"}
PRICE_JUMP = "x*(exp(J) - 1)"


def assert_right(run, value, uncertainty=0.0):
    assert run.status == "ok"
    assert abs(float(run.Y0) - value) <= float(run.Y0_error_estimate) + uncertainty


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("merton-put", 1e-7),
        ("merton-american-put", 2e-3),
        ("kou-up-and-out-call", 1e-5),
        ("variance-gamma-bermudan-put", 1e-2),
        ("bates-put", 1e-3),
        ("ambiguous-crash-rate", 1e-5),
        ("jump-utility", 1e-8),
        ("cramer-lundberg-ruin", 1e-5),
        ("jump-to-zero-put", 1e-5),
    ],
)
def test_a_known_value(name, tol):
    case = KNOWN[name]
    assert_right(bsdelab.solve(case.load(), tol=tol), case.Y0, case.uncertainty)


# The last two show the third moment of the smallest jumps, and how smoothly those become a variance.
@pytest.mark.parametrize("name", ["single-jump-7-0", "merton-7-0", "kou-7-0", "cgmy-1-2", "cgmy-1-3"])
def test_a_fourier_price(name):
    case = levy.drawn(name)
    assert_right(bsdelab.solve(case.load(), tol=case.tol), case.Y0, case.uncertainty)


@pytest.mark.parametrize("expectations", ["grid", "differences"])
def test_a_rare_crash_is_all_of_a_far_put(expectations):
    rate, keys = 1e-6, {"terminal": "max(20 - x, 0)", "jumps": {"size": "-0.9*x", "rate": 1e-6}}
    counts = np.arange(4)
    puts = lognormal_call(100 * math.exp(0.9 * rate) * 0.1**counts, 0.2, 20, -1)
    run = bsdelab.solve(bsdelab.Problem(**MARKET | keys), tol=1e-7, expectations=expectations)
    assert_right(run, poisson.pmf(counts, rate) @ puts)


def test_a_size_that_depends_on_time():
    # The characteristic function of the jumps is an integral over t, here by Gauss's rule.
    shares, weights = np.polynomial.legendre.leggauss(20)
    exponent = 2 * weights / 2 @ np.expm1(-((0.2 * (1.5 + shares / 2)) ** 2) / 2)
    jumps = {"size": "(1 + t)*J", "rate": 2, "density": "norm.pdf(J/0.2)/0.2"}
    run = bsdelab.solve(bsdelab.Problem(T=1, x0=0, driver=0, terminal="cos(x)", jumps=jumps), tol=1e-5)
    assert_right(run, math.exp(exponent - 0.5))


@pytest.mark.parametrize(
    ("factor", "t", "variance"),
    [
        ("1 + 3*(t > 0.4302)*(t < 0.4307)", 0.4305, 0.04 * 16),
        ("1 + 3*exp(-((t - 0.23)/0.01)^2)*(J > 0)", 0.23, 0.04 * 8.5),
        ("1 + 3*exp(-((t - 0.23)/0.01)^2)*(J < 0)", 0.23, 0.04 * 8.5),
    ],
)
@np.errstate(all="ignore")
def test_a_brief_change_of_the_size_is_not_interpolated_away(factor, t, variance):
    # On x², the jumps' part of the generator is their variance in unit time.
    jumps = {"size": f"J*({factor})", "density": "norm.pdf(J/0.2)/0.2"}
    equation = equation_of(bsdelab.Problem(T=1, x0=0, driver=0, terminal="x^2", jumps=jumps))
    space = table.method_for(equation, table.DIFFERENCES).first(Goal(1e-3)).space()
    (x,) = space.points(t)
    drift, of_short_jumps = space.jumps.local(t)
    found = space.jumps.applied(t, x**2) + 2 * x * drift + of_short_jumps
    assert found[np.abs(x).argmin()] == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("marks", ["J > 0", "J < 0", "J > 2"])
@np.errstate(all="ignore")
def test_no_step_passes_over_a_brief_change_of_some_sizes(marks):
    jumps = {"size": f"J*(1 + exp(-((t - 0.43)/0.002)^2)*({marks}))", "density": "norm.pdf(J)"}
    equation = equation_of(bsdelab.Problem(T=1, x0=0, driver=0, terminal="x^2", jumps=jumps))
    (period,) = periods_of(table.method_for(equation, table.DIFFERENCES))
    # The eighths of T, from the end backwards.
    assert [k for k in range(8) if period.hides(3, k, 1e-3)] == [4]


def test_the_reach_sees_jumps_that_are_large_for_a_while():
    jumps = {"size": "J*(1e-3 + 10*(t > 0.1)*(t < 0.4))", "density": "norm.pdf(J)"}
    equation = equation_of(bsdelab.Problem(T=1, x0=0, driver=0, terminal="x^2", jumps=jumps))
    variance = sum((weights * sizes**2).sum() for _, sizes, weights in landings(equation, 0, np.zeros(1)))
    assert variance == pytest.approx(0.3 * 10.001**2 + 0.7e-6)


def test_a_barrier_under_coefficients_that_depend_on_time():
    # X is a martingale, so it keeps its mean if the boundary is read where a jump lands.
    keys = {"diffusion": "(0.2 + 0.1*t)*x", "terminal": "x", "domain": [80, 130], "boundary": "x"}
    jumps = {"size": PRICE_JUMP, "rate": "1 + t", "density": "norm.pdf((J + 0.1)/0.2)/0.2"}
    assert_right(bsdelab.solve(bsdelab.Problem(**MARKET | keys, jumps=jumps), tol=1e-4), 100)


def test_regimes_with_jumps_and_an_obstacle():
    case = KNOWN["merton-american-put"]
    system = {own: {"driver": f"-0.05*y + 2*({other} - y)"} for own, other in ("ab", "ba")}
    problem = {key: value for key, value in case.problem.items() if key != "driver"}
    run = bsdelab.solve(bsdelab.Problem(**problem, system=system), tol=1e-2)
    assert_right(run.sel(unknown="b"), case.Y0, case.uncertainty)


def test_the_order_with_an_integral_in_the_driver():
    coarse, fine = (bsdelab.solve("tempered-jumps", scheme="AMB", r=2, n=n).E_Y for n in (16, 32))
    assert math.log(coarse / fine, 4) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"jumps": {"size": "J", "density": "sin(J)*exp(-J^2)"}}, r"density.*is negative"),
        ({"jumps": {"size": "J", "density": "exp(-J^2)/abs(J)^3"}}, r"size.*square that is not integrable"),
        ({"jumps": {"size": "J", "density": "1/(1 + J^2)"}}, r"size.*has no mean"),
        ({"jumps": {"size": "sqrt(J)", "density": "norm.pdf(J)"}}, r"size.*is undefined at J = -"),
        ({"jumps": {"size": "J"}}, r"size.*needs a density"),
        ({"jumps": {"size": 1, "rate": "x - 100.5"}}, r"rate.*is negative"),
        ({"jumps": {"size": 1, "lambda": 2}}, "write rate"),
        (
            {"jumps": {"size": "J", "density": "exp(-abs(J))/J^2"}, "driver": "integral(abs(U))"},
            r"driver.*diverges",
        ),
        (
            {"jumps": {"size": "J", "density": "exp(-abs(J))"}, "driver": "integral(exp(2*J))"},
            r"driver.*diverges at the large jumps",
        ),
        ({"jumps": {"size": 1}, "driver": "U"}, "only inside integral"),
        ({"jumps": {"size": -150}, "diffusion": "sqrt(x)"}, r"size.*diffusion is undefined"),
        ({"jumps": {"size": "-x", "rate": 0.3}, "terminal": "(x > 0)"}, r"terminal.*sides are equal"),
        ({"jumps": {"size": 1}, "drift": 1, "diffusion": 0, "terminal": "(x > 102)"}, "sides are equal"),
    ],
)
def test_input_that_defines_no_process_is_refused(keys, message):
    with pytest.raises(bsdelab.InputError, match=message):
        bsdelab.solve(bsdelab.Problem(**MARKET | keys), tol=1e-2)


@pytest.mark.parametrize(
    "keys",
    [
        {"x0": 0, "size": "max(J, 0)"},
        {"x0": 0, "size": "max(J - x, 0)"},
        {"x0": 0, "size": "max(x + 1 - J, 0)"},
        {"x0": [0, 0], "size": ["max(J, 0)", "min(J, 0)"]},
    ],
)
def test_a_mark_that_does_not_move_the_first_coordinate_from_x0_is_kept(keys):
    jumps = {"size": keys["size"], "density": "norm.pdf(J)"}
    problem = bsdelab.Problem(T=1, x0=keys["x0"], driver=0, terminal=0, jumps=jumps)
    marks, weights = problem._equation.process.jumps[0].rule
    assert [weights @ marks**power for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-9)


def test_an_integral_counts_the_marks_that_do_not_move_x():
    jumps = {"size": "max(J, 0)", "density": "norm.pdf(J)"}
    problem = bsdelab.Problem(T=1, x0=0, driver="integral(J^2)", terminal="x", jumps=jumps)
    assert_right(bsdelab.solve(problem, tol=1e-2), 1)
