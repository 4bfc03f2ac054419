import json
import math
import warnings

import numpy as np
import pytest
from scipy.special import i0
from scipy.stats import norm

import bsdelab
from benchmarks.accuracy import cases
from benchmarks.accuracy.rough import cases as rough
from benchmarks.accuracy.runner import Verdict, solve_one
from bsdelab import InputError, Problem
from bsdelab.accuracy import search, tolerance
from bsdelab.expectations import table
from bsdelab.expectations.differences.bounds import _limits
from bsdelab.problems.problem import equation_of

MARKET = {"T": 1, "x0": 100, "drift": "0.05*x", "diffusion": "0.2*x", "driver": "-0.05*y"}
PUT = "max(100 - x, 0)"
ROUGH = [
    case
    for case in cases.from_file("rough.json")
    if case.name != "american-put-T10" and np.size(case.problem["x0"]) == 1
]


def method_of(run):
    return json.loads(run.settings)["mesh"]["method"]


@pytest.mark.parametrize("case", ROUGH, ids=lambda case: case.name)
def test_a_rough_equation(case):
    assert solve_one(case, "tol").verdict is Verdict.OK


def test_a_corner_of_an_obstacle_keeps_its_value():
    """The writer cancels at the strike, for 0.002.

    Above it, a drift this strong makes u a power of x at once.
    """
    rate, drift, vol = 0.03, 1.5, 0.02
    problem = Problem(
        T=1,
        x0=100.01,
        drift=f"{drift}*x",
        diffusion=f"{vol}*x",
        driver=f"-{rate}*y",
        terminal=PUT,
        obstacle=PUT,
        upper_obstacle=f"{PUT} + 0.002",
    )
    power = min(np.roots([vol**2 / 2, drift - vol**2 / 2, -rate]))
    run = bsdelab.solve(problem, tol=1e-8, z_tol=1e-3)
    assert float(run.Y0) == pytest.approx(0.002 * 1.0001**power, abs=1e-9)


def test_extrapolation_is_not_trusted_at_a_free_boundary():
    """Its last two changes are in the ratio 4 by chance."""
    result = solve_one(rough.drawn("adverse-call-0-0"), "tol")
    assert result.verdict is Verdict.OK
    assert result.Y0_error <= result.Y0_estimate


def test_steps_resolve_what_a_quadratic_driver_makes_of_a_jump():
    """By Cole and Hopf's formula.

    Steps that stopped shrinking at a millionth of T left an error of 1.2e-3.
    """
    problem = Problem(T=1.17, x0=0.105, diffusion=1.23, driver="0.0261*z^2/2", terminal="48.6*(x > 0.785)")
    Y0 = math.log1p(math.expm1(0.0261 * 48.6) * norm.sf(0.68 / 1.23 / 1.17**0.5)) / 0.0261
    run = bsdelab.solve(problem, tol=1e-3, expectations="differences")
    assert abs(run.Y0 - Y0) <= run.Y0_error_estimate


def test_the_grid_owns_up_to_that_jump_however_fine_it_is():
    problem = Problem(
        T=2, x0=60, drift="0.03*x", diffusion="0.35*x", driver="0.04*z^2", terminal="100*(x > 70)"
    )
    ((survey,),) = table.method_for(equation_of(problem), table.GRID).surveys.values()
    variances = [survey.terminal_variance_beyond(survey.spacing * cells) for cells in (32, 2, 0.125)]
    assert np.diff(np.log2(variances)) == pytest.approx(-4, abs=0.5)


@pytest.mark.parametrize("name", ["touch-moving-0-1", "uncertain-concave-0-0"])
def test_nodes_follow_a_kink_that_moves(name):
    assert solve_one(rough.drawn(name), "tol").verdict is Verdict.OK


def test_a_run_that_follows_a_kink_is_stored_in_the_stated_x():
    case = rough.drawn("touch-moving-0-1")
    run, T = bsdelab.solve(case.load(), tol=1e-3, keep="all"), case.problem["T"]
    wanted = rough.known(case.name).u(T, 95)
    assert bsdelab.evaluate(run, 0, 95).y.item() == pytest.approx(wanted, abs=1e-3)
    edge = run.exercise_boundary.isel(edge=0).sel(t=T / 2, method="nearest")
    assert edge.item() == pytest.approx(103.12979 * math.exp(-0.0197 * edge.t.item()), abs=0.01)


def test_a_jump_just_beside_a_node_is_no_slope():
    near, twice_as_far = np.array([[0.0, 1, 1]] * 2), np.array([[0.0, 0, 1], [0.0, 1, 1]])
    assert _limits(near, twice_as_far).tolist() == near.tolist()


