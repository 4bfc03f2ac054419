"""Systems on each method, against closed forms, matrix exponentials and the scalar answers."""

import json
import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import bsdelab
from benchmarks.accuracy import cases, pairs
from benchmarks.accuracy.runner import Verdict, solve_one
from bsdelab import Problem

KNOWN = {case.name: case for case in cases.from_file("systems.json")}


def assert_right(run, known, method=None):
    assert run.status == "ok"
    assert (np.abs(run.Y0.values - known) <= run.Y0_error_estimate.values + 1e-14).all()
    assert (run.Y0_error_estimate <= run.tolerance).all()
    assert method in (None, json.loads(run.settings)["mesh"]["method"])


@pytest.mark.parametrize("name", ["regime-call", "xva-forward", "competition-wave", "nash-game", "swing"])
def test_known_systems_are_right(name):
    assert solve_one(KNOWN[name], "tol").verdict == Verdict.OK


def test_switching_is_right_on_the_differences():
    assert_right(bsdelab.solve(KNOWN["switching"].load(), tol=1e-3), KNOWN["switching"].Y0, "differences")


def waves(rates, sigmas, d=1, drift_in_z=None):
    """u = Re(c(t) exp(i·mean(x)·√d)), so c solves a linear ODE. The unknowns end at 1, 2, ... times cos."""
    names, ends = [f"state{k}" for k in range(len(rates))], np.arange(1.0, len(rates) + 1)
    across = np.zeros_like(rates) if drift_in_z is None else np.array(drift_in_z)
    system = {}
    for name, row, in_z, sigma, end in zip(names, rates, across, sigmas, ends, strict=True):
        terms = [f"({rate})*{other}" for rate, other in zip(row, names, strict=True)]
        terms += [f"({b})*sum(z_{other})/sqrt(d)" for b, other in zip(in_z, names, strict=True) if b]
        system[name] = {
            "driver": " + ".join(terms),
            "diffusion": sigma,
            "terminal": f"{end}*cos(sum(x)/sqrt(d) + 1)",
        }
    matrix = np.array(rates) - np.diag(np.square(sigmas)) / 2 + 1j * across * np.array(sigmas)
    return Problem(T=1, x0=0, dimension=d, system=system), (expm(matrix) @ ends * np.exp(1j)).real


SWITCHING = [[-1.0, 1.0], [2.0, -2.0]]
ACROSS = [[0.3, 0.5], [-0.4, 0.1]]


@pytest.mark.parametrize(
    ("expectations", "d", "sigmas", "tol"),
    [
        ("grid", 1, [1, 0.4], 1e-8),
        ("grid", 2, [1, 0.4], 1e-4),
        ("differences", 1, [1, 0.4], 1e-4),
        ("differences", 2, [1, 0.6], 5e-3),
        ("trains", 4, [1, 1], 1e-4),
        (None, 10, [1, 1], 1e-6),
        ("regression", 10, [1, 1], 3e-2),
    ],
)
def test_each_method_couples_through_y_and_z(expectations, d, sigmas, tol):
    problem, known = waves(SWITCHING, sigmas, d, ACROSS)
    assert_right(bsdelab.solve(problem, tol=tol, expectations=expectations), known, expectations)


@pytest.mark.parametrize(
    ("expectations", "d", "tol"), [("grid", 1, 1e-7), ("differences", 1, 1e-4), ("differences", 2, 1e-2)]
)
def test_stiff_switching_takes_few_steps(expectations, d, tol):
    problem, known = waves(np.multiply(SWITCHING, 1e5), [1, 0.5], d)
    run = bsdelab.solve(problem, tol=tol, expectations=expectations)
    assert_right(run, known)
    assert run.steps < 5000


@pytest.mark.parametrize("seed", range(3))
def test_random_linear_systems_match_the_matrix_exponential(seed):
    generator = np.random.default_rng(seed)
    m = seed + 2
    rates, across = generator.normal(size=(2, m, m)).round(2)
    problem, known = waves(rates, generator.uniform(0.3, 1.2, m).round(2), 1, across / 2)
    assert_right(bsdelab.solve(problem, tol=1e-7), known)


@pytest.mark.parametrize("expectations", ["grid", "differences"])
def test_each_regime_has_its_own_barrier_value(expectations):
    """With u = sin(x)·c(t) + a·x + b, which the switching leaves linear if both have the same line."""
    system = {
        "calm": {"diffusion": 0.5, "driver": "wild - y", "terminal": "sin(x) + 1"},
        "wild": {"diffusion": 1.5, "driver": "2*(calm - y)", "terminal": "2*sin(x) + 1"},
        "other": {"driver": 0, "terminal": "x", "boundary": "x"},
    }
    problem = Problem(T=1, x0=1, domain=[0, "pi"], boundary=1, system=system)
    known = 1 + expm(np.array(SWITCHING) - np.diag([0.125, 1.125])) @ [1, 2] * math.sin(1)
    assert_right(bsdelab.solve(problem, tol=1e-5, expectations=expectations), [*known, 1])


def test_an_event_reads_the_others_just_after_its_date():
    system = {
        "one": {"terminal": 1, "events": [{"at": 0.5, "y": "y + two"}, {"at": 0.5, "y": "3*y"}]},
        "two": {"terminal": "x", "events": [{"at": 0.5, "x": "x + 1", "y": "y + one"}]},
    }
    run = bsdelab.solve(Problem(T=1, x0=2, driver=0, system=system), tol=1e-8)
    assert_right(run, [3 * 1 + 2, 2 + 1 + 1])


