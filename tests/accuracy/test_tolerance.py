import math

import numpy as np
import pytest

import bsdelab
from benchmarks.accuracy.known_values import FAMILIES, black_scholes, cdf, generated
from bsdelab import BsdeWarning, Problem
from bsdelab.problems.lookup import catalogue_names

LOOSER = {
    **dict.fromkeys(("allen-cahn-100d", "fisher-100d", "logistic-10d", "sine-10d"), 1e-6),
    "control-10d": 1e-4,
    **dict.fromkeys(("allen-cahn-2d", "logistic-2d", "sine-2d", "logistic-3d"), 1e-6),
    **dict.fromkeys(("two-rate-spread", "two-rate-straddle", "exchange-option", "american-put"), 1e-5),
    **dict.fromkeys(("bermudan-put", "dividend-call"), 1e-6),
    **{"black-scholes-call": 1e-7, "heston-call": 1e-3, "hjb-3d": 1e-4, "rotating-2d": 1e-4},
}


# The first two take half a minute each, and are left to `make accuracy`. The others go by regression.
ELSEWHERE = {"hjb-100d", "chain-100d", "default-risk-100d", "two-rates-100d", "bermudan-max-call-5d"}


@pytest.mark.parametrize("name", sorted({*catalogue_names()} - ELSEWHERE))
def test_the_catalogue_meets_its_tolerance(name):
    tol = LOOSER.get(name, 1e-8)
    run = bsdelab.solve(name, tol=tol)
    assert (run.status, run.start) == ("ok", "computed")
    for measure in {"Y0", "Z0"} & {key[:2] for key in run.data_vars if key[2:] == "_error"}:
        error, estimate = run[f"{measure}_error"], run[f"{measure}_error_estimate"]
        assert (estimate <= tol).all()
        assert (error <= np.minimum(tol, 2 * estimate) + run.reference_uncertainty).all()


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_estimate_covers_the_true_error(family, seed):
    known = generated(family, seed)
    run = bsdelab.solve(known.problem, tol=1e-5)
    assert run.status == "ok"
    assert abs(run.Y0 - known.Y0) <= 2 * run.Y0_error_estimate <= 2e-5
    assert np.linalg.norm(run.Z0.values - known.Z0) <= 2 * run.Z0_error_estimate <= 2e-5


@pytest.mark.parametrize(("spot", "strike"), [(100, 100), (90, 103.7), (117.3, 95), (100, 160), (3, 2.9)])
def test_a_call_wherever_its_kink_falls(spot, strike):
    run = bsdelab.solve("black-scholes-call", tol=1e-7, x0=spot, parameters={"strike": strike})
    np.testing.assert_allclose(
        [run.Y0, run.Z0], black_scholes(spot, strike, 0.03, 0.15, 1), atol=1e-7, rtol=0
    )


def test_a_payoff_narrower_than_a_cell():
    run = bsdelab.solve(Problem(T=1, x0=0, driver=0, terminal="(x > 0.3001)*(x < 0.3003)"), tol=1e-10)
    assert float(run.Y0) == pytest.approx(cdf(0.3003) - cdf(0.3001), abs=1e-10)


@pytest.mark.parametrize(
    ("keys", "Y0"),
    [
        ({"driver": "(t > 0.37)*(t < 0.375)"}, 1.005),
        ({"driver": "-y*(0.03 + 0.02*(t > 0.5))"}, math.exp(-0.04)),
        ({"driver": "1e3*exp(-(2000*(t - 0.43))^2/16)"}, 1 + 2 * math.sqrt(math.pi)),
        ({"diffusion": "1 + (t > 0.37)", "terminal": "cos(x)"}, math.exp(-(0.37 + 4 * 0.63) / 2)),
    ],
)
def test_a_brief_or_sudden_change_in_time_is_seen(keys, Y0):
    run = bsdelab.solve(Problem(**{"T": 1, "x0": 0, "driver": 0, "terminal": 1} | keys), tol=1e-5)
    assert abs(run.Y0 - Y0) <= 2 * run.Y0_error_estimate <= 2e-5