BOTH_TAKE = {
    "nonlinear": {"T": 1, "x0": 0.3, "driver": "z^2/4 - y^3", "terminal": "cos(x)"},
    "obstacle": MARKET | {"terminal": PUT, "obstacle": PUT},
    "barriers": MARKET | {"terminal": PUT, "domain": [80, 130], "boundary": [3, "x/100 + t"]},
    "events": MARKET
    | {"terminal": PUT, "events": [{"at": 0.5, "x": "max(x - 3, 0)", "y": "max(y, 100 - x)"}]},
    "a wall": {
        "T": 2,
        "x0": 0.04,
        "drift": "0.02 - x/2",
        "diffusion": "0.3*sqrt(x)",
        "driver": "-x*y",
        "terminal": 1,
    },
    "coupled": {
        "T": 0.5,
        "x0": 0.2,
        "drift": "y",
        "diffusion": "1 + 0.1*y",
        "driver": 0,
        "terminal": "sin(x)",
    },
    "a jump in the driver": {"T": 1, "x0": 0, "driver": "(x > 0.3)*(t < 0.6) - y", "terminal": 0},
}


@pytest.mark.parametrize("keys", BOTH_TAKE.values(), ids=BOTH_TAKE)
def test_two_methods_agree_within_their_estimates(keys):
    ours, theirs = (
        bsdelab.solve(Problem(**keys), tol=2e-4, at=[1.05 * keys["x0"] + 0.01], expectations=name)
        for name in ("differences", "grid")
    )
    assert method_of(ours) == "differences" != method_of(theirs)
    for name in ("Y0", "Z0", "Y0_at", "Z0_at"):
        estimate = f"{name}_error_estimate"
        assert abs(ours[name] - theirs[name]).item() <= (ours[estimate] + theirs[estimate]).item()


HIDDEN = {
    "a narrow source": ({"driver": "exp(-((x - 0.7123)/0.002)^2)/0.002", "terminal": 0}, None),
    "short waves": ({"driver": "z^2/2", "terminal": "cos(900*x)"}, math.log(i0(1))),
}


@pytest.mark.parametrize(("keys", "Y0"), HIDDEN.values(), ids=HIDDEN)
def test_what_lies_between_the_nodes_is_within_the_estimate(keys, Y0, monkeypatch):
    """The source's value is √π times the mean local time of W at its place."""
    monkeypatch.setattr(tolerance, "WORK_LIMIT", 1.0)
    monkeypatch.setattr(search, "_FINISHING_WORK", 1.0)
    Y0 = Y0 or math.sqrt(math.pi) * 2 * (norm.pdf(0.7123) - 0.7123 * norm.sf(0.7123))
    with warnings.catch_warnings(action="ignore"):
        run = bsdelab.solve(Problem(T=1, x0=0, **keys), tol=1e-2, expectations="differences")
    assert abs(run.Y0 - Y0) <= run.Y0_error_estimate < math.inf


def test_a_jump_in_a_python_coefficient_gets_a_node():
    """Oscillating Brownian motion ends above its threshold with the chance σ₋/(σ₋ + σ₊)."""
    problem = Problem(T=1, x0=0.3, diffusion=lambda t, x: 1 + (x > 0.3), driver=0, terminal="(x > 0.3)")
    run = bsdelab.solve(problem, tol=1e-4, z_tol="inf")
    assert method_of(run) == "differences" and pytest.approx(1 / 3, abs=1e-4) == run.Y0


def test_a_stored_run_is_read_back(tmp_path):
    """The one-touch option is a barrier's rebate, which the elements give."""
    digital = Problem(**MARKET, terminal="(x >= 110)", obstacle="(x >= 110)")
    barrier = Problem(**MARKET, terminal=0, domain=["-inf", 110], boundary=1)
    ours, theirs = (bsdelab.solve(each, tol=1e-4, keep="all") for each in (digital, barrier))
    assert method_of(ours) == "differences"
    found, wanted = (bsdelab.evaluate(run, 0.37, [85, 99.3, 106]) for run in (ours, theirs))
    assert found.y.values == pytest.approx(wanted.y.values, abs=1e-4)
    assert found.u_x.values == pytest.approx(wanted.u_x.values, abs=1e-4)
    assert ours.exercise_boundary.isel(t=0, edge=0).item() == pytest.approx(110, abs=0.2)


