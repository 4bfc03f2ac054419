"""Each limit admits its own value and refuses the next, by name. Those of runs are with their readers."""

import re
from pathlib import Path

import pytest

from bsdelab import InputError, Scheme, limits
from bsdelab.inputs.documents import Origin, read_document
from bsdelab.inputs.formulas import parse
from bsdelab.inputs.yaml_tree import parse_yaml
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.settings import Settings
from bsdelab.schemes.lookup import find_scheme


def formula(text):
    return parse(text, {"x": "x"})


def settings(**values):
    return Origin().validate(Settings, values)


def zeros(r):
    return Scheme(a=[0] * r, alpha=[0] * r, beta=[0] * r, b=[0] * (r + 1))


# The limit, the next value that would be legal without it, and a reader of an input of that size.
CASES = {
    "YAML depth": (20, 21, lambda k: parse_yaml("[" * k + "]" * k, "file")),
    "aliases": (1_000, 1_001, lambda k: parse_yaml("[&a 1" + ", *a" * k + "]", "file")),
    "formula length": (4_000, 4_001, lambda k: formula(("x+" * 1_999 + "x").ljust(k))),
    "brackets": (30, 31, lambda k: formula("(" * (k - 1) + "x" + ")" * (k - 1))),
    "powers": (30, 31, lambda k: formula("^".join("x" * k))),
    "factors": (24, 25, lambda k: formula("*".join("x" * k))),
    "arguments": (24, 25, lambda k: formula(f"max({', '.join('x' * k)})")),
    "constant": (1e300, 1.1e300, lambda k: formula(repr(k))),
    "coefficient": (100, 101, lambda k: Scheme(a=["1" * k], alpha=[1], beta=[0], b=[0, 1])),
    "r of a family": (12, 13, lambda k: find_scheme("AMB", k)),
    "r of a file": (12, 13, zeros),
    "n": (1_000_000, 1_000_001, lambda k: settings(n=k)),
    "K": (31, 33, lambda k: settings(K=k)),
    "psi": (15, 16, lambda k: settings(psi=k)),
    "phi": (15, 16, lambda k: settings(phi=k)),
    "grading": (8, 8.5, lambda k: settings(grading=k)),
    "grid points": (100_000, 100_001, lambda k: settings(grid={"points": k})),
    "d": (
        2000,
        2001,
        lambda k: Origin().validate(ProblemSpec, {"T": 1, "x0": [0] * k, "driver": 0, "terminal": 1}),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_limit(name):
    limit, beyond, read = CASES[name]
    read(limit)
    with pytest.raises(InputError, match=re.escape(f"limit of {limit:,}")):
        read(beyond)


def test_file_size(tmp_path):
    (path := tmp_path / "large.yaml").write_text(" " * (1_000_000 - 4) + "T: 1")
    assert read_document(path)[0] == {"T": "1"}
    path.write_text(" " * 1_000_001)
    with pytest.raises(InputError, match="limit of 1,000,000 bytes"):
        read_document(path)


@pytest.mark.parametrize("text", ["9**9**9", "exp(1000)", "1e999", "x + 1e200*1e200", "cosh(1e6)"])
def test_constants_that_grow(text):
    with pytest.raises(InputError, match=r"limit of 1e\+300"):
        formula(text)


def test_a_python_integer_beyond_floats():
    with pytest.raises(InputError, match="limit of"):
        settings(n=10**400)
    with pytest.raises(InputError, match="limit of"):
        Scheme(a=[10**400], alpha=[1], beta=[0], b=[0, 1])


@pytest.mark.parametrize(
    "text",
    [
        "l0: &l0 x\n" + "".join(f"l{k}: &l{k} [{f'*l{k - 1}, ' * 9}]\n" for k in range(1, 10)),
        "a: &a [*a]",
    ],
    ids=["9^9 values", "itself"],
)
def test_aliases_that_expand(text):
    with pytest.raises(InputError, match="limit of 200,000 values"):
        parse_yaml(text, "file")


def test_the_manual_lists_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| ([\d,e]+) \|", page, flags=re.MULTILINE))
    actual = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert {name: float(value.replace(",", "")) for name, value in listed.items()} == actual
