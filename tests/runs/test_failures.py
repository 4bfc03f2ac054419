"""Stiffness, divergence, and input that must be refused."""

import math
import tracemalloc

import numpy as np
import pytest
from experiments import check

import bsdelab
from bsdelab import BsdeWarning, InputError, Problem


@pytest.mark.parametrize(("scheme", "bound"), [("implicit-euler", 1e-4), ("crank-nicolson", 1e-5)])
def test_implicit_schemes_solve_the_stiff_problem(scheme, bound):
    assert math.sqrt(bsdelab.solve("stiff", scheme, n=16).E_Y) < bound


@pytest.mark.parametrize(
    "arguments", [{"scheme": "explicit-euler"}, {"scheme": "heun"}, {"scheme": "ABB", "r": 2}]
)
def test_explicit_schemes_diverge_on_it(arguments):
    with pytest.warns(BsdeWarning, match="diverged"):
        run = bsdelab.solve("stiff", n=16, **arguments)
    assert run.status == "diverged"
    assert np.isnan([run.Y0, run.Z0, run.E_Y, run.E_Z, run.Y0_error]).all()


@pytest.mark.parametrize("rate", [1e3, 1e6])
def test_bdf_starts_itself_on_a_stiff_problem(rate):
    run = bsdelab.solve("stiff", "BDF", r=3, n=32, start="computed", parameters={"lambda": rate})
    assert run.Y0_error < 1e-7


@pytest.mark.parametrize(
    ("driver", "f"),
    [
        ("-1000*y^3", lambda y: -1000 * y**3),
        ("-50*atan(20*y)", lambda y: -50 * math.atan(20 * y)),
        ("-40*max(y, 3*y - 0.1)", lambda y: -40 * max(y, 3 * y - 0.1)),
        ("-30*sqrt(y)", lambda y: -30 * math.sqrt(y)),
    ],
)
def test_the_implicit_equation_is_solved_to_round_off(driver, f):
    y = float(bsdelab.solve(Problem(T=0.125, x0=0, driver=driver, terminal=2), "implicit-euler", n=1).Y0)
    assert y - 0.125 * f(y) == pytest.approx(2, abs=1e-12)


def test_a_solution_that_blows_up_has_diverged():
    with pytest.warns(BsdeWarning, match="no solution"):
        assert (
            bsdelab.solve(Problem(T=2, x0=0, driver="y^2", terminal=1), "crank-nicolson", n=16).status
            == "diverged"
        )


def test_a_solution_that_only_grows_has_not():
    run = bsdelab.solve(Problem(T=1, x0=0, driver="12*y", terminal=1), "AMB", r=4, n=256)
    assert float(run.Y0) == pytest.approx(math.exp(12), rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": "log(x)"}, r"driver: 'log\(x\)' is undefined .* t = .*, x = -?\d"),
        ({"terminal": "sqrt(x)"}, r"terminal: 'sqrt\(x\)' is undefined .* t = 1, x = -"),
        ({"driver": "log(y - 2)"}, r"driver: 'log\(y - 2\)' is undefined .* y = "),
        ({"diffusion": "sqrt(x)", "drift": -1}, r"diffusion: 'sqrt\(x\)' is undefined"),
        ({"drift": "log(x)"}, r"drift: 'log\(x\)' is undefined"),
        ({"terminal": "1/(x - 0.123)"}, "pole"),
        ({"terminal": "exp(x^2)"}, "Y is infinite"),
    ],
)
def test_an_undefined_formula_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        bsdelab.solve(Problem(**{"T": 1, "x0": 1, "driver": 0, "terminal": "cos(x)"} | keys), "heun", n=8)


@pytest.mark.parametrize(
    "terminal",
    [
        "exp(120*x)*cos(x)/exp(120*x + 1e-300)",
        "cos(x)*sqrt(7.6 - x)*(7.6 - x)^-0.5",
        "cos(x)*exp(exp(1.2*x))/(1e-30 + exp(exp(1.2*x)))",
    ],
)
def test_trouble_far_out_in_the_tails_spoils_nothing(terminal):
    run = bsdelab.solve(Problem(T=1, x0=0, driver=0, terminal=terminal), "heun", n=4)
    assert float(run.Y0) == pytest.approx(math.exp(-0.5), abs=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"K": 4}, "K: must be odd"),
        ({"K": 33}, "K: 33 is above the limit"),
        ({"r": 4, "n": 3}, "n must be at least"),
        ({"n": None}, "needs a number of steps"),
        ({"scheme": "ABM"}, "unknown scheme 'ABM'. Did you mean"),
        ({"scheme": None}, "scheme: is needed with r"),
        ({"scheme": "BDF", "grading": 2}, "fixed coefficients"),
        ({"times": [0, 0.5, 0.9], "n": None}, "must end at T = 1"),
        ({"times": [0, 0.5, 0.4, 1], "n": None}, "increase strictly"),
        ({"tol": 1e-6}, "tol: chooses the scheme itself"),
        ({"problem": "logistik"}, "Did you mean 'logistic'"),
        ({"problem": "logistic-ou", "K": 11}, "Use K = inf"),
        ({"problem": "black-scholes-call", "K": 5}, "kink.*Use K = inf"),
        ({"problem": "hjb", "start": "exact"}, "need a solution"),
        ({"problem": "logistic-ou", "parameters": {"kapa": 2}}, "Did you mean 'kappa'"),
        ({"x0": [0, 0]}, "needs d = 1"),
        ({"T": -1}, "T: must be positive"),
        ({"grid": {"point": 9}}, "Did you mean 'points'"),
        ({"grid": {"points": [9, 9]}}, "one for each"),
        (
            {"problem": "logistic-3d", "max_memory": "5MB"},
            r"needs about [\d.]+ MB, above the limit of 5 MB. Raise",
        ),
    ],
)
@pytest.mark.parametrize("call", [bsdelab.solve, check])
def test_bad_arguments_are_refused(call, arguments, message):
    with pytest.raises(InputError, match=message):
        call(**{"problem": "logistic", "scheme": "AMB", "r": 2, "n": 8} | arguments)


def test_eight_dimensions_are_refused_with_the_estimate():
    problem = Problem(T=1, x0=[0] * 8, driver="-y", terminal="cos(x1 + x8)")
    with pytest.raises(InputError, match="GB, above the limit of 2"):
        bsdelab.solve(problem, "heun", n=4, expectations="grid")


@pytest.mark.parametrize(
    "arguments",
    [
        {"problem": "logistic-3d", "r": 4, "start": "computed", "grid": {"points": 25, "radius": 6}},
        {"problem": "logistic-3d", "r": 3, "K": 7, "grading": 2, "grid": {"points": 25, "radius": 6}},
        {"problem": "rotating-2d", "r": 3, "grid": {"points": 41, "radius": 6, "accuracy": 1e-6}},
    ],
)
def test_a_run_that_is_accepted_fits_in_its_limit(arguments):
    bsdelab.solve(scheme="AMB", n=6, **arguments)
    tracemalloc.start()
    bsdelab.solve(scheme="AMB", n=6, **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(InputError, match="max_memory"):
        check(scheme="AMB", n=6, max_memory=peak, **arguments)
    check(scheme="AMB", n=6, max_memory=3 * peak, **arguments)