def test_the_exercise_boundary_at_a_corner_and_at_a_smooth_edge():
    cap = "min(max(x - 100, 0), 20)"
    capped = bsdelab.solve(Problem(**MARKET, terminal=cap, obstacle=cap), tol=1e-3, keep="all")
    assert capped.exercise_boundary.sel(t=slice(0, 0.999)).values == pytest.approx(120, abs=1e-6)
    put = Problem(**MARKET, terminal=PUT, obstacle=PUT)
    ours, theirs = (
        bsdelab.solve(put, tol=1e-3, keep="all", expectations=each) for each in ("differences", "grid")
    )
    assert ours.sizes["edge"] == 1
    assert ours.exercise_boundary[0].item() == pytest.approx(theirs.exercise_boundary[0].item(), abs=0.1)


def test_paths_turn_back_at_an_end_that_reflects():
    problem = Problem(T=1, x0=0.2, driver=0, terminal="cos(x)", domain=[0, "inf"], boundary={"u_x": 0})
    run = bsdelab.solve(problem, tol=1e-5, keep="all")
    assert pytest.approx(math.exp(-0.5) * math.cos(0.2), abs=1e-5) == run.Y0
    paths = bsdelab.paths(run, 2000, t=[0, 0.5])
    assert paths.X.min() >= 0 and np.isnan(paths.exit_time).all()
    assert float((paths.X[:, 1] ** 2).mean()) == pytest.approx(0.54, rel=0.1)
    assert paths.Y[:, 1].values == pytest.approx(math.exp(-0.25) * np.cos(paths.X[:, 1].values), abs=1e-4)


def test_coupling_with_a_domain_and_a_stated_slope():
    keys = {"T": 1, "x0": 0.3, "drift": "y", "driver": 0, "solution": "tanh(x)", "domain": [-1, 2]}
    assert bsdelab.solve(Problem(**keys, boundary=["tanh(x)", {"u_x": "1 - y^2"}]), tol=1e-6).Y0_error < 1e-6
    with pytest.raises(InputError, match=r"solution: .* differs from boundary"):
        bsdelab.solve(Problem(**keys, boundary=["tanh(x)", {"u_x": 0}]), tol=1e-6)


def test_an_obstacle_a_domain_and_events_at_once():
    """This call is never exercised early, so its obstacle changes nothing."""
    keys = MARKET | {"terminal": "max(x - 100, 0)", "domain": [90, "inf"], "boundary": 0}
    keys["events"] = [{"at": 0.5, "y": "y + max(x - 100, 0)/10"}]
    held, free = (bsdelab.solve(Problem(**keys, **more), tol=1e-4) for more in ({"obstacle": "x - 100"}, {}))
    assert method_of(held) == "differences" and pytest.approx(float(free.Y0), abs=1e-4) == held.Y0


def test_z_tol_holds_z0_to_a_tolerance_of_its_own():
    problem = Problem(**MARKET | {"x0": 82}, terminal=PUT, obstacle=PUT)
    both, alone = (bsdelab.solve(problem, tol=1e-3, z_tol=z_tol) for z_tol in (None, math.inf))
    assert (both.Z0_tolerance, alone.Z0_tolerance) == (1e-3, math.inf)
    assert alone.counted_work < both.counted_work and abs(alone.Z0 - both.Z0) <= alone.Z0_error_estimate < 1
    assert bsdelab.solve("logistic", tol=1e-2, z_tol=1e-9).Z0_error < 1e-9


LELAND = MARKET | {"driver": "-0.05*y + 0.03*x^2*abs(u_xx)", "terminal": "-max(x - 100, 0)"}


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        (LELAND, {}, "coefficient of u_xx negative"),
        (LELAND, {"scheme": "AMB", "r": 1, "n": 8}, "kink in u_xx"),
        (
            MARKET | {"terminal": PUT},
            {"scheme": "AMB", "r": 1, "n": 8, "expectations": "differences"},
            "give tol",
        ),
        (
            {"T": 1, "x0": [0, 0, 0], "driver": 0, "terminal": "x1"},
            {"expectations": "differences"},
            "for d = 1 and 2",
        ),
        (MARKET | {"terminal": PUT, "domain": [0, 120], "boundary": [0, 1, 2]}, {}, "boundary: expected one"),
        (MARKET | {"terminal": PUT, "domain": [0, 120], "boundary": [0, {"ux": 1}]}, {}, "the one key u_x"),
        (
            MARKET | {"terminal": PUT, "domain": [0, 120], "boundary": [0, {"u_x": "z"}]},
            {},
            "t, x and y alone",
        ),
        (MARKET | {"terminal": PUT}, {"z_tol": -1}, "z_tol: must be positive"),
        (MARKET | {"terminal": PUT}, {"scheme": "AMB", "r": 1, "n": 8, "z_tol": 1}, "z_tol: is for a solve"),
    ],
)
def test_what_is_refused(keys, settings, message):
    with pytest.raises(InputError, match=message):
        bsdelab.solve(Problem(**keys), **settings)
