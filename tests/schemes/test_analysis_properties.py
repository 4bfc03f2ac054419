"""The analysis of schemes that are built to have known roots or a known order."""

from fractions import Fraction

import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from bsdelab import Scheme
from bsdelab.schemes.analysis import analyse, meets_root_condition
from bsdelab.schemes.numbers import to_fraction
from bsdelab.schemes.scheme import as_text

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
SMALL = st.fractions(-2, 2, max_denominator=6)
HAIR = Fraction(1, 10**30)
X = sympy.Symbol("x")

# A factor is (real part, squared modulus) of a complex pair, or (root, None).
_REAL = st.tuples(st.sampled_from([1, -1, 0, Fraction(1, 2), 1 - HAIR, -1 - HAIR, 2]), st.none())
_PAIR = st.tuples(
    st.sampled_from([0, Fraction(1, 2), Fraction(-3, 5)]),
    st.sampled_from([1, 1, Fraction(1, 2), 1 - HAIR, 1 + HAIR, 2]),
)


@settings(SEEDED, max_examples=300)
@given(st.lists(_REAL | _PAIR, min_size=1, max_size=5))
def test_root_condition_from_known_roots(factors):
    polynomial, expected = sympy.Poly(1, X), True
    for real, square in factors:
        polynomial *= sympy.Poly([1, -real] if square is None else [1, -2 * real, square], X)
        size = real**2 if square is None else square
        expected &= size < 1 or (size == 1 and factors.count((real, square)) == 1)
    assert meets_root_condition([Fraction(str(c)) for c in reversed(polynomial.all_coeffs())]) == expected


@SEEDED
@given(st.lists(st.integers(0, 3), min_size=1, max_size=12).filter(any))
def test_hc_implies_the_root_condition(weights):
    a = [Fraction(weight, sum(weights)) for weight in weights]
    found = analyse(Scheme(a=a, alpha=a, b=[1, *a], beta=a))
    assert found.hc and found.root_condition


def _weights_exact_to(degree, a, lags):
    """Solve for the b with which the scheme steps v = (1 + t)^k without error, k = 1..degree."""
    slopes = sympy.Matrix([[k * (1 + j) ** (k - 1) for j in lags] for k in range(1, degree + 1)])
    gaps = [sum(a_j * (1 + j) ** k for j, a_j in enumerate(a, 1)) - 1 for k in range(1, degree + 1)]
    return [Fraction(str(weight)) for weight in slopes.solve(sympy.Matrix(gaps))]


@settings(SEEDED, max_examples=40)
@given(st.lists(SMALL, max_size=4), st.lists(SMALL, min_size=4, max_size=4))
def test_a_scheme_built_for_an_order_has_it_and_loses_it_when_nudged(free, others):
    r = len(free) + 1
    a, alpha = ([*values, 1 - sum(values)] for values in (free, others[: r - 1]))
    b, beta = _weights_exact_to(r + 1, a, range(r + 1)), _weights_exact_to(r, alpha, range(1, r + 1))
    assert analyse(Scheme(a=a, alpha=alpha, b=b, beta=beta)).order >= r + 1
    assert analyse(Scheme(a=a, alpha=alpha, b=[b[0] + HAIR, b[1] - HAIR, *b[2:]], beta=beta)).order_Y == 1
    assert analyse(Scheme(a=a, alpha=alpha, b=b, beta=[beta[0] + HAIR, *beta[1:]])).order_Z == 1


@settings(SEEDED, max_examples=30)
@given(st.lists(st.tuples(SMALL, SMALL, SMALL, SMALL), min_size=1, max_size=11), SMALL)
def test_an_unused_lag_changes_nothing_and_text_is_exact(rows, b_0):
    a, b, alpha, beta = zip(*rows, strict=True)
    scheme = Scheme(a=a, b=[b_0, *b], alpha=alpha, beta=beta)
    assert Scheme(**as_text(scheme)) == scheme
    assert analyse(Scheme(**{key: [*values, 0] for key, values in as_text(scheme).items()})) == analyse(
        scheme
    )


@SEEDED
@given(st.fractions(-100, 100, max_denominator=10**5))
def test_a_float_stands_for_its_simple_fraction(fraction):
    assert to_fraction(float(fraction)) == fraction
