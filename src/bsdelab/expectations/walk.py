"""Expectations when X is a function of t and W: the multinomial walk, and its Gaussian limit.

The grid is in W, whose coordinates are independent, so each operator acts one axis at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.grid.stencils import Stencil
from bsdelab.expectations.grid.tensor import Grid, Mesh, outer
from bsdelab.expectations.interface import History, Law, Step, TimeGrid
from bsdelab.expectations.laws import mean_kernel, slope_kernel


class WalkChart:
    """ξ = W. Each coordinate is x0 + mu t + sigma W or, if `geometric`, the exponential that goes with it."""

    def __init__(self, x0: Sequence[float], T: float, geometric: list[bool], mu: Array, sigma: Array) -> None:
        self.x0, self.geometric, self.sigma = x0, geometric, sigma.tolist()
        self.rates = (mu - np.where(geometric, (sigma**2).sum(axis=1) / 2, 0)).tolist()
        self.origin: Sequence[float] = [0.0] * len(x0)
        self.units: Sequence[float] = [math.sqrt(T)] * len(x0)

    def points(self, t: float, xi: Points) -> Points:
        return self.moved(t, self.at_start(xi))

    def at_start(self, xi: Points) -> Points:
        x = []
        for x0, geometric, row in zip(self.x0, self.geometric, self.sigma, strict=True):
            terms = [entry * w for entry, w in zip(row, xi, strict=True) if entry] or [0 * xi[0]]
            noise = sum(terms[1:], terms[0])
            x.append(x0 * np.exp(noise) if geometric else x0 + noise)
        return x

    def moved(self, t: float, x: Points) -> Points:
        if not any(self.rates):
            return x
        return [
            start * np.exp(rate * t) if geometric else start + rate * t
            for start, rate, geometric in zip(x, self.rates, self.geometric, strict=True)
        ]

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        return -radius * self.units[axis], radius * self.units[axis]

    def depth(self, axis: int, xi: Array) -> Array:
        return np.abs(xi) / self.units[axis]


class WalkSpace(Grid):
    chart: WalkChart

    def __init__(self, chart: WalkChart, mesh: Mesh) -> None:
        super().__init__(chart, mesh)
        self._last_means: tuple[tuple[float, float], list[Stencil]] = ((0, 0), [])

    @cached_property
    def _start(self) -> Points:
        return self.chart.at_start(self.xi)

    def points(self, t: float) -> Points:
        return self.chart.moved(t, self._start)

    def z_from(self, t: float, y: Array) -> Array:
        return self.slopes[0](y)[None] if self.d == 1 else np.array([slope(y) for slope in self.slopes])

    def history(self, time_grid: TimeGrid, law: Law) -> History:
        # For a function of W, Gaussian integration by parts makes ψ and φ drop out.
        if math.isinf(law.K):
            return _GaussianHistory(self, time_grid)
        return _WalkHistory(self, time_grid, law.K)

    def means(self, K: float, h: float) -> list[Stencil]:
        """P along each axis."""
        if self._last_means[0] != (K, h):
            stencils: list[Stencil] = []
            for axis, N in enumerate(self.shape):
                twin = self.shape.index(N)
                stencils.append(
                    stencils[twin].along(self.shape, axis)
                    if twin < axis
                    else Stencil(mean_kernel(K, *self._scaled(h, axis)), self.shape, axis)
                )
            self._last_means = (K, h), stencils
        return self._last_means[1]

    def weighted_means(self, K: float, h: float) -> list[Stencil]:
        """Q = E[ΔW ·]/h along each axis."""
        kernels = (slope_kernel(K, *self._scaled(h, k)) / self.spacings[k] for k in range(self.d))
        return [Stencil(kernel, self.shape, axis) for axis, kernel in enumerate(kernels)]

    def _scaled(self, h: float, axis: int) -> tuple[float, int, int]:
        return math.sqrt(h) / self.spacings[axis], self.shape[axis], self.half_widths[axis]

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        marginals = [np.empty((len(times), N)) for N in self.shape]
        for axis, marginal in enumerate(marginals):
            marginal[0], last = self.origin_weights[axis], math.nan
            for i, h in enumerate(np.diff(times)):
                if not abs(h - last) <= 1e-9 * h:
                    # P is symmetric, so it moves laws forward too.
                    push, last = Stencil(mean_kernel(K, *self._scaled(h, axis)), marginal.shape[1:], 0), h
                marginal[i + 1] = push(marginal[i])
        return lambda i: outer([marginal[i] for marginal in marginals])


class _GaussianHistory:
    def __init__(self, space: WalkSpace, time_grid: TimeGrid) -> None:
        self.space, self.rows = space, np.zeros((time_grid.rows, space.size))
        self.filled = time_grid.y_rows

    def advance(self, i: int, step: Step, y: Array, f: Array) -> None:
        self.rows[step.f_slot], self.rows[step.y_slot] = f, y
        self.filled += 1
        rows = self.rows[: self.filled]
        for mean in self.space.means(math.inf, step.h):
            rows = mean(rows)
        if len(rows) == len(self.rows):
            self.rows = rows
        else:
            self.rows[: self.filled] = rows

    def sums(self, step: Step) -> tuple[Array, Array, Array]:
        sums = step.weights.dot(self.rows)
        return sums[0], sums[1], self.space.z_from(step.t, sums[2])


class _WalkHistory:
    """Lag j is j steps of the walk. Its H is the sum of their increments over the time they span."""

    def __init__(self, space: WalkSpace, time_grid: TimeGrid, K: float) -> None:
        self.space, self.time_grid, self.K = space, time_grid, K
        self.rows = np.zeros((time_grid.rows, space.size))
        self.owed = np.zeros((0 if time_grid.is_uniform else time_grid.r, space.d, space.size))
        self.h = math.nan

    def advance(self, i: int, step: Step, y: Array, f: Array) -> None:
        if step.h != self.h:
            self.h, self.P, self.Q = (
                step.h,
                self.space.means(self.K, step.h),
                self.space.weighted_means(self.K, step.h),
            )
        self.rows[step.f_slot], self.rows[step.y_slot] = f, y
        if self.time_grid.is_uniform:
            # Equal steps commute, so every increment of a lag may be taken for the first.
            self.z = np.array(self._weighted(step.weights[2].dot(self.rows)))
        else:
            pending = self.time_grid.pending(i)
            shares = (step.h * pending.weights / pending.spans).dot(self.rows)
            self.owed = self._mean(self.owed) + np.stack(self._weighted(shares), axis=1)
            self.z = self.owed[i % self.time_grid.r].copy()
            self.owed[i % self.time_grid.r] = 0
        self.rows = self._mean(self.rows)

    def sums(self, step: Step) -> tuple[Array, Array, Array]:
        known, predicted = step.weights[:2].dot(self.rows)
        return known, predicted, self.z

    def _mean(self, values: Array, but: int = -1) -> Array:
        for axis, mean in enumerate(self.P):
            values = values if axis == but else mean(values)
        return values

    def _weighted(self, values: Array) -> list[Array]:
        return [weighted(self._mean(values, but=axis)) for axis, weighted in enumerate(self.Q)]
