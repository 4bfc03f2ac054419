"""The functions that are fitted at one time: the summaries, their products, and quadratic splines in each.

Beyond the cloud that it was made for, a function goes on linearly.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, finite
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.least_squares import LeastSquares
from bsdelab.expectations.regression.summaries import DIFFERENCE, Pullback, Summary, When

# So many numbers are worked on at once, so that they stay in the processor's cache.
_NUMBERS_AT_ONCE = 50_000
# But never fewer paths than this, or Python's own time would count.
_FEWEST_AT_ONCE = 128
# Nor more than this, since the basis has many numbers for each too.
_MOST_AT_ONCE = 4096
# The widths of the summaries are measured on so many paths.
_MEASURED = 256
# The outermost knots leave this share of the cloud beyond them.
_OUTER_SHARE = 0.02
# A summary that varies by less than this share of itself is constant.
_CONSTANT = 1e-9


def paths_at_once(d: int) -> int:
    return min(max(_NUMBERS_AT_ONCE // d, _FEWEST_AT_ONCE), _MOST_AT_ONCE)


def blocks_of(x: Array) -> list[slice]:
    d, count = x.shape
    return [slice(start, start + paths_at_once(d)) for start in range(0, count, paths_at_once(d))]


def size_of(summaries: Sequence[Summary], knots: int) -> int:
    m = sum(each.count for each in summaries)
    return 1 + m + m * (m + 1) // 2 + m * knots


class Shape(NamedTuple):
    """What a basis has learnt from its cloud.

    All but the widths have a row for each value of the summaries.
    """

    widths: Array
    centre: Array
    inverse_scale: Array
    # The least and the greatest standardised value; and the knots, in those too.
    low: Array
    high: Array
    knots: Array


class Basis:
    def __init__(self, summaries: Sequence[Summary], when: When, shape: Shape) -> None:
        self.summaries, self.when, self.shape = summaries, when, shape
        self.pairs = np.triu_indices(len(shape.centre))

    def standardised(self, x: Array) -> tuple[Array, list[Pullback]]:
        values, pullbacks = _summarised(self.summaries, self.when, self.shape.widths, x)
        return (values - self.shape.centre) * self.shape.inverse_scale, pullbacks

    def columns(self, values: Array, change: Array) -> Array:
        """Each function at these standardised values, plus its derivative along their change."""
        u, (i, j) = values.clip(self.shape.low, self.shape.high), self.pairs
        du = change + (values - u)
        bends = np.maximum(u[:, None] - self.shape.knots[..., None], 0)
        bends *= bends + 2 * du[:, None]
        return np.vstack([np.ones(u.shape[1]), u + du, u[i] * (u + du)[j] + du[i] * u[j], *bends])

    def _fitted(self, coefficients: Array, values: Array) -> tuple[Array, Array]:
        """At these standardised values, with its slopes in the summaries."""
        shape = self.shape
        m, u = len(values), values.clip(shape.low, shape.high)
        linear, of_pairs, of_knots = np.split(coefficients[1:], [m, m + len(self.pairs[0])])
        square = np.zeros((m, m))
        square[self.pairs] = of_pairs
        of_squares = (square + square.T) @ u
        y = coefficients[0] + linear @ u + (u * of_squares).sum(axis=0) / 2
        slopes = of_squares + linear[:, None]
        for knot, weight in zip(shape.knots.T, of_knots.reshape(shape.knots.shape).T, strict=True):
            bend = np.maximum(u - knot[:, None], 0)
            y += weight @ (bend * bend)
            slopes += 2 * weight[:, None] * bend
        y += (slopes * (values - u)).sum(axis=0)
        return y, slopes * shape.inverse_scale

    def values(self, coefficients: Array, x: Array) -> Array:
        parts = (self._fitted(coefficients, self.standardised(x[:, block])[0])[0] for block in blocks_of(x))
        return np.concatenate(list(parts))

    def at(self, coefficients: Array, x: Array) -> tuple[Array, Array]:
        """A fitted function and its gradient."""
        values, pullbacks = self.standardised(x)
        y, slopes = self._fitted(coefficients, values)
        gradient, first = np.zeros(x.shape), 0
        for summary, pull_back in zip(self.summaries, pullbacks, strict=True):
            pull_back(slopes[first : first + summary.count], gradient)
            first += summary.count
        # A summary may have no gradient at a point, as a norm at 0.
        return y, finite(gradient)


class Level(NamedTuple):
    """A fitted function: Y at one time, just after any events."""

    basis: Basis
    coefficients: Array

    def at(self, forward: Forward, t: float, x: Array) -> tuple[Array, Array]:
        """y and z."""
        y, gradient = self.basis.at(self.coefficients, x)
        return y, forward.z(t, x, gradient)

    def in_blocks(self, forward: Forward, t: float, x: Array) -> tuple[Array, Array]:
        y, z = np.empty(x.shape[1]), np.empty(x.shape)
        for block in blocks_of(x):
            y[block], z[:, block] = self.at(forward, t, x[:, block])
        return y, z


def _summarised(
    summaries: Sequence[Summary], when: When, widths: Array, x: Array
) -> tuple[Array, list[Pullback]]:
    values, pullbacks = zip(
        *(each.at(when, width, x) for each, width in zip(summaries, widths, strict=True)), strict=True
    )
    return finite(np.concatenate(values)), list(pullbacks)


class Regression:
    """On a cloud x, whose next step has this `noise`, σΔW over a time h.

    Each column is a function plus its own martingale increment. So the fit learns the gradient too, and most
    of the step's noise goes. Paths with too many rare jumps have `weights`: their likelihood ratios so far.
    """

    def __init__(
        self,
        summaries: Sequence[Summary],
        when: When,
        x: Array,
        noise: Array,
        h: float,
        knots: int,
        weights: Array | None,
    ) -> None:
        unit_noise = noise[:, :_MEASURED] / np.sqrt(h)
        widths = np.array([each.width(when, x[:, :_MEASURED], unit_noise) for each in summaries])

        def values_after(share: float) -> Array:
            moved = (x[:, block] + share * noise[:, block] for block in blocks_of(x))
            return np.hstack([_summarised(summaries, when, widths, each)[0] for each in moved])

        values = values_after(0)
        centre, scale = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
        inverse_scale = np.where(scale > _CONSTANT * np.abs(centre) + 1e-100, 1 / scale, 0)
        self.values = (values - centre) * inverse_scale
        change = (values_after(DIFFERENCE) - values) * (inverse_scale / DIFFERENCE)
        shares = np.linspace(_OUTER_SHARE, 1 - _OUTER_SHARE, knots)
        low, high = self.values.min(axis=1, keepdims=True), self.values.max(axis=1, keepdims=True)
        shape = Shape(widths, centre, inverse_scale, low, high, np.quantile(self.values, shares, axis=1).T)
        self.basis, self.weights = Basis(summaries, when, shape), weights
        # It gives the coefficients of the expectation of values after the step.
        self.with_noise = LeastSquares(self.basis.columns(self.values, change), weights)

    @cached_property
    def plain(self) -> LeastSquares:
        """For values at the cloud's own time."""
        return LeastSquares(self.basis.columns(self.values, 0 * self.values), self.weights)
