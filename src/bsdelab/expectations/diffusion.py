"""Expectations under a general diffusion, from its generator L on a grid.

With P the semigroup and L¹ = σᵀ∇, Itô's formula gives

    E[H^ψ v(X_τ)] = (1/τ) ∫_0^τ ψ(s/τ) P_s L¹ P_{τ-s} v ds.

So both maps come from one linear ODE, run backwards over each step: v' = L v for the rows of the
history, and w' = L w + ψ L¹v/τ for each Z still to come.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import DOP853

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import DiffusionChart
from bsdelab.expectations.grid import Grid, Mesh, outer
from bsdelab.expectations.interface import Forward, History, Law, Plan, Step
from bsdelab.expectations.laws import weight_polynomial
from bsdelab.expectations.stencils import Stencil, first_difference, kernel_of, symbols

# DOP853 is stable for h|λ| up to about 6 on both the real and the imaginary axis.
_STABLE = 5.5


class Generator(NamedTuple):
    """L = Σ drift_k ∂_k + Σ covariance_kl ∂_k∂_l/2 - Σ damping_k δ_k^2p, in the coordinates ξ."""

    drift: Array
    sigma: Array
    covariance: Array
    damping: Array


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
        self._last = (0.0, self._generator(0.0))
        times = [0.0] if forward.is_autonomous else np.linspace(0, forward.T, 9)
        generators = [self.generator(t) for t in times]
        self.damped = [axis for axis in range(self.d) if any(L.damping[axis].any() for L in generators)]
        self.mixed = [
            (k, j)
            for k in range(self.d)
            for j in range(k)
            if any(L.covariance[k, j].any() for L in generators)
        ]
        if not forward.is_autonomous:
            self.mixed = [(k, j) for k in range(self.d) for j in range(k)]
        self.stable_step = _STABLE / max(1e-9 / forward.T, *map(self._fastest_rate, generators))

    def points(self, t: float) -> Points:
        points: Array = self._x
        return points

    def generator(self, t: float) -> Generator:
        if t != self._last[0] and not self.forward.is_autonomous:
            self._last = t, self._generator(t)
        return self._last[1]

    def _generator(self, t: float) -> Generator:
        drift, sigma = self.forward.coefficients(min(max(t, 0.0), self.forward.T), self._x, self.needed)
        sigma /= self._stretch[:, None]
        covariance = np.einsum("kjn,ljn->kln", sigma, sigma)
        variance = np.einsum("kkn->kn", covariance)
        drift = (drift - variance * self._bend / 2) / self._stretch
        # Where diffusion is too weak to damp the shortest waves, do as an upwind stencil of this order would.
        damping = np.maximum(np.abs(drift) - 2 * variance / self._cells, 0) / self._cells
        return Generator(drift, sigma, covariance, damping)

    def _fastest_rate(self, L: Generator) -> float:
        reach = np.abs(L.sigma / self._cells[:, None])
        own, total = (reach**2).sum(axis=(0, 1)), (reach.sum(axis=0) ** 2).sum(axis=0)
        real = 4.1 * own + 1.5 * (total - own) + L.damping.sum(axis=0)
        return float(np.hypot(real, 2.5 * np.abs(L.drift / self._cells).sum(axis=0)).max())

    def apply(self, L: Generator, rows: Array) -> tuple[Array, list[Array]]:
        """L on each row, and the rows' derivatives in ξ."""
        slopes = [slope(rows) for slope in self.slopes]
        result = np.zeros_like(rows)
        for k in range(self.d):
            result += L.drift[k] * slopes[k]
            result += L.covariance[k, k] * self.half_curvatures[k](rows)
        for k, j in self.mixed:
            result += L.covariance[k, j] * self.slopes[j](slopes[k])
        for k in self.damped:
            result -= L.damping[k] * self.dampers[k](rows)
        return result, slopes

    def z_from(self, t: float, y: Array) -> Array:
        z: Array = np.einsum("kjn,kn->jn", self.generator(t).sigma, [slope(y) for slope in self.slopes])
        return z

    def history(self, plan: Plan, law: Law) -> History:
        return _DiffusionHistory(self, plan, law)

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        transposed = [
            Stencil(first_difference(N, p) / -self.spacings[axis], self.shape, axis, odd=True)
            for axis, (N, p) in enumerate(zip(self.shape, self.half_widths, strict=True))
        ]

        def adjoint(t: float, law: Array) -> Array:
            L = self.generator(t)
            fluxes = L.drift * law
            for k, j in self.mixed:
                fluxes[k] += transposed[j](L.covariance[k, j] * law)
            result = np.zeros_like(law)
            for k in range(self.d):
                result += transposed[k](fluxes[k]) + self.half_curvatures[k](L.covariance[k, k] * law)
            for k in self.damped:
                result -= self.dampers[k](L.damping[k] * law)
            return result

        laws, step = [outer(self.origin_weights)], math.inf
        for start, end in zip(times[:-1], times[1:], strict=True):
            law, step = self.integrate(adjoint, start, end, laws[-1], 1e-7, 1e-9 / self.size, step)
            laws.append(law)
        return laws.__getitem__

    def integrate(
        self,
        rate: Callable[[float, Array], Array],
        start: float,
        end: float,
        state: Array,
        rtol: float,
        atol: Array | float,
        step: float,
    ) -> tuple[Array, float]:
        """The state at `end`, NaN if it overflows, and the step to try next."""
        pieces = math.ceil((end - start) / min(step, self.stable_step))
        first = min((end - start) / pieces * (1 + 1e-9), end - start)
        longest = (end - start) / math.ceil((end - start) / self.stable_step) * (1 + 1e-9)
        solver = DOP853(rate, start, state, end, max_step=longest, rtol=rtol, atol=atol, first_step=first)
        while solver.status == "running":
            before = solver.h_abs
            solver.step()
        result = solver.y if solver.status == "finished" else np.full_like(state, np.nan)
        proposed = max(before, solver.h_abs)
        # The solver holds a dozen copies of the state in a reference cycle.
        vars(solver).clear()
        return result, proposed


