import math
import re
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

import bsdelab
from bsdelab import InputError, Problem

GOOD = {"T": "1", "x0": "0", "driver": "-z*(3/4 - y)", "solution": "1/(1 + exp(-x - t/4))"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drivr": "1"}, r"line 5: drivr: unknown key 'drivr'. Did you mean 'driver'"),
        ({"driver": "-z*(1/2 - y)"}, r"line 4: solution: .* does not solve the equation"),
        ({"driver": "-z*(3/4 - y) + 1e-7"}, "does not solve the equation"),
        ({"diffusion": "2"}, "z is ∇u times the diffusion"),
        ({"terminal": "1/(1 + exp(-x))"}, "differs from terminal"),
        ({"driver": "0", "solution": "abs(x - 0.3)"}, r"kink or a jump at t = .*, x = 0.3"),
        ({"solution": "y"}, "line 4: solution: only the driver, the drift and the diffusion may"),
        (
            {"driver": "-kapa*y", "parameters": "{kappa: 1}"},
            "line 3: driver: unknown name 'kapa'. Did you mean 'kappa'",
        ),
        ({"parameters": "{x: 1}"}, "has a meaning already"),
        ({"x0": "[0, 0]"}, "driver: is a vector"),
        ({"x0": "[0, 0]", "diffusion": "[1, 1]"}, "diffusion: needs 2 rows of 2"),
        ({"x0": "[0, 0]", "drift": "x1"}, "drift: needs one formula for each"),
        ({"solution": ""}, "terminal: this key is required"),
        ({"reference": "{Y0: 1, Z0: [1, 2]}"}, r"reference.Z0: needs d = 1"),
    ],
)
def test_a_fault_is_named_with_its_file_line_and_key(changes, message, tmp_path):
    path = tmp_path / "my problem.yaml"
    path.write_text("".join(f"{key}: {value}\n" for key, value in (GOOD | changes).items()))
    with pytest.raises(InputError, match=f"my problem.yaml.*{message}"):
        bsdelab.solve(path, "heun", n=4)


@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "S", "I", "N", "exp", "v0", "outer", "σ"])
def test_a_parameter_may_have_any_name(name):
    problem = Problem(T=1, x0=0, parameters={name: 0.5}, driver=f"-{name}*y", terminal=f"exp({name})")
    assert float(bsdelab.solve(problem, "implicit-euler", n=1).Y0) == pytest.approx(np.exp(0.5) / 1.5)


def test_the_reference_goes_when_the_problem_changes():
    def has_error(**changes):
        return "Y0_error" in bsdelab.solve("black-scholes-call", "heun", n=2, diagnostics=False, **changes)

    assert has_error() and has_error(T=1, x0=100, parameters={"r": 0.03})
    assert not any([has_error(T=2), has_error(x0=99), has_error(parameters={"r": 0.04})])


def test_python_functions_give_what_formulas_do():
    problem = Problem(
        T=1,
        x0=0.5,
        drift=lambda t, x: -x,
        diffusion=lambda t, x: 1,
        driver=lambda t, x, y, z: -z * (0.75 - y) + x * z,
        solution=lambda t, x: 1 / (1 + np.exp(-x - t / 4)),
    )
    ours, theirs = (bsdelab.solve(each, "AMB", r=2, n=8) for each in (problem, "logistic-ou"))
    for name in ("Y0", "Z0", "Z0_error", "E_Y", "E_Z", "expected_rate"):
        assert float(ours[name]) == pytest.approx(float(theirs[name]), abs=1e-11)


def test_python_functions_in_two_dimensions():
    problem = Problem(
        T=1,
        x0=[0, 0],
        driver=lambda t, x, y, z: y - z.sum(axis=0) / 2,
        solution=lambda t, x: np.sin(t + x[0] + x[1]),
    )
    ours, theirs = (bsdelab.solve(each, "PC", r=2, K=5, n=8) for each in (problem, "sine-2d"))
    np.testing.assert_allclose([ours.Z0_error, *ours.Z0], [theirs.Z0_error, *theirs.Z0], atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terminal": lambda x: x[:3]}, "terminal: the function must return one real number for each point"),
        ({"terminal": lambda x: x + 1j}, "real number"),
        ({"solution": lambda t, x: np.cos(x)}, "the function does not solve the equation"),
        ({"solution": lambda t, x: x, "manufactured": True}, "needs formulas"),
    ],
)
def test_a_faulty_python_function_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        bsdelab.solve(Problem(T=1, x0=0, driver=0, **keys), "heun", n=2)


def test_the_put_of_the_docs_is_black_and_scholes_discounted_by_its_spread(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "problems.md").read_text(encoding="utf-8")
    (tmp_path / "put.yaml").write_text(re.search(r"# put.yaml\n(.*?)```", page, re.DOTALL)[1])
    normal = NormalDist().cdf
    put = 100 * math.exp(-0.05) * normal(-0.15) - 100 * normal(-0.35)
    run = bsdelab.solve(tmp_path / "put.yaml", tol=1e-4)
    assert float(run.Y0) == pytest.approx(math.exp(-0.02) * put, abs=1e-4)
