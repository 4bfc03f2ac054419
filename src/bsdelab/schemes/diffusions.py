"""The order that is left under a general diffusion, for each class of weights and for an Euler step of X.

With D = ∂_t + L and G = σ∂_x, which need not commute, Itô's formula gives over a time τ

    E[H^ψ v] = Σ_pq τ^(p+q) m_pq D^p G D^q v / (p! q!),      m_pq = ∫_0^1 ψ(u) u^p (1 - u)^q du.

Put Y = u, f = -Du and Z = Gu into the formula for Z. Order m needs each D^p G D^q u with 0 < p + q < m to
cancel.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from math import comb

from bsdelab import limits
from bsdelab.schemes.analysis import analyse, is_rounded, sums_errors_of_z
from bsdelab.schemes.numbers import is_negligible
from bsdelab.schemes.scheme import Scheme


@cache
def _moment(weight_class: float, p: int, q: int) -> Fraction:
    """m_pq. ψ is Σ_k (2k + 1) P_k(1 - 2u) up to its class, and in the limit a point mass at 0."""
    if p + q <= weight_class:
        return Fraction(p == 0)
    return sum(
        (
            Fraction(
                (-1) ** i * (2 * k + 1) * comb(k, i) * comb(k + i, i), (p + i + q + 1) * comb(p + i + q, q)
            )
            for k in range(int(weight_class) + 1)
            for i in range(k + 1)
        ),
        Fraction(0),
    )


def _terms(values: Sequence[Fraction], power: int, factor: Fraction | int = 1) -> list[Fraction]:
    return [factor * value * j**power for j, value in enumerate(values, start=1)]


def _cancel(terms: list[Fraction], scheme: Scheme) -> bool:
    # With many lags a true defect is far below its terms, so an exact scheme is given no slack.
    if not is_rounded(scheme):
        return not sum(terms)
    given = (*scheme.a, *scheme.b, *scheme.alpha, *scheme.beta, *scheme.gamma, *(scheme.predictor or ()))
    return is_negligible(sum(terms, Fraction(0)), given, sum(map(abs, terms), Fraction(0)))


@lru_cache(maxsize=256)
def general_order(scheme: Scheme, psi: float, phi: float) -> int:
    order = analyse(scheme).order
    if scheme.has_stages:
        return order if scheme.z == "gradient" else int(min(order, psi + 1, phi + 2))
    summed = sums_errors_of_z(scheme)
    for n in range(1, order + summed):
        for q in range(n + 1):
            of_y = _terms(scheme.alpha, n, _moment(psi, n - q, q))
            others = (
                _terms(scheme.beta, n - 1, -q * _moment(phi, n - q, q - 1)) if q else _terms(scheme.gamma, n)
            )
            if not _cancel(of_y + others, scheme):
                return n - summed
    return order


def euler_order(scheme: Scheme) -> int:
    """With frozen coefficients, the expansions of Y, f and Z are unrelated, so each must vanish."""
    order = analyse(scheme).order
    if scheme.has_stages:
        return min(order, 1)

    def first_failure(*sets: tuple[Sequence[Fraction], int]) -> float:
        """Each set of coefficients comes with the power of the lags in its first condition."""
        failures = (
            n
            for n in range(1, order + 1)
            if not all(_cancel(_terms(values, power + n - 1), scheme) for values, power in sets)
        )
        return next(failures, math.inf)

    in_y = first_failure((scheme.a, 2), (scheme.b[1:], 1))
    in_z = first_failure((scheme.alpha, 1), (scheme.beta, 0), (scheme.gamma, 1)) - sums_errors_of_z(scheme)
    in_predictor = first_failure((scheme.predictor, 1)) + 1 if scheme.predictor and scheme.b[0] else math.inf
    return int(min(order, in_y, in_z, in_predictor))


def classes_of(scheme: Scheme) -> list[float]:
    """Those that can differ in their order."""
    highest = max(analyse(scheme).order - 1, 0)
    if sums_errors_of_z(scheme):
        highest += 1
    return [*range(highest + 1), math.inf]


def least_classes(scheme: Scheme) -> tuple[int, int] | None:
    """The first (psi, phi) that keeps the order of X = W, if any does."""
    order, finite = analyse(scheme).order, range(len(classes_of(scheme)) - 1)
    return next((pair for pair in product(finite, finite) if general_order(scheme, *pair) == order), None)


def default_class(scheme: Scheme) -> float:
    """The scheme's own psi; or else m - 1, as in the paper, unless another class gives a higher order."""
    if scheme.z == "gradient":
        return math.inf
    if scheme.psi is not None:
        return scheme.psi
    usual = max(analyse(scheme).order - 1, 0)
    candidates = [usual, *classes_of(scheme)[:-1]] if any(scheme.gamma) else [usual]
    return min(max(candidates, key=lambda psi: general_order(scheme, psi, psi)), limits.PSI)
