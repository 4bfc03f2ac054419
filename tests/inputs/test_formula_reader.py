"""The formula reader, against values worked out by hand and against Python's own arithmetic."""

import math
import operator

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from bsdelab import InputError
from bsdelab.inputs.formulas import FUNCTIONS, Call, evaluate, parse

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3*2", 16),
        ("1e-3", 0.001),
        ("1.0E3", 1000),
        (".5 + 5.", 5.5),
        ("010", 10),
        ("ln(exp(2))", 2),
        ("Max(1, 2, 3) - MIN(4, 5)", -1),
        ("max(3-1,0)", 2),
        ("arctan(1)", math.pi / 4),
        ("cos(π)", -1),
        ("ncdf(1.959963984540054)", 0.975),
        ("(2 > 1) + 2*(2 < 1) + 4*(1 >= 1) + 8*(1 > 1)", 5),
        ("sign(-3) + step(3) + heaviside(0)", 0.5),
        ("3 − 1 – 1", 1),
        ("2 × 3 · 4 ÷ 8", 3),
        ("3² + 10⁻¹", 9.1),
        ("1 +\n 2", 3),
    ],
)
def test_value(text, value):
    assert evaluate(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "S", "N", "I", "pi", "max", "σ", "r_1", "if"])
def test_a_parameter_may_have_any_name(name):
    assert evaluate(f"2*{name} + max(0, 1)", {name: 3.0}) == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"),
        ("x(1 - x)", "unknown function 'x'|write x"),
        ("(1 + x)(1 - x)", "no operator"),
        ("0,5*x", "decimal comma"),
        ("exp(0,5)", "decimal comma"),
        ("max(x,0,5)", "decimal comma"),
        ("kapa*x", "Did you mean 'kappa'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("e^x", "write exp"),
        ("sin x", "is a function"),
        ("sin(x, 1)", "one argument"),
        ("max(x)", "two or more"),
        ("|x|", "write abs"),
        ("(x + 1", "never closed"),
        ("x + 1)", "unexpected '\\)'"),
        ("x +", "ends too early"),
        (" ", "empty"),
        ("0 < x < 1", "do not chain"),
        ("x/(1 - 1)", "division by zero"),
        ("log(-1)", "undefined at -1"),
        ("(-8)^(1/3)", "undefined"),
        ("x%2", "no meaning"),
    ],
)
def test_refusal_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, {"x": "x", "kappa": 1.0})


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "x[0]", "lambda: 1", "x if x else 1", "open(x)", "x; x", "f'{x}'"]
)
def test_python_is_not_a_formula(text):
    with pytest.raises(InputError):
        parse(text, {"x": "x"})


# Terms carry their text, its precedence and their value, and get only the brackets that they need.
_BINARY = {"+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul), "/": (2, operator.truediv)}
_X = 0.7


def _bracketed(term, precedence):
    return term[0] if term[1] >= precedence else f"({term[0]})"


@st.composite
def _combined(draw, terms):
    left, sign = draw(terms), draw(st.sampled_from([*_BINARY, "negate", "^", "**", "sin", "tanh", "abs"]))
    if sign in _BINARY:
        right, (precedence, function) = draw(terms), _BINARY[sign]
        assume(sign != "/" or abs(right[2]) > 0.1)
        space = draw(st.sampled_from(["", " "]))
        text = space.join([_bracketed(left, precedence), sign, _bracketed(right, precedence + 1)])
        return text, precedence, function(left[2], right[2])
    if sign == "negate":
        return "-" + _bracketed(left, 3), 3, -left[2]
    if sign in ("^", "**"):
        assume(abs(left[2]) < 10)
        return f"{_bracketed(left, 5)}{sign}2", 4, left[2] ** 2
    return f"{sign}({left[0]})", 5, {"sin": math.sin, "tanh": math.tanh, "abs": abs}[sign](left[2])


_LEAVES = st.just(("x", 5, _X)) | st.integers(1, 40).map(lambda k: (str(k / 8), 5, k / 8))


@SEEDED
@given(st.recursive(_LEAVES, _combined, max_leaves=8))
def test_precedence_is_that_of_arithmetic(term):
    text, _, value = term
    assert evaluate(text, {"x": _X}) == pytest.approx(value, rel=1e-9, abs=1e-9)


@SEEDED
@given(st.floats(-1e300, 1e300))
def test_a_printed_float_reads_back_exactly(value):
    assert evaluate(repr(value)) == value


def _holds_only_arithmetic(tree):
    if isinstance(tree, Call):
        return tree.function in {*FUNCTIONS, *"+*/^"} and all(map(_holds_only_arithmetic, tree.arguments))
    return tree == "x" or (isinstance(tree, float) and math.isfinite(tree))


_FRAGMENTS = st.sampled_from([*"x019()()+-*/^,.<e² ", "1e300", "max(", "log(", "exp(", "**", "atanh("])


@settings(SEEDED, max_examples=500)
@given(st.text(max_size=20) | st.lists(_FRAGMENTS, max_size=12).map("".join))
@example("1e300*1e300 - 1e300*1e300")
@example("0^-1")
@example("1,")
def test_any_text_is_arithmetic_or_refused(text):
    try:
        tree = parse(text, {"x": "x"})
    except InputError as error:
        assert str(error)
    else:
        assert _holds_only_arithmetic(tree)
