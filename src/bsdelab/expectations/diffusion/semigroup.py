"""The semigroup P_h v = E[v(X_{t+h}) | X_t] on a grid, taken in the quickest way that is exact.

If L is the same at all times of the step, or commutes with itself there, P_h is exp(hL) for its mean:

- a Gaussian kernel along each axis, if L is also the same at every node and has no mixed terms;
- else a matrix on a small grid, and a Chebyshev series on a large one.

Otherwise v' = -L v is integrated by Runge and Kutta's method. The laws of X move by the transpose.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.diffusion.commuting import is_same, may_commute, mean_over
from bsdelab.expectations.diffusion.exponentials import ChebyshevExponential, MatrixExponential
from bsdelab.expectations.diffusion.generator import Coefficients, Generator
from bsdelab.expectations.diffusion.runge_kutta import DormandPrince, Rates
from bsdelab.expectations.grid.stencils import Stencil
from bsdelab.expectations.laws import mean_kernel

# Up to so many nodes a matrix exponential is quicker than a series.
_MATRIX_NODES = 500
# If L is stiff, a matrix may be the quicker on up to so many nodes.
MOST_MATRIX_NODES = 2000
# One term of a series takes as long as this much of the N³ in the work of a matrix on N nodes.
_MATRIX_WORK_A_TERM = 1e5
# The tolerance grows with the depth as exp(depth²/4), and on a grid wider than this radius more slowly.
_LENIENT_RADIUS = 8
# The tolerance grows by no more than e to this power.
_MOST_LENIENCY = 25
# A law weighs mean squares, which need few digits. Each of its weights may err by this share of itself.
_LAW_RTOL = 1e-6
# The weights of a law may also err by this much in all.
_LAW_ATOL = 1e-8


class Semigroup:
    def __init__(self, generator: Generator) -> None:
        self.generator, self.grid, self.T = generator, generator.grid, generator.equation.T
        grid, radius = self.grid, generator.spectral_radius(0, self.T)
        # The tolerance at each node. The edges send out short waves that are costly to follow, and that
        # never reach the process.
        growth = min(1.0, (_LENIENT_RADIUS / grid.radius) ** 2) / 4
        self.leniency = grid.rtol * np.exp(np.minimum(grid.squared_depth * growth, _MOST_LENIENCY))
        # About the terms that the series of a whole solve take. A matrix costs no more if L is stiff.
        terms = 30 * math.sqrt(radius * self.T) + radius * self.T / 16
        break_even = (_MATRIX_WORK_A_TERM * terms) ** (1 / 3)
        self._is_matrix = grid.size <= np.clip(break_even, _MATRIX_NODES, MOST_MATRIX_NODES)
        self._series, self._ode = ChebyshevExponential(radius, grid.rtol), DormandPrince(grid.rtol)
        self._matrix: tuple[Coefficients, MatrixExponential] | None = None

    def integrate(self, start: float, end: float, rates: Rates, state: Array, atol: Array | float) -> Array:
        """An ODE in L, either way in time. It stops at each knot of the chart."""
        sign, knots = math.copysign(1, end - start), self.generator.chart.knots
        inner = knots[(sign * (knots - start) > 0) & (sign * (end - knots) > 0)][:: int(sign)].tolist()
        for first, last in pairwise([start, *inner, end]):
            radius = self.generator.spectral_radius(min(first, last), max(first, last))
            state = self._ode.across(first, last, radius, rates, state, atol)
        return state

    def matrix_exponential(self, L: Coefficients) -> MatrixExponential:
        if self._matrix is None or not (L is self._matrix[0] or is_same(L, self._matrix[0], self.grid.rtol)):
            self._matrix = L, MatrixExponential(self.generator.apply(L, 0, np.eye(self.grid.size))[0])
        return self._matrix[1]

    @cached_property
    def _may_commute(self) -> bool:
        return not self.generator.jumps and may_commute(self.generator.sampled, self.grid.rtol)

    def mean(self, rows: Array, t: float, h: float) -> Array:
        generator, L, is_uniform = self.generator, self.generator.constant, False
        if L is None and self._may_commute and (found := mean_over(generator, t, h, self.grid.rtol)):
            L, is_uniform = found
        if L is not None and is_uniform and not L.mixed:
            return self._by_kernels(L, rows, h)
        if L is not None and self._is_matrix and not is_uniform:
            exponential = self.matrix_exponential(L)
            before, rows = exponential.products, exponential(rows, h)
            products = exponential.products - before
            self.grid.spend(self.grid.size**2 * (8e-10 + products * (5e-9 + 5e-11 * self.grid.size)))
            return rows
        # Each row enters Y: the first as it is, and the others at most times T.
        sizes = np.abs(rows) @ self.grid.importance
        sizes = np.maximum(sizes, sizes[0] * min(1, 1 / self.T))
        used = rows.any(axis=1)
        atol = sizes[used, None] * self.leniency + 1e-150
        if L is not None and used.any():
            rows[used] = self._series(partial(generator.operators(L), 0), rows[used], h, atol)
        elif used.any():
            rows[used] = self.integrate(
                t + h, t, lambda s: generator.operators(generator.at(s)), rows[used], atol
            )
        return rows

    def _by_kernels(self, L: Coefficients, rows: Array, h: float) -> Array:
        """Each coordinate of ξ takes a Gaussian step."""
        for k, (N, p, cell) in enumerate(
            zip(self.grid.shape, self.grid.half_widths, self.grid.spacings, strict=True)
        ):
            spread, shift = math.sqrt(h * L.covariance[0, k, k, 0]) / cell, h * L.drift[0, k, 0] / cell
            stencil = Stencil(mean_kernel(math.inf, spread, N, p, shift), self.grid.shape, k)
            self.grid.spend(1e-4 + stencil.cost * (rows.size + 4 * N))
            rows = stencil(rows)
        return rows

    def laws(self, law: Array, times: Array) -> list[Array]:
        """The weights on the nodes at each time, from those at the first."""

        def rates(stages: Array) -> Callable[[int, Array], Array]:
            return partial(self.generator.adjoint, self.generator.at(stages))

        laws, steps = [law], np.diff(times)
        if (L := self.generator.constant) and self._is_matrix and np.ptp(steps) <= 1e-9 * steps[0]:
            change = self.matrix_exponential(L).change(float(times[-1] - times[0]) / len(steps))
            for _ in steps:
                laws.append(laws[-1] + change.dot(laws[-1]))
            return laws
        for start, end in pairwise(times.tolist()):
            laws.append(
                self.integrate(
                    start, end, rates, laws[-1], _LAW_ATOL / self.grid.size + _LAW_RTOL * np.abs(laws[-1])
                )
            )
        return laws