def test_a_brief_source_is_seen_under_a_stiff_driver():
    problem = Problem(T=1, x0=0, driver="-1000*(y - 1) + 1000*(t > 0.001)*(t < 0.002)", terminal=1)
    run = bsdelab.solve(problem, tol=1e-2)
    assert abs(run.Y0 - (1 + math.exp(-1) - math.exp(-2))) <= 2 * run.Y0_error_estimate <= 2e-2


def test_a_source_that_falls_between_the_nodes_enters_the_estimate():
    run = bsdelab.solve(Problem(T=1, x0=0, driver="(x > 0.5)*(x < 0.51)", terminal=0), tol=0.2)
    roots = np.sqrt(np.linspace(0.0005, 0.9995, 1000))
    time_spent = np.mean([cdf(0.51 / root) - cdf(0.5 / root) for root in roots])
    assert abs(run.Y0 - time_spent) <= run.Y0_error_estimate


def test_jumps_along_both_axes():
    problem = Problem(T=1, x0=[0, 0], driver=0, terminal="(x1 > 0.31)*(x2 < 0.47)")
    assert float(bsdelab.solve(problem, tol=1e-6).Y0) == pytest.approx(cdf(-0.31) * cdf(0.47), abs=1e-6)


def test_a_kink_inside_a_python_function():
    problem = Problem(T=1, x0=0.2, driver=0, terminal=np.abs)
    folded_mean = math.sqrt(2 / math.pi) * math.exp(-0.02) + 0.2 * (2 * cdf(0.2) - 1)
    assert float(bsdelab.solve(problem, tol=1e-9).Y0) == pytest.approx(folded_mean, abs=1e-9)


def test_a_front_that_steepens_after_the_terminal_time():
    """Burgers's equation, against the Cole–Hopf formula."""
    problem = Problem(T=2, x0=0.1, diffusion=0.25, driver="y*z/0.25", terminal="sin(x)")
    w = np.linspace(-12, 12, 4001)
    weights = np.exp(-(w**2) / 2 - 16 * np.cos(0.1 + 0.25 * math.sqrt(2) * w))
    exact = weights @ np.sin(0.1 + 0.25 * math.sqrt(2) * w) / weights.sum()
    assert float(bsdelab.solve(problem, tol=1e-7).Y0) == pytest.approx(exact, abs=1e-7)
    run = bsdelab.solve(problem, "AMB", r=3, n=2048)
    assert abs(run.Y0 - exact) < 1e-7 and run.Y0_space_error < 1e-9


@pytest.mark.parametrize(
    ("arguments", "obstacle"),
    [
        ({"problem": "logistic", "tol": 1e-17}, "round-off"),
        ({"problem": "two-rate-spread", "tol": 1e-8, "max_memory": "200kB"}, "max_memory"),
    ],
)
def test_an_unreachable_tolerance_is_said_plainly(arguments, obstacle):
    with pytest.warns(BsdeWarning, match=f"out of reach because of {obstacle}"):
        run = bsdelab.solve(**arguments)
    assert run.status == "inaccurate"
    assert max(run.Y0_error, arguments["tol"]) < run.Y0_error_estimate < 1e-3


def test_the_space_error_of_a_coarse_grid_is_estimated():
    fine, coarse = (
        bsdelab.solve("logistic", "AMB", r=2, n=16, grid=g) for g in (None, {"points": 21, "radius": 6})
    )
    for name in ("Y0", "Z0"):
        assert (
            abs(coarse[name] - fine[name])
            < coarse[f"{name}_space_error"]
            < 30 * abs(coarse[name] - fine[name])
        )


def test_nothing_learnt_from_a_python_function_outlives_a_solve():
    problem = Problem(T=1, x0=0, terminal="cos(x)", driver=lambda t, x, y, z: a * (0.61 < t < 0.62) + 0 * y)
    for a in (0, 100, 0):
        assert float(bsdelab.solve(problem, tol=1e-6).Y0) == pytest.approx(math.exp(-0.5) + a / 100, abs=1e-6)
