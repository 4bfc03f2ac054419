"""X as a function of t and W: each coordinate is a Brownian motion with drift, or a geometric one.

X_k = x0_k + rate_k t + (σW)_k      or      X_k = x0_k exp(rate_k t + (σW)_k)
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Mask


class Walk:
    """`mu` and `sigma` are the coefficients or, where a coordinate is `geometric`, their ratios to it."""

    def __init__(self, x0: Sequence[float], geometric: Mask, mu: Array, sigma: Array) -> None:
        self.x0, self.geometric, self.mu, self.sigma = np.array(x0), geometric, mu, sigma
        self.rates = mu - np.where(geometric, (sigma**2).sum(axis=1) / 2, 0)

    def moved(self, x: Array, change: Array) -> Array:
        """After a change in each coordinate or its logarithm. The coordinates lie along the first axis."""
        if self.geometric.all():
            return np.asarray(x * np.exp(change))
        moved = x + change
        if self.geometric.any():
            moved[self.geometric] = x[self.geometric] * np.exp(change[self.geometric])
        return np.asarray(moved)

    def state(self, t: float, noise: Array) -> Array:
        """X at t from σW, which is shaped (d, points)."""
        return self.moved(self.x0[:, None], noise + (self.rates * t)[:, None] if self.rates.any() else noise)

    def locate(self, t: float | Array, x: Array) -> Array:
        """W, from points shaped (d, count); NaN where X cannot be."""
        start = self.x0[:, None]
        noise = np.where(self.geometric[:, None], np.log(x / start), x - start) - self.rates[:, None] * t
        w = self.inverse @ noise
        return np.where(np.isclose(self.sigma @ w, noise, rtol=1e-9, atol=1e-12).all(axis=0), w, np.nan)

    def scale(self, x: Array) -> Array:
        """What `mu` and `sigma` are multiplied by, at points shaped (d, count)."""
        return np.where(self.geometric[:, None], x, 1.0)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.pinv(self.sigma)
