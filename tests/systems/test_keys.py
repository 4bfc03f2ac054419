"""What a system's keys may be, and what is said of the rest."""

from dataclasses import dataclass

import pytest

import bsdelab
from bsdelab import InputError, Problem
from bsdelab.problems.keys import Reference
from bsdelab.problems.spec import ProblemSpec

PLAIN = {"driver": 0, "terminal": "x"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"system": {}}, "system: expected the unknowns by name"),
        ({"system": [PLAIN]}, "system: expected the unknowns by name"),
        ({"system": {1: PLAIN}}, "system.1: a name is a letter"),
        ({"system": {"a b": PLAIN}}, "system.a b: a name is a letter"),
        ({"system": {"x2": PLAIN}}, "system.x2: 'x2' is a variable"),
        ({"system": {"exp": PLAIN}}, "system.exp: 'exp' is a function"),
        ({"system": {"sum": PLAIN}}, "'sum' is a function"),
        ({"system": {"a": PLAIN, "z_a": PLAIN}}, "'z_a' is the Z of a"),
        ({"system": {"a": PLAIN}, "parameters": {"a": 1}}, "'a' is a parameter"),
        ({"system": {"a": PLAIN}, "parameters": {"z_a": 1}}, "its Z is z_a, which is a parameter"),
        ({"system": {f"u{k}": PLAIN for k in range(501)}}, "above the limit of 500"),
        ({"system": {"a": {"terminal": 1}}}, "system.a.driver: this key is required"),
        ({"system": {"a": PLAIN | {"T": 2}}}, "system.a.T: .*write it at the top"),
        ({"system": {"price": PLAIN, "b": {"driver": "prize", "terminal": 0}}}, "system.b.driver: .*price"),
        (
            {"system": {"a": PLAIN, "b": {"driver": 0, "terminal": "a"}}},
            "system.b.terminal: only a driver, an",
        ),
        ({"system": {"a": PLAIN, "b": PLAIN | {"obstacle": "z_a"}}}, "only a driver may use the Z"),
        ({"system": {"a": PLAIN | {"drift": "y"}}}, "system.a.drift: in a system, no drift"),
        ({"system": {"a": PLAIN | {"drift": "0.1*a"}}}, "system.a.drift: in a system, no drift"),
        ({"system": {"a": {"terminal": 0}}, "driver": "u_xx"}, "^driver: in a system"),
        ({"system": {"a": PLAIN, "b": PLAIN | {"solution": "x"}}}, "system.a.solution: is needed"),
        ({"system": {"a": PLAIN, "b": PLAIN}, "reference": {"Y0": 1}}, "reference.Y0: needs a list"),
        ({**PLAIN, "reference": {"Y0": [1, 2]}}, "reference.Y0: expected one number"),
        ({"system": {"a": PLAIN | {"obstacle": "b + 1"}, "b": PLAIN | {"obstacle": "a"}}}, "without end"),
        (
            {"system": {"a": PLAIN, "b": {"driver": "log(a - 100)", "terminal": 1}}},
            "system.b.driver: .*undefined",
        ),
        ({"system": {"a": {"solution": "x"}, "b": {"solution": "x"}}, "driver": "a"}, "does not solve"),
        (
            {"system": {"a": {"terminal": 0}, "b": {"terminal": 0}}, "driver": lambda t, x, y, z: y[0]},
            "a row for each",
        ),
    ],
)
def test_a_fault_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        bsdelab.solve(Problem(T=1, x0=0, **keys), tol=1e-2)


REGIMES = {"a": PLAIN | {"diffusion": 2}, "b": PLAIN}
TIED = {"a": PLAIN | {"obstacle": "b - 1"}, "b": PLAIN}


@pytest.mark.parametrize(
    ("system", "expectations", "message"),
    [
        (REGIMES, "trains", "differ in their drift or their diffusion"),
        (REGIMES, "regression", "differ in their drift or their diffusion"),
        (TIED, "trains", "not supported by tensor trains"),
        (TIED, "regression", "no obstacle that names another unknown"),
        ({"a": PLAIN | {"obstacle": "x"}, "b": {"driver": "a", "terminal": 0}}, "regression", "has bounds"),
        ({"a": PLAIN | {"events": {"at": 0.5, "y": "max(y, -b)"}}, "b": PLAIN}, "regression", "no bounds"),
    ],
)
def test_what_a_method_lacks_is_refused_by_name(system, expectations, message):
    with pytest.raises(InputError, match=message):
        bsdelab.solve(Problem(T=1, x0=0, system=system), tol=0.1, expectations=expectations)


def test_a_fault_in_a_file_has_the_line_of_the_key_that_serves(tmp_path):
    file = tmp_path / "two.yaml"
    file.write_text("T: 1\nx0: 0\ndriver: 0\nsystem:\n  a:\n    terminal: 1\n  b:\n    terminal: sqrt(x)\n")
    with pytest.raises(InputError, match=r"two.yaml, line 8: system\.b\.terminal"):
        bsdelab.solve(file)


def test_any_name_stays_text():
    names = ["import", "α", "w1", "v1_1", "inputs", "__class__"]
    system = {
        name: {"driver": other, "terminal": 1} for name, other in zip(names, [*names[1:], 0], strict=True)
    }
    run = bsdelab.solve(Problem(T=1, x0=0, system=system), tol=1e-8)
    assert list(run.unknown.values) == names
    assert run.Y0.values == pytest.approx([163 / 60, 65 / 24, 8 / 3, 2.5, 2, 1], abs=1e-8)


def test_an_empty_key_does_not_fall_back_on_that_at_the_top():
    with pytest.raises(bsdelab.InputError, match=r"system.held.obstacle.*is empty"):
        bsdelab.Problem(T=1, x0=0, driver=0, terminal="x", obstacle="x", system={"held": {"obstacle": None}})


@pytest.mark.parametrize(
    ("key", "terminal", "values"), [("drift", "x2", [0.2, 0.7]), ("diffusion", "x2^2", [0.04, 0.49])]
)
def test_vectors_that_agree_in_their_first_entry_are_told_apart(key, terminal, values):
    keys = {"T": 1, "x0": [0, 0], "driver": 0, "terminal": terminal}
    keys |= {"parameters": {"m": [0.1, 0.2], "n": [0.1, 0.7]}, "system": {"a": {key: "m"}, "b": {key: "n"}}}
    assert ProblemSpec(**keys).has_regimes
    assert bsdelab.solve(Problem(**keys), tol=1e-2).Y0.values == pytest.approx(values, abs=1e-2)


def test_a_function_needs_no_hash():
    @dataclass
    class Drift:
        speed: float

        def __call__(self, t, x):
            return self.speed

    problem = Problem(T=1, x0=0, system={"a": {"drift": Drift(0.1)}, "b": {"drift": Drift(0.3)}}, **PLAIN)
    assert bsdelab.solve(problem, tol=1e-2).Y0.values == pytest.approx([0.1, 0.3], abs=1e-2)


def test_a_copy_hands_its_own_reference_to_the_unknowns():
    spec = ProblemSpec(T=1, x0=0, system={"a": PLAIN, "b": PLAIN})
    assert spec.model_copy(update={"reference": Reference(Y0=[1, 2])}).unknowns[1].reference.Y0 == 2


def test_a_formula_at_the_top_that_serves_no_unknown_gets_a_warning():
    with pytest.warns(bsdelab.BsdeWarning, match="driver: has no effect, since every unknown has its own"):
        bsdelab.solve(Problem(T=1, x0=0, driver="-y", system={"a": PLAIN}), "implicit-euler", n=2)