class _DiffusionHistory:
    def __init__(self, space: DiffusionSpace, plan: Plan, law: Law) -> None:
        self.space, self.plan, self.law = space, plan, law
        self.state = np.zeros((plan.rows + plan.r * space.d, space.size))
        self.ode_step = math.inf
        self.tolerance = max(space.mesh.accuracy, 5e-14)
        # The edges send out short waves that are costly to follow, and never reach the process.
        self.leniency = np.exp(np.minimum(space.squared_depth / 4, 25))
        self.degrees = np.arange(max(law.psi, law.phi) + 1)
        self.nodes = chebyshev.chebpts1(len(self.degrees))
        self.to_series = np.linalg.inv(chebyshev.chebvander(self.nodes, self.degrees[-1]))

    def advance(self, i: int, step: Step, y: Array, f: Array) -> None:
        space, count, r = self.space, self.plan.rows, self.plan.r
        self.state[step.f_slot], self.state[step.y_slot] = f, y
        series = self._shares(i, step.h)

        def rate(s: float, flat: Array) -> Array:
            L = space.generator(step.t + step.h - s)
            result, slopes = space.apply(L, flat.reshape(self.state.shape))
            angle = math.acos(min(max(2 * s / step.h - 1, -1), 1))
            shares = np.cos(angle * self.degrees).dot(series).reshape(r, count)
            owed = result[count:].reshape(r, space.d, -1)
            for sigma, slope in zip(L.sigma, slopes, strict=True):
                owed += shares.dot(slope[:count])[:, None] * sigma
            return result.ravel()

        atol = np.outer(self._sizes(step, y, f), self.leniency).ravel() * self.tolerance + 1e-300
        flat, self.ode_step = space.integrate(
            rate, 0.0, step.h, self.state.ravel(), self.tolerance, atol, self.ode_step
        )
        self.state = flat.reshape(self.state.shape)
        owed = self.state[count:].reshape(r, space.d, -1)
        self.z = owed[i % r].copy()
        owed[i % r] = 0

    def sums(self, step: Step) -> tuple[Array, Array, Array]:
        known, predicted = step.weights[:2].dot(self.state[: self.plan.rows])
        return known, predicted, self.z

    def _shares(self, i: int, h: float) -> Array:
        """weight·ψ/τ for each Z and each row, as a Chebyshev series in the time gone back."""
        weights, spans, leads = self.plan.pending(i)
        u = (leads[:, None] + h * (1 - self.nodes[:, None, None]) / 2) / spans
        split = self.plan.y_rows
        psi, phi = (
            weight_polynomial(self.law.psi, u[..., :split]),
            weight_polynomial(self.law.phi, u[..., split:]),
        )
        values = np.concatenate([psi, phi], axis=2) * (weights / spans)
        series: Array = self.to_series @ values.reshape(len(self.nodes), -1)
        return series

    def _sizes(self, step: Step, y: Array, f: Array) -> Array:
        """The scale of each row, against which the ODE's error is measured."""
        T, importance = self.space.forward.T, self.space.importance
        size = float(importance @ np.abs(y) + T * importance @ np.abs(f))
        size = max(size, float((np.abs(self.state[: self.plan.y_rows]) @ importance).max()))
        sizes = np.full(len(self.state), size / math.sqrt(T))
        sizes[: self.plan.rows] = size / T
        sizes[: self.plan.y_rows] = size
        return sizes
