"""Scheme names, scheme files and `bsdelab scheme`."""

import json
import subprocess
import sys

import pytest

from bsdelab import InputError, Scheme
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.report import as_latex, as_table

SIMPSON = "a: [0, 1]\nalpha: [0, 1]\nb: [1/3, 4/3, 1/3]\nbeta: [2, 0]\n"


def command(*arguments):
    line = [sys.executable, "-m", "bsdelab", "scheme", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, encoding="utf-8", check=False)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "mon schéma.yaml").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("typed", "r", "name", "steps"),
    [
        ("amb", "3", "AMB", 3),
        ("Abb_Short", 2, "ABB-short", 2),
        ("Crank–Nicolson", None, "AMB", 1),
        ("Crank Nicholson", 1, "AMB", 1),
        ("HEUN", None, "PC", 1),
        ("Nyström", None, "nystrom", 2),
        ("Implicit Euler", None, "implicit-euler", 1),
    ],
)
def test_names_as_people_type_them(typed, r, name, steps):
    assert (find_scheme(typed, r).name, find_scheme(typed, r).r) == (name, steps)


@pytest.mark.parametrize(
    ("typed", "r", "message"),
    [
        ("AMB", None, "give its number of steps"),
        ("AMB", 0, "at least 1"),
        ("AMB", 1.5, "whole number"),
        ("milne", 2, "has r = 4"),
        ("millne", None, "Did you mean 'milne'"),
        ("absent.yaml", None, "no scheme file 'absent.yaml'"),
    ],
)
def test_bad_names(typed, r, message):
    with pytest.raises(InputError, match=message):
        find_scheme(typed, r)


@pytest.mark.parametrize("b", ["[1 / 3, +4/3, '1/3']", "[0.5/1.5, 4e0/3, 2/6]", "\n- 1/3\n- 4/3\n- 1⁄3"])
def test_ways_to_write_fractions(saved, b):
    expected = Scheme(a=[0, 1], alpha=[0, 1], b=[1 / 3, 4 / 3, 1 / 3], beta=[2, 0], name="mon schéma")
    assert find_scheme(saved(SIMPSON.replace("[1/3, 4/3, 1/3]", b))) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1/3, 4/3", "4/3", r"line 3: b: needs r \+ 1 = 3 numbers"),
        ("4/3", "4/0", r"line 3: b\[1\]: division by zero"),
        ("4/3", "sqrt(2)", r"line 3: b\[1\]: expected a number or a fraction"),
        ("4/3", "1,33", "line 3: .*decimal comma"),
        ("[2, 0]", "2, 0", r"line 4: beta.*a list in \[...\]"),
        ("[2, 0]", "", "line 4: beta: no value is given"),
        ("alpha", "alfa", "line 2: .*Did you mean 'alpha'"),
        ("beta: [2, 0]", "", "beta: this key is required"),
    ],
)
def test_bad_files(saved, old, new, message):
    with pytest.raises(InputError, match=f"mon schéma.yaml.*{message}"):
        find_scheme(saved(SIMPSON.replace(old, new)))


def test_json_of_a_file(saved):
    done = command(saved(SIMPSON), "--json")
    assert (done.returncode, done.stderr) == (0, "")
    expected = {"order": 3, "order_Y": 4, "order_Z": 3, "hc": True, "root_condition": True, "K": 7, "psi": 2}
    assert json.loads(done.stdout).items() >= (expected | {"b": ["1/3", "4/3", "1/3"]}).items()


def test_an_unstable_scheme_is_shown_with_a_warning():
    done = command("BDF", "--r", 7)
    assert done.returncode == 0
    assert "root condition   fails" in done.stdout
    assert "breaks the root condition" in done.stderr


def test_an_error_is_one_message():
    done = command("AMB", "--r", 13)
    assert (done.returncode, done.stdout) == (1, "")
    assert "limit of 12" in done.stderr and "Traceback" not in done.stderr


def test_table():
    assert as_table(find_scheme("AMB", 2)).splitlines()[:8] == [
        "AMB, r = 2, implicit",
        "",
        "j   a       b   alpha   beta",
        "0        5/12",
        "1   1     2/3       1    3/2",
        "2   0   -1/12       0   -1/2",
        "",
        "order            3 (3 in Y, 3 in Z)",
    ]


def test_latex_keeps_a_name_in_its_comment():
    lines = as_latex(Scheme(a=[1], alpha=[1], b=["1/2", "1/2"], beta=[1], name="a\n\\input{x}")).splitlines()
    assert [line for line in lines if "input" in line] == ["% a \\input{x}, r = 1, implicit"]
    assert r"1 & $1$ & $1/2$ & $1$ & $1$ \\" in lines
