"""X as a function of t and W: each coordinate is a Brownian motion with drift, or a geometric one.

X_k = x0_k + rate_k t + (σW)_k      or      X_k = x0_k exp(rate_k t + (σW)_k)
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Mask, Points


class Walk:
    """`mu` and `sigma` are the coefficients or, where a coordinate is `geometric`, their ratios to it."""

    # Whether X is the walk itself. If not, the walk leaves out a part of its drift.
    is_exact = True
    # Whether its diffusion is free of t.
    has_steady_speed = True
    # The rate at which its noise reverts to 0.
    reversion = 0.0

    def __init__(self, x0: Sequence[float], geometric: Mask, mu: Array, sigma: Array) -> None:
        self.x0, self.geometric, self.mu, self.sigma = np.array(x0), geometric, mu, sigma
        self.rates = mu - np.where(geometric, (sigma**2).sum(axis=1) / 2, 0)
        self.has_trend = bool(self.rates.any())

    def trend(self, t: float | Array) -> Array:
        """How far each coordinate or its logarithm has moved without noise, shaped (d, times)."""
        return np.asarray(self.rates[:, None] * t)

    def variance(self, t: float, at_start: float = 0.0) -> float:
        """Of each coordinate of the noise."""
        return t + at_start

    def speed(self, t: float) -> float:
        """The factor on dW in the noise."""
        return 1.0

    def left_out(self, t: float, x: Points) -> Array:
        """θ, such that X's drift is the walk's plus its diffusion times θ."""
        return np.zeros(np.shape(x))

    def moved(self, x: Array, change: Array) -> Array:
        """After a change in each coordinate or its logarithm. The coordinates lie along the first axis."""
        if self.geometric.all():
            return np.asarray(x * np.exp(change))
        moved = x + change
        if self.geometric.any():
            moved[self.geometric] = x[self.geometric] * np.exp(change[self.geometric])
        return np.asarray(moved)

    def state(self, t: float | Array, noise: Array) -> Array:
        """X at t from σW, which is shaped (d, points)."""
        return self.moved(self.x0[:, None], noise + self.trend(t) if self.has_trend else noise)

    def locate(self, t: float | Array, x: Array) -> Array:
        """W, from points shaped (d, count); NaN where X cannot be."""
        start = self.x0[:, None]
        noise = np.where(self.geometric[:, None], np.log(x / start), x - start) - self.trend(t)
        w = self.inverse @ noise
        return np.where(np.isclose(self.sigma @ w, noise, rtol=1e-9, atol=1e-12).all(axis=0), w, np.nan)

    def extent(self, t: float, length: float) -> Array:
        """The least and the greatest of each coordinate for a W of up to this length, shaped (2, d)."""
        reach = length * np.linalg.norm(self.sigma, axis=1)
        return np.sort(self.state(t, np.outer(reach, [-1, 1])).T, axis=0)

    def scale(self, x: Array) -> Array:
        """What `mu` and `sigma` are multiplied by, at points shaped (d, count)."""
        return np.where(self.geometric[:, None], x, 1.0)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.pinv(self.sigma)


class Frame:
    """Orthonormal `axes` in the space of W, shaped (d, m).

    The first `leading` carry most of the variation.
    """

    def __init__(self, walk: Walk, axes: Array, leading: int = 0) -> None:
        self.walk, self.axes, self.leading, self.loading = walk, axes, leading, walk.sigma @ axes
        self.d, self.m = axes.shape
        self.is_plain = self.d == self.m and bool((axes == np.eye(self.d)).all())

    def points(self, t: float | Array, w: Array) -> Array:
        """X from W along the axes."""
        return self.walk.state(t, self.loading @ w)

    def locate(self, t: float | Array, x: Array) -> Array:
        return np.asarray(self.axes.T @ self.walk.locate(t, x))
