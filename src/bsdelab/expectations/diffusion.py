"""Expectations under a general diffusion, from its generator L on a grid.

With P the semigroup and L¹ = σᵀ∇, Itô's formula gives

    E[H^ψ v(X_τ)] = (1/τ) ∫_0^τ ψ(s/τ) P_s L¹ P_{τ-s} v ds.

So both maps come from one linear ODE, run backwards over each step: v' = L v for the rows of the
history, and w' = L w + ψ L¹v/τ for each Z still to come.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.grid.charts import DiffusionChart
from bsdelab.expectations.grid.stencils import Stencil, first_difference, kernel_of, symbols
from bsdelab.expectations.grid.tensor import Grid, Mesh, outer
from bsdelab.expectations.interface import Forward, History, Law, Step, TimeGrid
from bsdelab.expectations.laws import weight_polynomial
from bsdelab.expectations.runge_kutta import STABLE, Stepper


class Generator(NamedTuple):
    """L = Σ drift_k ∂_k + Σ covariance_kl ∂_k∂_l/2 - Σ damping_k δ_k^2p, in the coordinates ξ."""

    drift: Array
    sigma: Array
    covariance: Array
    damping: Array
    mixed: list[tuple[int, int]]
    damped: list[int]


class DiffusionSpace(Grid):
    def __init__(self, forward: Forward, chart: DiffusionChart, mesh: Mesh) -> None:
        super().__init__(chart, mesh)
        self.forward = forward
        maps = [chosen.derivatives(xi) for chosen, xi in zip(chart.maps, self.xi, strict=True)]
        self._x, self._stretch, self._bend = np.array(maps).swapaxes(0, 1)
        self._cells = np.array(self.spacings)[:, None]
        self.half_curvatures, self.dampers = [], []
        for axis, (N, p) in enumerate(zip(self.shape, self.half_widths, strict=True)):
            _, second, highest = symbols(N, p)
            self.half_curvatures.append(
                Stencil(kernel_of(second / (-2 * self.spacings[axis] ** 2)), self.shape, axis)
            )
            self.dampers.append(Stencil(kernel_of(highest), self.shape, axis))
        self._pace = np.ones(self.size)
        times = np.linspace(0, forward.T, 1 if forward.is_autonomous else 12)
        rates = np.max([self._rates(L) for L in self._evaluated(times)], axis=0)
        # Beyond the process's reach the coefficients may be huge. Slowing its clock there spares the ODE
        # tiny steps; the slowing sets in with all derivatives zero, so that it sends out no short waves.
        reached = self.squared_depth <= max((mesh.radius - 1.5) ** 2, self.squared_depth.min())
        excess = np.maximum(rates / (rates[reached].max() + 1 / forward.T) - 1, 1e-9)
        self._pace = 1 / (1 + excess * np.exp(-0.5 / excess))
        self._constant = self._evaluated(times)[0] if forward.is_autonomous else None
        self.stable_step = STABLE / max(1 / forward.T, float((rates * self._pace).max()))

    def points(self, t: float) -> Points:
        points: Array = self._x
        return points

    def generators(self, times: Array) -> list[Generator]:
        return [self._constant] * len(times) if self._constant else self._evaluated(times)

    def _evaluated(self, times: Array) -> list[Generator]:
        drift, sigma = self.forward.coefficients_over(times.clip(0, self.forward.T), self._x, self.needed)
        sigma = sigma / self._stretch[:, None]
        covariance = np.einsum("tkjn,tljn->tkln", sigma, sigma) * self._pace
        variance = np.einsum("tkkn->tkn", covariance)
        drift = (drift * self._pace - variance * (self._bend / 2)) / self._stretch
        # Where diffusion is too weak to damp the shortest waves, do as an upwind stencil of this order would.
        damping = np.maximum(np.abs(drift) - variance * (3 / self._cells), 0) / self._cells
        mixed = [(k, j) for k in range(self.d) for j in range(k) if covariance[:, k, j].any()]
        damped = [k for k in range(self.d) if damping[:, k].any()]
        return [
            Generator(*parts, mixed, damped) for parts in zip(drift, sigma, covariance, damping, strict=True)
        ]

    def _rates(self, L: Generator) -> Array:
        """About the largest eigenvalue, were the coefficients of each node to hold everywhere."""
        reach = np.abs(L.sigma / self._cells[:, None])
        own, total = (reach**2).sum(axis=(0, 1)), (reach.sum(axis=0) ** 2).sum(axis=0)
        real = 4.1 * own + 1.5 * (total - own) + L.damping.sum(axis=0)
        rates: Array = np.hypot(real, 2.5 * np.abs(L.drift / self._cells).sum(axis=0))
        return rates

    def apply(self, L: Generator, rows: Array) -> tuple[Array, list[Array]]:
        """L on each row, and the rows' derivatives in ξ."""
        slopes = [slope(rows) for slope in self.slopes]
        result = L.drift[0] * slopes[0]
        for k in range(self.d):
            result += L.covariance[k, k] * self.half_curvatures[k](rows)
            if k:
                result += L.drift[k] * slopes[k]
        for k, j in L.mixed:
            result += L.covariance[k, j] * self.slopes[j](slopes[k])
        for k in L.damped:
            result -= L.damping[k] * self.dampers[k](rows)
        return result, slopes

    def z_from(self, t: float, y: Array) -> Array:
        sigma = self.generators(np.array([t]))[0].sigma
        z: Array = np.einsum("kjn,kn->jn", sigma, [slope(y) for slope in self.slopes])
        return z

    def history(self, time_grid: TimeGrid, law: Law) -> History:
        return _DiffusionHistory(self, time_grid, law)

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        transposed = [
            Stencil(first_difference(N, p) / -self.spacings[axis], self.shape, axis, odd=True)
            for axis, (N, p) in enumerate(zip(self.shape, self.half_widths, strict=True))
        ]

        def adjoint(L: Generator, law: Array) -> Array:
            fluxes = L.drift * law
            for k, j in L.mixed:
                fluxes[k] += transposed[j](L.covariance[k, j] * law)
            result = np.zeros(self.size)
            for k in range(self.d):
                result += transposed[k](fluxes[k]) + self.half_curvatures[k](L.covariance[k, k] * law)
            for k in L.damped:
                result -= self.dampers[k](L.damping[k] * law)
            return result

        def rates(start: float, elapsed: Array) -> Callable[[int, Array], Array]:
            generators = self.generators(start + elapsed)
            return lambda k, law: adjoint(generators[k], law)

        laws, stepper = [outer(self.origin_weights)], Stepper(self.stable_step, 1e-6)
        for start, end in pairwise(times):
            laws.append(stepper.across(end - start, partial(rates, start), laws[-1], 1e-8 / self.size))
        return laws.__getitem__


