"""Hermite polynomials that are orthonormal under the standard normal law.

    h_0 = 1,    √p h_p(ξ) = ξ h_{p-1}(ξ) - √(p - 1) h_{p-2}(ξ),    h_p' = √p h_{p-1}.

Gauss's points are the eigenvalues of that recurrence's matrix, as in Golub and Welsch, "Calculation of Gauss
quadrature rules".
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array


def polynomials(xi: Array, count: int) -> Array:
    """The first `count` of them, along a new first axis."""
    values = np.ones((count, *np.shape(xi)))
    for p in range(1, count):
        values[p] = (xi * values[p - 1] - math.sqrt(p - 1) * values[p - 2]) / math.sqrt(p)
    return values


def slopes_of(values: Array) -> Array:
    """Their derivatives, from values shaped (degree, points)."""
    slopes = np.zeros_like(values)
    slopes[1:] = values[:-1] * np.sqrt(np.arange(1, len(values)))[:, None]
    return slopes


class Rule(NamedTuple):
    """Gauss's rule. The matrices take coefficients to values and to slopes at its points, and back."""

    points: Array
    weights: Array
    values: Array
    slopes: Array
    coefficients: Array


@cache
def rule(count: int) -> Rule:
    points = np.linalg.eigvalsh(np.diag(np.sqrt(np.arange(1.0, count)), -1))
    last = polynomials(points, count + 1)
    # One step of Newton's method, since the outer polynomials magnify an error in their point.
    points -= last[-1] / slopes_of(last)[-1]
    values = polynomials(points, count)
    weights = 1 / (values**2).sum(axis=0)
    return Rule(points, weights, values.T.copy(), slopes_of(values).T.copy(), values * weights)
