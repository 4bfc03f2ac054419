"""Order and stability of a scheme, in exact arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import count
from math import factorial, isqrt

from bsdelab.schemes.numbers import may_be_rounded
from bsdelab.schemes.scheme import Scheme, unused_parameters

# With coefficients rounded to 15 digits, a condition holds if it fails by less than this part of its terms.
# The first that truly fails does so by 2e-6 or more in every family, up to r = 12.
_ROUNDING = Fraction(1, 10**12)
# A decimal of a few digits is exact, but this close to a fraction of three digits it was meant as one.
_CUT_SHORT = Fraction(1, 1000)


@dataclass(frozen=True)
class Analysis:
    order: int
    order_Y: int
    order_Z: int
    order_predictor: int | None
    error_constant: Fraction
    hc: bool
    root_condition: bool

    @property
    def K(self) -> int:
        """The moment order that the walk needs to keep the scheme's order."""
        return 2 * max(self.order, 1) + 1

    @property
    def psi(self) -> int:
        return max(self.order - 1, 0)

    @property
    def phi(self) -> int:
        return max(self.order - 2, 0)


@lru_cache(maxsize=256)
def analyse(scheme: Scheme) -> Analysis:
    a = _summing_to_one(scheme.a)
    y_fails = _first_failure(a, scheme.b)
    order_Y = max(y_fails - 1, 0)
    # (C^Z)_m stops at p = m - 1, since Z is not summed over the steps.
    order_Z = _first_failure(scheme.alpha, (Fraction(0), *scheme.beta))
    order, order_predictor = min(order_Y, order_Z), None
    if scheme.predictor is not None:
        predictor_fails = _first_failure(scheme.a, (Fraction(0), *scheme.predictor))
        order_predictor = max(predictor_fails - 1, 0)
        if scheme.b[0]:
            order = min(order, predictor_fails)
    return Analysis(
        order=order,
        order_Y=order_Y,
        order_Z=order_Z,
        order_predictor=order_predictor,
        # Signed as for ODEs, which run forward in time.
        error_constant=(-1) ** (y_fails + 1) * _defect(scheme.a, scheme.b, y_fails) / factorial(y_fails),
        hc=sum(a) == 1
        and all(a_j > 0 or a_j == alpha == 0 for a_j, alpha in zip(a, scheme.alpha, strict=True)),
        root_condition=meets_root_condition([*(-a_j for a_j in reversed(a)), Fraction(1)]),
    )


def caveats(scheme: Scheme) -> list[str]:
    """What a user of the scheme must be told: above all, that it cannot be expected to converge."""
    analysis, found = analyse(scheme), []
    if analysis.order == 0:
        sums = f"Σa = {sum(scheme.a)}, Σalpha = {sum(scheme.alpha)}, Σb = {sum(scheme.b)}"
        moment = sum(j * a for j, a in enumerate(scheme.a, start=1))
        needed = f"1, 1 and {moment} are needed{_cut_short(scheme)}"
        found.append(f"scheme {scheme.name} is inconsistent: {sums}, where {needed}")
    if not analysis.root_condition:
        found.append(f"scheme {scheme.name} (r = {scheme.r}) breaks the root condition, so it is unstable")
    for name in unused_parameters(scheme):
        found.append(f"scheme {scheme.name}: no coefficient uses the parameter {name!r}, so it has no effect")
    return found


def _cut_short(scheme: Scheme) -> str:
    for value in (*scheme.a, *scheme.b, *scheme.alpha):
        simple = value.limit_denominator(min(isqrt(value.denominator), _CUT_SHORT.denominator))
        if 0 < abs(simple - value) < min(_CUT_SHORT, Fraction(1, value.denominator)):
            return f". A short decimal is exact: for {float(value)!r}, write {simple}"
    return ""


def _summing_to_one(a: Sequence[Fraction]) -> list[Fraction]:
    """Rounding must not move the root at 1 off the unit circle."""
    mended = list(a)
    if _holds(a, (), 0):
        mended[mended.index(max(a))] += 1 - sum(a)
    return mended


def _defect(a: Sequence[Fraction], b: Sequence[Fraction], p: int) -> Fraction:
    """The left side of the paper's condition of index p; p = 0 is Σa = 1."""
    values = sum((a_j * j**p for j, a_j in enumerate(a, start=1)), Fraction(0))
    if p == 0:
        return values - 1
    return values - p * sum((b_j * j ** (p - 1) for j, b_j in enumerate(b)), Fraction(0))


def _first_failure(a: Sequence[Fraction], b: Sequence[Fraction]) -> int:
    return next(p for p in count() if not _holds(a, b, p))


def _holds(a: Sequence[Fraction], b: Sequence[Fraction], p: int) -> bool:
    defect = _defect(a, b, p)
    if not defect or not any(map(may_be_rounded, (*a, *b))):
        return not defect
    size = _defect([abs(a_j) for a_j in a], [-abs(b_j) for b_j in b], p) + (p == 0)
    return abs(defect) <= _ROUNDING * size


def meets_root_condition(polynomial: Sequence[Fraction], strictly_inside: bool = False) -> bool:
    """Whether all roots lie in the closed unit disc, and those on the circle are simple.

    The Schur–Cohn reduction decides this without finding a root, so a double root is never
    taken for two close ones. `polynomial` is lowest power first.
    """
    while len(polynomial) > 1:
        monic = [coefficient / polynomial[-1] for coefficient in polynomial]
        reduced = [c - monic[0] * mirrored for c, mirrored in zip(monic, reversed(monic), strict=True)][1:]
        if not any(reduced) and not strictly_inside:
            derivative = [power * c for power, c in enumerate(monic)][1:]
            return meets_root_condition(derivative, strictly_inside=True)
        if abs(monic[0]) >= 1:
            return False
        polynomial = reduced
    return True
