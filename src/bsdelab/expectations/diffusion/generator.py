"""The generator L on a grid's nodes.

In a chart x = x(t, ξ), with primes for derivatives in ξ, Itô's formula gives each coordinate of ξ the
diffusion s = σ/x' and the drift (b - ∂x/∂t - |s|² x''/2)/x'. L is made of these and of centred differences.
Two things are added. Where the drift dominates, a difference of the highest order damps the shortest waves.
Beyond the process's reach, L is multiplied by a pace under 1, which keeps its spectral radius down.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.charts import DiffusionChart
from bsdelab.expectations.diffusion.reach import own_walls
from bsdelab.expectations.grid.stencils import Stencil, first_difference, kernel_of, symbols
from bsdelab.expectations.grid.tensor import Grid
from bsdelab.expectations.jumps.operator import JumpOperator

# Up to so many nodes, a step's generators are quicker formed as matrices than applied term by term.
_STAGE_MATRIX_NODES = 100
# Centred stencils leave the shortest waves undamped beyond this cell Péclet number.
_PECLET = 3
# The spectral radius is found at so many times.
_TIMES = 24
# The process keeps its own pace up to so many standard deviations from the grid's edge.
_SLOWED_LAYER = 1.5
# On cells of length 1, this is the greatest symbol of half the widest stencil's second difference.
_SECOND_SYMBOL = 4.1
# On cells of length 1, a mixed difference adds this much to the greatest symbol.
_MIXED_SYMBOL = 1.5
# On cells of length 1, this is the greatest symbol of the widest stencil's first difference.
_FIRST_SYMBOL = 2.5


class Coefficients(NamedTuple):
    """L = Σ drift_k ∂_k + Σ covariance_kl ∂_k∂_l/2 - Σ damping_k δ_k^2p in ξ. The first axis is time."""

    drift: Array
    sigma: Array
    covariance: Array
    damping: Array
    # The pairs of axes that have a covariance, and the axes that have any damping.
    mixed: list[tuple[int, int]]
    damped: list[int]
    # With jumps: the times, at which their matrices are read.
    times: tuple[float, ...] = ()


class Generator:
    def __init__(self, grid: Grid, chart: DiffusionChart, jumps: JumpOperator | None = None) -> None:
        self.jumps = jumps
        self.grid, self.chart, self.equation, self.d = grid, chart, grid.equation, grid.d
        is_constant = grid.equation.process.is_autonomous and not chart.moves
        self._map = chart.derivatives(0.0, grid.xi)[:, :, None]
        self._cells = np.array(grid.spacings)[:, None]
        self.half_curvatures, self.dampers = [], []
        for axis, (N, p) in enumerate(zip(grid.shape, grid.half_widths, strict=True)):
            _, second, highest = symbols(N, p)
            kernel = kernel_of(second / (-2 * grid.spacings[axis] ** 2), p)
            self.half_curvatures.append(Stencil(kernel, grid.shape, axis))
            self.dampers.append(Stencil(kernel_of(highest, p), grid.shape, axis))
        self._cost = (2 + self.d) * sum(slope.cost for slope in grid.slopes)
        self._pace = np.ones(grid.size)
        T = self.equation.T
        times = np.linspace(0, T, 1 if is_constant else _TIMES)
        self.sampled = self._evaluated(times)
        by_time = self._local_radii(self.sampled)
        rates = by_time.max(axis=0)
        # Beyond the process's reach the coefficients may be huge. Slowing its clock there spares the ODE
        # tiny steps; the slowing sets in with all derivatives zero, so that it sends out no short waves.
        reached = grid.squared_depth <= max((grid.radius - _SLOWED_LAYER) ** 2, grid.squared_depth.min())
        excess = np.maximum(rates / (rates[reached].max() + 1 / T) - 1, 1e-9)
        self._pace = 1 / (1 + excess * np.exp(-0.5 / excess))
        self._radii = np.maximum((by_time * self._pace).max(axis=1), 1 / T).tolist()
        self.constant = self._evaluated(times) if is_constant else None
        self._latest: tuple[float, Array] = (np.nan, self._pace)

    def spectral_radius(self, start: float, end: float) -> float:
        """About the greatest between these times."""
        first, last = (t / self.equation.T * (len(self._radii) - 1) for t in (start, end))
        return float(max(self._radii[max(math.floor(first), 0) : math.ceil(last) + 1]))

    def at(self, times: Array) -> Coefficients:
        """Those that are the same at all times have one entry along their first axis."""
        if self.constant:
            return self.constant
        found = self._evaluated(times)
        self._latest = float(times[-1]), found.sigma[-1]
        return found

    def sigma_at(self, t: float) -> Array:
        # A step ends by asking for the time that it has just reached.
        is_latest = abs(t - self._latest[0]) <= 1e-15 * self.equation.T
        return self._latest[1] if is_latest else np.asarray(self.at(np.array([t])).sigma[0])

    def _evaluated(self, times: Array) -> Coefficients:
        times = times.clip(0, self.equation.T)
        self.grid.spend(1e-4 + 3e-8 * self.d**2 * len(times) * self.grid.size)
        x, *others = self.chart.derivatives(times[:, None], self.grid.xi) if self.chart.moves else self._map
        stretch, bend, speed = (each.swapaxes(0, 1) for each in others)
        drift, sigma = self.equation.entrywise.coefficients_over(times, x, self.grid.needed)
        sigma = sigma / stretch[:, :, None]
        covariance = np.einsum("tkjn,tljn->tkln", sigma, sigma) * self._pace
        if self.jumps is not None:
            axis = self.jumps.line.axis
            for k, t in enumerate(times.tolist()):
                of_drift, of_variance = self.jumps.local(t)
                drift[k, axis] += of_drift
                covariance[k, axis, axis] += of_variance / stretch[0, axis] ** 2 * self._pace
        variance = np.einsum("tkkn->tkn", covariance)
        drift = ((drift - speed) * self._pace - variance * (bend / 2)) / stretch
        return self.of(drift, sigma, covariance)._replace(times=tuple(times.tolist() if self.jumps else ()))

    def of(self, drift: Array, sigma: Array, covariance: Array) -> Coefficients:
        variance = np.einsum("tkkn->tkn", covariance)
        # Where diffusion is too weak to damp the shortest waves, do as an upwind stencil of this order would.
        damping = np.maximum(np.abs(drift) - variance * (_PECLET / self._cells), 0) / self._cells
        mixed = [(k, j) for k in range(self.d) for j in range(k) if covariance[:, k, j].any()]
        damped = [k for k in range(self.d) if damping[:, k].any()]
        return Coefficients(drift, sigma, covariance, damping, mixed, damped)

    def _local_radii(self, L: Coefficients) -> Array:
        """About the largest eigenvalue, were the coefficients of each node to hold everywhere."""
        reach = np.abs(L.sigma / self._cells[:, None])
        own, total = (reach**2).sum(axis=(1, 2)), (reach.sum(axis=1) ** 2).sum(axis=1)
        real = _SECOND_SYMBOL * own + _MIXED_SYMBOL * (total - own) + L.damping.sum(axis=1)
        if self.jumps is not None:
            of_short_jumps = (np.einsum("tkkn->tkn", L.covariance) / self._cells**2).sum(axis=1) - own
            real += _SECOND_SYMBOL * of_short_jumps + list(map(self.jumps.radii, L.times))
        return np.asarray(np.hypot(real, _FIRST_SYMBOL * np.abs(L.drift / self._cells).sum(axis=1)))

    def apply(self, L: Coefficients, time: int, rows: Array) -> tuple[Array, list[Array]]:
        """L on each row, and the rows' derivatives in ξ."""
        self.grid.spend(1e-5 * self.d**2 + self._cost * rows.size)
        time %= len(L.drift)
        drift, covariance = L.drift[time], L.covariance[time]
        slopes = [slope(rows) for slope in self.grid.slopes]
        result = drift[0] * slopes[0]
        for k in range(self.d):
            result += covariance[k, k] * self.half_curvatures[k](rows)
            if k:
                result += drift[k] * slopes[k]
        for k, j in L.mixed:
            result += covariance[k, j] * self.grid.slopes[j](slopes[k])
        for k in L.damped:
            result -= L.damping[time, k] * self.dampers[k](rows)
        if self.jumps is not None:
            result += self._pace * self.jumps.applied(L.times[time], rows)
        for node, weights in self._absorbing:
            result[..., node] -= result.dot(weights) / weights[node]
        return result, slopes

    @cached_property
    def _absorbing(self) -> list[tuple[int, Array]]:
        """In d = 1, the node next to each absorbing wall, and the weights that give the value on it.

        That node is made to keep the value as it is. Left to L, X would be stopped half a cell too soon.
        """
        (axis, *others), found = self.grid.mesh.axes, []
        absorbing = [bool(wall and wall.absorbs) for wall in own_walls(self.equation.unknowns[0])[0]]
        for node, end, wall, absorbs in zip(
            (0, -1), (axis.low, axis.high), self.chart.walls[0], absorbing, strict=True
        ):
            if absorbs and not others and abs(end - wall) < 1e-9 * axis.spacing:
                found.append((node, self.grid.weights_at(0, np.array([wall]))[0]))
        return found

    def operators(self, L: Coefficients) -> Callable[[int, Array], Array]:
        """(index of a time, rows) ↦ L on each row."""
        if self.d > 1 or self.grid.size > _STAGE_MATRIX_NODES or self._absorbing or self.jumps:
            return lambda time, rows: self.apply(L, time, rows)[0]
        factors = np.stack([L.drift[:, 0], L.covariance[:, 0, 0], -L.damping[:, 0]], axis=2)
        matrices = factors.swapaxes(0, 1) @ self._terms
        self.grid.spend(1e-4 + 3e-9 * matrices.size)
        return lambda time, rows: rows.dot(matrices[:, time % matrices.shape[1]].T)

    @cached_property
    def _terms(self) -> Array:
        stencils = self.grid.slopes[0], self.half_curvatures[0], self.dampers[0]
        return np.stack([stencil.matrix for stencil in stencils], axis=1)

    def adjoint(self, L: Coefficients, time: int, law: Array) -> Array:
        """The transpose of L on weights, which moves a law forwards in time."""
        time %= len(L.drift)
        fluxes, covariance = L.drift[time] * law, L.covariance[time]
        for k, j in L.mixed:
            fluxes[k] += self._transposed[j](covariance[k, j] * law)
        result = np.zeros(self.grid.size)
        for k in range(self.d):
            result += self._transposed[k](fluxes[k]) + self.half_curvatures[k](covariance[k, k] * law)
        for k in L.damped:
            result -= self.dampers[k](L.damping[time, k] * law)
        if self.jumps is not None:
            result += self.jumps.applied(L.times[time], self._pace * law, is_transposed=True)
        return result

    @cached_property
    def _transposed(self) -> list[Stencil]:
        grid = self.grid
        return [
            Stencil(first_difference(N, p) / -grid.spacings[axis], grid.shape, axis, odd=True)
            for axis, (N, p) in enumerate(zip(grid.shape, grid.half_widths, strict=True))
        ]
