"""Equations on which runs can agree and still be wrong, each with a value from elsewhere."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import bsdelab
from benchmarks.accuracy.cases import drawn, from_file
from benchmarks.accuracy.runner import FAULTS, Verdict, solve_one, solve_sample
from bsdelab import BsdeWarning, Problem

CASES = {case.name: case for case in from_file()}
KINDS = {
    "information from beyond the grid": [
        "kpp-heaviside-T30",
        "indifference-otm-call-spread",
        "hj-reach-target",
    ],
    "a scale that the data do not show": ["ou-drift-dominated-call", "sabr-high-strike"],
    "fast growth in x": ["cameron-martin-positive"],
    "a driver that is singular at z = 0": ["consumption-crra-T1", "consumption-log-T1-guard"],
    "long steps blow up": ["lq-T3", "hjb-lambda10", "quadratic-cos-a20", "singular-source"],
    "a gap that is small by chance": ["fisher-periodic-nu5"],
    "stiffness": ["liquidation-penalty-1e3", "burgers-sine-x0.5"],
    "steps that are whole periods": ["seasonal-source-T12"],
}


@pytest.mark.parametrize("name", [name for names in KINDS.values() for name in names])
def test_it_is_solved_to_its_tolerance(name):
    result = solve_one(CASES[name], "tol")
    assert result.verdict is Verdict.OK, result


@pytest.mark.parametrize("name", ["consumption-1-43", "abs-z-1-180"])
def test_an_error_in_space_that_only_short_steps_bring_out(name):
    result = solve_one(drawn(name), "tol")
    assert result.verdict is Verdict.OK and result.ratio < 1, result


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("power", [0, 1])
def test_a_python_function_that_jumps_or_bends_in_time(power, seed):
    start, end = np.sort(np.random.default_rng(seed).uniform(0.05, 0.95, 2))

    def driver(t, x, y, z):
        return np.cos(t) + x**2 * (start < t < end) * (t - start) ** power

    run = bsdelab.solve(Problem(T=1, x0=0, driver=driver, terminal=0), tol=10.0 ** -(3 + seed))
    exact = math.sin(1) + quad(lambda t: t * (t - start) ** power, start, end)[0]
    assert run.status == "ok" and abs(run.Y0 - exact) <= run.Y0_error_estimate + 1e-12


@pytest.mark.parametrize("mode", ["tol", "default"])
@pytest.mark.parametrize("name", ["brief-1224-39", "brief-1224-134"])
def test_halved_steps_that_agree_by_chance_across_a_jump(name, mode):
    assert solve_one(drawn(name), mode).verdict is Verdict.OK


def test_a_sample_of_drawn_equations():
    results = solve_sample(seed=2, count=24, modes=["tol"])
    assert len(results) > 15 and [result for result in results if result.verdict in FAULTS] == []
    assert sum(result.verdict is Verdict.OK for result in results) >= 0.95 * len(results)


@pytest.mark.parametrize(("spot", "tolerance"), [(100, 1e-5), (1e7, 1), (1e-4, 1e-8)])
def test_the_default_tolerance_follows_the_answer(spot, tolerance):
    problem = Problem(T=10, x0=spot, diffusion="x", driver=0, terminal=f"max(x - {spot}, 0)")
    run = bsdelab.solve(problem)
    assert (run.status, float(run.tolerance), float(run.tolerance_sought)) == ("ok", tolerance, tolerance)
    assert abs(run.Y0 - spot * math.erf(math.sqrt(10 / 8))) <= tolerance


def test_a_front_that_comes_from_far_beyond_where_the_process_goes():
    """It starts 22 standard deviations away, and passes x0 at half time."""
    problem = Problem(T=1, x0=0, diffusion=0.05, driver="y*z*4.4/0.05", terminal="(1 + tanh(50*(x - 1.1)))/2")
    assert float(bsdelab.solve(problem, tol=0.05).Y0) == pytest.approx(1, abs=0.05)


def test_a_manufactured_source_that_grows_is_no_reason_to_widen():
    problem = Problem(
        T=0.7, x0=0.4, diffusion="0.5*x", driver="-y^2", solution="cos(x + t)", manufactured=True
    )
    run = bsdelab.solve(problem, tol=1e-6)
    assert run.status == "ok" and abs(run.Y0 - math.cos(0.4)) <= 2 * run.Y0_error_estimate


def test_a_solution_that_blows_up_is_not_ok():
    with pytest.warns(BsdeWarning, match="may blow up"):
        run = bsdelab.solve(Problem(T=2, x0=0, driver="y^2", terminal=1), tol=1e-4)
    assert run.status == "diverged" and np.isnan(run.Y0)


def test_what_did_not_settle_is_named():
    problem = Problem(T=1, x0=0, driver="z^2", terminal="(x > 0.3)")
    with pytest.warns(BsdeWarning, match="did not settle is the spacing. Raise max_memory"):
        run = bsdelab.solve(problem, tol=1e-7, max_memory="2MB")
    exact = math.log(1 + math.expm1(2) * math.erfc(0.3 / math.sqrt(2)) / 2) / 2
    assert run.status == "inaccurate" and abs(run.Y0 - exact) <= run.Y0_error_estimate


def test_a_process_that_flies_apart_gets_a_grid():
    with pytest.warns(BsdeWarning, match="unstable on this driver"):
        run = bsdelab.solve("logistic-ou", "AMB", r=1, n=8, parameters={"kappa": -2})
    assert run.status == "ok" and run.Y0_space_error < 1e-3 * run.Y0_error


@pytest.mark.parametrize("kappa", [-1.5, -2])
def test_ripples_from_long_steps_are_not_blamed_on_the_grid(kappa):
    run = bsdelab.solve("logistic-ou", tol=1e-6, parameters={"kappa": kappa})
    assert run.status == "ok" and run.Y0_error <= run.Y0_error_estimate and run.grid_points < 300


@pytest.mark.parametrize(("slope", "ends"), [(0, {}), (0.1, {}), (0, {"domain": [-9, 9], "boundary": 0.5})])
def test_short_waves_leave_their_square_behind(slope, ends):
    """Cole–Hopf: e^u solves the heat equation, and the waves give it the factor I_0(1)."""
    problem = Problem(T=1, x0=0, driver="z^2/2", terminal=f"cos(60*x) + {slope}*abs(x)", **ends)
    exact = math.log(np.i0(1) * math.exp(slope**2 / 2) * math.erfc(-slope / math.sqrt(2)))
    run = bsdelab.solve(problem, tol=1e-2)
    assert run.status == "ok" and abs(run.Y0 - exact) <= 2 * run.Y0_error_estimate + 1e-4


def test_an_unstable_scheme_keeps_its_value_and_warns():
    with pytest.warns(BsdeWarning, match="unstable on this driver"):
        run = bsdelab.solve("stiff", "AMB", r=2, n=64)
    assert run.status == "ok" and 0.01 < run.Y0_error < 0.04


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scheme", "r", "n"), [("BDF", 2, 64), ("AMB", 1, 64), ("AMB", 2, 512)])
def test_a_stable_one_does_not(scheme, r, n):
    assert bsdelab.solve("stiff", scheme, r=r, n=n).Y0_error < 1e-4


@pytest.mark.parametrize("settings", [{"tol": 1e-4}, {"scheme": "AMB", "r": 1, "n": 8}])
def test_a_kinked_terminal_condition_is_stored_as_it_is(settings):
    run = bsdelab.solve(Problem(T=1, x0=0, driver="-y", terminal="abs(x - 0.3)"), keep="all", **settings)
    np.testing.assert_array_equal(run.y[-1], np.abs(run.x - 0.3))


@pytest.mark.parametrize("r", [1, 2, 3])
def test_z_from_the_derivative_keeps_the_order(r):
    coarse, fine = (bsdelab.solve("logistic-ou", "AMB", r=r, n=n, psi=math.inf) for n in (64, 128))
    assert fine.expected_rate == r + 1
    assert math.log2((coarse.E_Y + coarse.E_Z) / (fine.E_Y + fine.E_Z)) / 2 == pytest.approx(r + 1, abs=0.3)


def test_a_put_just_outside_its_exercise_region_is_not_put_on_the_payoff():
    payoff = "max(100 - x, 0)"
    keys = {
        "drift": "0.05*x",
        "diffusion": "0.2*x",
        "driver": "-0.05*y",
        "terminal": payoff,
        "obstacle": payoff,
    }
    run = bsdelab.solve(bsdelab.Problem(T=1, x0=81.3, **keys), tol=1e-3)
    # A binomial tree of 40,000 steps has the premium 0.0034 over the payoff.
    assert abs(float(run.Y0) - 18.7034) <= float(run.Y0_error_estimate) + 5e-5