def test_dates_that_differ_by_round_off_are_one():
    events = [[{"at": at, "y": f"y + {other}"}] for at, other in ((1 / 3, "two"), (0.333333333333, "one"))]
    system = {"one": {"events": events[0]}, "two": {"events": events[1]}}
    assert_right(bsdelab.solve(Problem(T=1, x0=0, driver=0, terminal=1, system=system)), [2, 2])


def test_swing_rights_by_regression_lie_between_their_bounds():
    run = bsdelab.solve(KNOWN["swing"].load(), tol=0.15, expectations="regression")
    assert_right(run, KNOWN["swing"].Y0)
    assert (run.Y0_lower <= run.Y0_upper).all()


def test_a_tied_obstacle_in_the_plane_gives_the_value_of_its_line():
    system = {
        "idle": {"driver": 0, "obstacle": "working - 0.1"},
        "working": {"driver": "x1", "obstacle": "idle - 0.2"},
    }
    run = bsdelab.solve(
        Problem(T=1, x0=[0, 0], terminal=0, system=system), tol=5e-3, expectations="differences"
    )
    assert_right(run, KNOWN["switching"].Y0, "differences")


def test_terminal_values_are_lifted_onto_tied_obstacles():
    system = {"held": {"terminal": 0, "obstacle": "free"}, "free": {"terminal": "x"}}
    with pytest.warns(bsdelab.BsdeWarning, match="system.held.obstacle.*passes the terminal condition"):
        run = bsdelab.solve(Problem(T=1, x0=0, driver=0, system=system), tol=1e-3)
    assert_right(run, [norm.pdf(0), 0])


FAR = "exp(-(x - 15)^2)"


@pytest.mark.parametrize(
    ("system", "known"),
    [
        # The drift of one carries in the data of another, through a third.
        (
            {
                "carrier": {"driver": "30*tanh(z/1000)*1000 + middle", "terminal": 0},
                "middle": {"driver": "source", "terminal": 0},
                "source": {"driver": 0, "terminal": FAR},
            },
            [0.5 * math.sqrt(math.pi) / 30, 0, 0],
        ),
        # No driver reads its own Z, and their sum still travels.
        (
            {"one": {"driver": "15*z_two", "terminal": FAR}, "two": {"driver": "15*z_one", "terminal": FAR}},
            [3**-0.5] * 2,
        ),
        # A regime carries them in.
        (
            {
                "still": {"driver": "50*(fast - y)", "terminal": FAR},
                "fast": {"drift": 15, "driver": 0, "terminal": FAR},
            },
            None,
        ),
    ],
)
def test_data_from_afar_reach_every_unknown(system, known):
    if known is None:
        times = np.linspace(0, 1, 20001)
        known = [np.trapezoid(50 * np.exp(-50 * times - (15 * times) ** 2 / 3), times) / 3**0.5, 3**-0.5]
    assert_right(bsdelab.solve(Problem(T=1, x0=0, system=system), tol=1e-4), known)


def test_an_equation_beside_a_constant_keeps_its_answer():
    listed = [case for case in cases.from_file() if pairs.fits(case)]
    for k in np.random.default_rng(1).permutation(len(listed))[:3]:
        assert solve_one(pairs.beside_a_constant(listed[k]), "tol").verdict == Verdict.OK


def test_one_unknown_gives_the_scalar_run():
    keys = {"driver": "-y^3 + sin(z)", "terminal": "cos(x)"}
    scalar, system = (
        bsdelab.solve(Problem(T=1, x0=0.3, **each), "AMB", r=2, n=16)
        for each in (keys, {"system": {"only": keys}})
    )
    assert system.Y0.sel(unknown="only") == pytest.approx(float(scalar.Y0), abs=1e-13)


def test_further_points_near_and_far_have_every_unknown():
    run = bsdelab.solve(KNOWN["rotation"].load(), tol=1e-6, at=[0.5, 20])
    assert run.Y0_at.values == pytest.approx(np.array([np.sin([0.5, 20]), np.cos([0.5, 20])]), abs=1e-6)


def test_python_drivers_get_the_unknowns_along_the_first_axis():
    def both(t, x, y, z):
        return np.array(SWITCHING) @ y + np.array(ACROSS) @ z

    ends = [{"terminal": f"{end}*cos(x + 1)"} for end in (1, 2)]
    at_top = Problem(T=1, x0=0, driver=both, system={"a": ends[0], "b": ends[1]})
    own = {
        "a": ends[0] | {"driver": lambda *state: both(*state)[0]},
        "b": ends[1] | {"driver": "2*(a - y) - 0.4*z_a + 0.1*z"},
    }
    for problem in (at_top, Problem(T=1, x0=0, system=own)):
        assert_right(bsdelab.solve(problem, tol=1e-6), waves(SWITCHING, [1, 1], 1, ACROSS)[1])


def test_unknowns_that_need_different_drifts_are_solved_apart():
    system = {name: {"driver": f"{theta}*sum(z)"} for name, theta in (("up", 3), ("down", -2))}
    problem = bsdelab.Problem(T=1, x0=0, dimension=6, terminal="sum(x)", system=system)
    run = bsdelab.solve(problem, tol=1e-6)
    assert run.status == "ok"
    assert run.Y0.values == pytest.approx([18, -12], abs=1e-6)
    assert run.component.values.tolist() == [1, 2, 3, 4, 5, 6]
    with pytest.raises(bsdelab.InputError, match="solved apart"):
        bsdelab.evaluate(run, 0, [0] * 6)