class _DiffusionHistory:
    def __init__(self, space: DiffusionSpace, time_grid: TimeGrid, law: Law) -> None:
        self.space, self.time_grid, self.law = space, time_grid, law
        self.state = np.zeros((time_grid.rows + time_grid.r * space.d, space.size))
        self.stepper = Stepper(space.stable_step, space.mesh.tolerance)
        # The edges send out short waves that are costly to follow, and never reach the process.
        self.leniency = self.stepper.rtol * np.exp(np.minimum(space.squared_depth / 4, 25))

    def advance(self, i: int, step: Step, y: Array, f: Array) -> None:
        space, count, r, split = self.space, self.time_grid.rows, self.time_grid.r, self.time_grid.y_rows
        self.state[step.f_slot], self.state[step.y_slot] = f, y
        weights, spans, leads = self.time_grid.pending(i)

        def rates(elapsed: Array) -> Callable[[int, Array], Array]:
            generators = space.generators(step.t + step.h - elapsed)
            u = (leads[:, None] + step.h - elapsed[:, None, None]) / spans
            shares = weight_polynomial(self.law.psi, u)
            if self.law.phi != self.law.psi:
                shares[..., split:] = weight_polynomial(self.law.phi, u[..., split:])
            shares *= weights / spans

            def rate(k: int, rows: Array) -> Array:
                result, slopes = space.apply(generators[k], rows)
                owed = result[count:].reshape(r, space.d, -1)
                for sigma, slope in zip(generators[k].sigma, slopes, strict=True):
                    owed += shares[k].dot(slope[:count])[:, None] * sigma
                return result

            return rate

        atol = self._sizes()[:, None] * self.leniency + 1e-150
        self.state = self.stepper.across(step.h, rates, self.state, atol)
        owed = self.state[count:].reshape(r, space.d, -1)
        self.z = owed[i % r].copy()
        owed[i % r] = 0

    def sums(self, step: Step) -> tuple[Array, Array, Array]:
        known, predicted = step.weights[:2].dot(self.state[: self.time_grid.rows])
        return known, predicted, self.z

    def _sizes(self) -> Array:
        """The scale of each row, against which the ODE's error is measured."""
        T, split = self.space.forward.T, self.time_grid.y_rows
        means = np.abs(self.state[: self.time_grid.rows]) @ self.space.importance
        size = means[:split].max() + T * means[split:].max(initial=0)
        # On ψ, a polynomial, the embedded estimate overstates the error many times.
        sizes = np.full(len(self.state), 30 * size / math.sqrt(T))
        sizes[: self.time_grid.rows] = size / T
        sizes[:split] = size
        return sizes
