"""Python functions that mix the points of a call are refused; all others give their value."""

import json
import math

import numpy as np
import pytest

import bsdelab


def solve(d=1, **functions):
    keys = {"T": 1, "x0": [0.0] * d, "driver": 0, "terminal": "sin(x1 + 1)"} | functions
    return bsdelab.solve(bsdelab.Problem(**keys), "crank-nicolson", n=8, diagnostics=False)


@pytest.mark.parametrize(
    ("d", "key", "slip", "meant", "formula", "spelling"),
    [
        (1, "terminal", lambda x: np.exp(x[0]), lambda x: np.exp(x), "exp(x)", "x for x[0]"),
        (1, "terminal", lambda x: np.exp(x[-1] / 9), lambda x: np.exp(x / 9), "exp(x/9)", "x for x[0]"),
        (1, "terminal", lambda x: np.linalg.norm(x) ** 2, lambda x: np.abs(x) ** 2, "x^2", "np.abs(x)"),
        (1, "terminal", lambda x: np.max(x - 50, 0), lambda x: np.maximum(x - 50, 0), "0", "np.maximum"),
        (1, "terminal", lambda x: x**2 - x.mean(), lambda x: x**2 - x, "x^2 - x", "x for x[0]"),
        (
            1,
            "driver",
            lambda t, x, y, z: z.sum() / 99 - y,
            lambda t, x, y, z: z / 99 - y,
            "z/99 - y",
            "z for",
        ),
        (1, "driver", lambda t, x, y, z: -y[0], lambda t, x, y, z: -y, "-y", "x for x[0]"),
        (1, "drift", lambda t, x: -x[0], lambda t, x: -x, "-x", "x for x[0]"),
        (
            2,
            "terminal",
            lambda x: np.linalg.norm(x) ** 2,
            lambda x: np.linalg.norm(x, axis=0) ** 2,
            "x1^2 + x2^2",
            "np.linalg.norm(x, axis=0)",
        ),
        (
            2,
            "driver",
            lambda t, x, y, z: z.sum(),
            lambda t, x, y, z: z.sum(axis=0),
            "z1 + z2",
            "z.sum(axis=0)",
        ),
        (2, "terminal", lambda x: x.sum(axis=1), lambda x: x.sum(axis=0), "x1 + x2", "sum(axis=0)"),
    ],
)
def test_a_function_that_mixes_points_is_refused_with_a_spelling_that_works(
    d, key, slip, meant, formula, spelling
):
    with pytest.raises(bsdelab.InputError, match=f"^{key}: ") as refusal:
        solve(d, **{key: slip})
    assert spelling in str(refusal.value)
    assert float(solve(d, **{key: meant}).Y0) == pytest.approx(float(solve(d, **{key: formula}).Y0), abs=1e-6)


def test_a_second_solve_of_the_same_problem_is_refused_too():
    problem = bsdelab.Problem(T=1, x0=0, driver=0, terminal=lambda x: np.exp(x[0]))
    for _ in range(3):
        with pytest.raises(bsdelab.InputError, match="depends on the other points"):
            bsdelab.solve(problem)


def shifted_in_place(x):
    x -= 1
    return x**2


def scaled_by_the_largest(x):
    top = x.max()
    return np.exp(x - top) * np.exp(top)


@pytest.mark.parametrize(
    ("functions", "Y0"),
    [
        ({"terminal": lambda x: 3.0}, 3),
        ({"terminal": 0, "driver": lambda t, x, y, z: 2 * t}, 1),
        ({"terminal": "x^2", "diffusion": lambda t, x: 0.5, "drift": lambda t, x: 1}, 1.25),
        ({"terminal": shifted_in_place}, 2),
        ({"terminal": scaled_by_the_largest}, math.exp(0.5)),
        ({"terminal": np.vectorize(math.exp)}, math.exp(0.5)),
    ],
)
def test_a_function_that_is_constant_or_pointwise_in_effect_gives_its_value(functions, Y0):
    assert float(solve(**functions).Y0) == pytest.approx(Y0, abs=1e-6)


def test_a_function_of_one_number_fails_with_a_note_on_arrays():
    with pytest.raises(TypeError, match=r"np\.exp for math\.exp"):
        solve(terminal=lambda x: math.exp(x))


@pytest.mark.parametrize("d", [1, 2])
def test_an_event_may_be_a_function(d):
    """X halves and then Y is doubled plus x1, so Y0 = 2 E[(X_T)²] + x0 along the first coordinate."""
    events = [
        {"at": 0.5, "y": lambda t, x, y: 2 * y + np.atleast_2d(x)[0]},
        {"at": 0.5, "x": lambda t, x: t * x},
    ]
    problem = bsdelab.Problem(T=1, x0=[1, 3][:d], driver=0, terminal="x1^2", events=events)
    run = bsdelab.solve(problem, tol=[1e-6, 5e-2][d - 1])
    assert run.status == "ok" and abs(run.Y0 - (2 * (1.5 / 4 + 0.5) + 1)) <= run.Y0_error_estimate
    assert json.loads(run.settings)["problem"]["events"][1]["x"] == "<Python function>"
