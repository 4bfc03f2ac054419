"""Generated code and symbolic derivatives, against plain floating point."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bsdelab import InputError, Problem
from bsdelab.inputs.formulas import FUNCTIONS, evaluate
from bsdelab.problems.problem import equation_of

POINT = {"t": 0.37, "x": 0.61, "y": -0.83, "z": 1.29}
formulas = st.recursive(
    st.sampled_from([*POINT, "2", "0.5", "3", "1", "pi"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds(
            "({}({}))".format, st.sampled_from(["-", *sorted(FUNCTIONS.keys() - {"max", "min"})]), inner
        ),
        st.builds("{}({}, {})".format, st.sampled_from(["max", "min"]), inner, inner),
    ),
    max_leaves=8,
)


def compiled(field):
    with np.errstate(all="ignore"):
        return field(POINT["t"], np.array([[POINT["x"]]]), np.array([POINT["y"]]), np.array([[POINT["z"]]]))[
            0
        ]


def driver(text):
    with np.errstate(all="ignore"):
        return equation_of(Problem(T=1, x0=0, terminal=0, driver=text)).driver


@settings(max_examples=250, derandomize=True, deadline=None)
@given(formulas)
def test_value_and_slope(text):
    try:
        below, value, above = (
            evaluate(text, POINT | {"y": POINT["y"] + shift}) for shift in (-1e-6, 0.0, 1e-6)
        )
    except InputError:
        assume(False)
    assume(abs(value) < 1e4 and abs(above - 2 * value + below) < 1e-9)
    field = driver(text)
    assert compiled(field) == pytest.approx(value, rel=1e-10, abs=1e-12)
    slope = compiled(field.derivative("y"))
    assume(np.isfinite(slope))
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-5)


def test_a_power_has_its_derivative_at_zero():
    slope = driver("x^3 + x^1.5").derivative("x1")
    assert slope(0.0, np.array([[0.0, 4.0]])).tolist() == [0, 51]


def test_nested_powers_do_no_exact_arithmetic():
    assert compiled(driver("(" * 20 + "(x + x)" + "^9)" * 20)) == np.inf
