"""Steps over which a generator that depends on t commutes with itself, so that exp(∫L) is the semigroup.

That holds where the coefficients stand still for a while, as a Python function's may, and where in the
chart they are the same at every node, as a term structure's are. Both are seen anew in every step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.generator import Coefficients, Generator

# Clenshaw–Curtis on [0, 1]. Its nodes include the ends, so no jump can hide next to one.
_DEGREE = 8
_NODES = (chebyshev.chebpts2(_DEGREE + 1) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(_DEGREE + 1)]) @ _TO_SERIES
# A panel of the quadrature in time is at most this share of T, so that a brief change is met.
_LONGEST_PANEL = 1 / 32
# Around a jump, panels are halved down to this share of T.
_SHORTEST_PANEL = 1e-13
# A panel is halved if the last terms of its series exceed so many tolerances. Its integral errs far less.
_TAIL_IN_TOLERANCES = 100
# A jump takes some 40 halvings. Far more than a few jumps take are chasing noise.
_MOST_SPLITS = 2000
# Coefficients that differ by this share differ by round-off.
_ROUND_OFF = 1e-13


class Mean(NamedTuple):
    L: Coefficients
    is_uniform: bool


def may_commute(L: Coefficients, rtol: float) -> bool:
    """From the coefficients at times that are spread over [0, T]."""
    pairs = (
        L._replace(drift=L.drift[k : k + 2], covariance=L.covariance[k : k + 2])
        for k in range(len(L.drift) - 1)
    )
    return _is_uniform(L) or any(is_same(pair, pair, rtol) for pair in pairs)


def mean_over(generator: Generator, t: float, h: float, rtol: float) -> Mean | None:
    """The mean of L from t to t + h; None unless it commutes there."""
    T, count = generator.equation.T, math.ceil(h / generator.equation.T / _LONGEST_PANEL)
    panels = [(t + h * k / count, h / count) for k in range(count)]
    first: Coefficients | None = None
    is_still, is_uniform, splits = True, True, 0
    drift = covariance = np.zeros(1)
    while panels:
        start, length = panels.pop()
        L = generator.at(start + length * _NODES[::-1])
        first = first or L
        is_still = is_still and is_same(L, first, rtol)
        is_uniform = is_uniform and _is_uniform(L)
        if not (is_still or is_uniform):
            return None
        parts = L.drift[..., :1], L.covariance[..., :1]
        variance = float(np.abs(parts[1]).max())
        # In a moving chart the drift may be round-off alone, so it is measured against the noise too.
        sizes = np.abs(parts[0]).max() + math.sqrt(variance / T), variance
        is_rough = any(
            _tail(part) > _TAIL_IN_TOLERANCES * rtol * size for part, size in zip(parts, sizes, strict=True)
        )
        if is_rough and length > _SHORTEST_PANEL * T:
            if (splits := splits + 1) > _MOST_SPLITS:
                return None
            panels += [(start, length / 2), (start + length / 2, length / 2)]
        else:
            in_drift, in_covariance = (np.tensordot(_WEIGHTS * length / h, part, 1) for part in parts)
            drift, covariance = drift + in_drift, covariance + in_covariance
    assert first is not None
    if is_still:
        return Mean(generator.of(first.drift[:1], first.sigma[:1], first.covariance[:1]), is_uniform)
    return Mean(generator.of(drift[None], first.sigma[:1], covariance[None]), True)


def is_same(L: Coefficients, other: Coefficients, rtol: float) -> bool:
    """At each of its times, as the other at its first. A moving chart leaves round-off in the drift."""
    drift, covariance = other.drift[0], other.covariance[0]
    if not (np.abs(L.covariance - covariance) <= rtol * np.abs(covariance)).all():
        return False
    sizes = np.abs(drift) + np.median(np.abs(drift), axis=1, keepdims=True)
    return bool((np.abs(L.drift - drift) <= rtol * sizes).all())


def _is_uniform(L: Coefficients) -> bool:
    """Whether, at each of its times, it is the same at every node."""
    # The drift in the chart is a difference, of terms that may be as large as the variance.
    variances = np.einsum("tkkn->k", L.covariance) / L.drift[:, 0].size
    sizes = np.abs(L.drift).max(axis=(0, 2)) + variances
    return bool(
        (np.ptp(L.drift, axis=2) <= 10 * _ROUND_OFF * sizes).all()
        and (np.ptp(L.covariance, axis=3) <= _ROUND_OFF * np.sqrt(np.outer(variances, variances))).all()
    )


def _tail(values: Array) -> float:
    """The last terms of the Chebyshev series."""
    return float(np.abs(np.tensordot(_TO_SERIES[-2:], values, 1)).max())
