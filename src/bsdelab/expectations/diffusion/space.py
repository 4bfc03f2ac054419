"""A grid under a general diffusion, and the choice of how its semigroup is taken."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.diffusion.charts import DiffusionChart
from bsdelab.expectations.diffusion.commuting import is_same, may_commute, mean_over
from bsdelab.expectations.diffusion.exponentials import ChebyshevExponential, MatrixExponential
from bsdelab.expectations.diffusion.generator import Coefficients, Generator
from bsdelab.expectations.diffusion.weights import MatrixWeightedHistory, WeightedHistory
from bsdelab.expectations.grid.stencils import Stencil
from bsdelab.expectations.grid.tensor import Grid, Mesh, outer
from bsdelab.expectations.interface import History, Law, Lookahead
from bsdelab.expectations.laws import mean_kernel
from bsdelab.problems.equation import Equation

if TYPE_CHECKING:
    from bsdelab.expectations.diffusion.cubature.history import Cubature
    from bsdelab.expectations.diffusion.runge_kutta import Rates, Stepper

# Up to so many nodes a matrix exponential beats a series; and the several matrices of H^ψ beat their ODE.
MATRIX_NODES, WEIGHTED_MATRIX_NODES = 500, 250
# It does on more nodes if L is stiff: a term of a series costs as much as so many N³ of the matrix's work.
MOST_MATRIX_NODES, _PRODUCTS_A_TERM = 2000, 1e5


class DiffusionSpace(Grid):
    chart: DiffusionChart

    def __init__(self, equation: Equation, chart: DiffusionChart, mesh: Mesh) -> None:
        super().__init__(equation, chart, mesh)
        self.generator, self.tolerance = Generator(self, chart), self.rtol
        self._start = chart.points(0.0, self.xi)
        # The edges send out short waves that are costly to follow, and never reach the process.
        reach = min(1.0, (8 / self.radius) ** 2)
        self.leniency = self.rtol * np.exp(np.minimum(self.squared_depth * (reach / 4), 25))
        self._series = ChebyshevExponential(self.generator.spectral_radius(0, equation.T), self.rtol)
        self._matrix: tuple[Coefficients, MatrixExponential] | None = None
        self._cubatures: dict[float, Cubature] = {}

    def points(self, t: float) -> Points:
        return self.chart.points(t, self.xi) if self.chart.moves else self._start

    def integrate(self, start: float, end: float, rates: "Rates", state: Array, atol: Array | float) -> Array:
        """An ODE in L, either way in time. Its `rates` take the times themselves."""
        sign, knots = math.copysign(1, end - start), self.chart.knots
        inner = knots[(sign * (knots - start) > 0) & (sign * (end - knots) > 0)][:: int(sign)].tolist()
        for first, last in pairwise([start, *inner, end]):
            radius = self.generator.spectral_radius(min(first, last), max(first, last))
            state = self._stepper.across(first, last, radius, rates, state, atol)
        return state

    @cached_property
    def _stepper(self) -> "Stepper":
        # scipy.integrate is slow to import, and coefficients that are free of t seldom need it.
        from bsdelab.expectations.diffusion.runge_kutta import Stepper

        return Stepper(self.rtol)

    @cached_property
    def is_matrix(self) -> bool:
        """Whether exp(hL) is quicker as a matrix. Unlike a series, it costs no more if L is stiff."""
        stiffness = self.generator.spectral_radius(0, self.equation.T) * self.equation.T
        terms = 30 * math.sqrt(stiffness) + stiffness / 16
        return self.size <= MATRIX_NODES or self.size <= min(
            (_PRODUCTS_A_TERM * terms) ** (1 / 3), MOST_MATRIX_NODES
        )

    def matrix_exponential(self, L: Coefficients) -> MatrixExponential:
        if self._matrix is None or not (L is self._matrix[0] or is_same(L, self._matrix[0], self.rtol)):
            self._matrix = L, MatrixExponential(self.generator.apply(L, 0, np.eye(self.size))[0])
        return self._matrix[1]

    @cached_property
    def _may_commute(self) -> bool:
        return may_commute(self.generator.sampled, self.rtol)

    def mean(self, rows: Array, t: float, h: float) -> Array:
        generator, L, is_uniform = self.generator, self.generator.constant, False
        if L is None and self._may_commute and (found := mean_over(generator, t, h, self.rtol)):
            L, is_uniform = found
        if L is not None and is_uniform and not L.mixed:
            return self._by_kernels(L, rows, h)
        if L is not None and self.is_matrix and not is_uniform:
            exponential = self.matrix_exponential(L)
            before, rows = exponential.products, exponential(rows, h)
            products = exponential.products - before
            self.spend(self.size**2 * (8e-10 + products * (5e-9 + 5e-11 * self.size)))
            return rows
        # Each row enters Y: the first as it is, and the others at most times T.
        sizes = np.abs(rows) @ self.importance
        sizes = np.maximum(sizes, sizes[0] * min(1, 1 / self.equation.T))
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
        for k, (N, p, cell) in enumerate(zip(self.shape, self.half_widths, self.spacings, strict=True)):
            spread, shift = math.sqrt(h * L.covariance[0, k, k, 0]) / cell, h * L.drift[0, k, 0] / cell
            stencil = Stencil(mean_kernel(math.inf, spread, N, p, shift), self.shape, k)
            self.spend(1e-4 + stencil.cost * (rows.size + 4 * N))
            rows = stencil(rows)
        return rows

    def z_from(self, t: float, y: Array) -> Array:
        sigma = self.generator.sigma_at(t)
        if self.d == 1:
            return np.asarray(sigma[0] * self.slopes[0](y))
        return np.asarray(np.einsum("kjn,kn->jn", sigma, [slope(y) for slope in self.slopes]))

    def at_start(self, y: Array, z: Array) -> Array:
        found = super().at_start(y, z)
        if np.isinf(self.chart.walls).all():
            return found
        # z vanishes with σ at a wall, where the mirror gives it a kink. Their ratio has none.
        on_nodes, on_targets = (
            np.linalg.norm(self.equation.coefficients(0.0, x)[1], axis=0)
            for x in (self._start, self.chart.points(0.0, self.targets))
        )
        scaled = super().at_start(y, z / on_nodes)[1:] * on_targets
        found[1:] = np.where(np.isfinite(scaled), scaled, found[1:])
        return found

    def _cubature(self, K: float) -> "Cubature":
        from bsdelab.expectations.diffusion.cubature.history import Cubature

        if K not in self._cubatures:
            self._cubatures[K] = Cubature(self, int(K))
        return self._cubatures[K]

    def history(self, lookahead: Lookahead, law: Law) -> History:
        if math.isfinite(law.K):
            return self._cubature(law.K).history(lookahead, law)
        if math.isinf(law.psi):
            return History(self)
        is_matrix = (
            bool(self.generator.constant) and lookahead.is_uniform and self.size <= WEIGHTED_MATRIX_NODES
        )
        return (MatrixWeightedHistory if is_matrix else WeightedHistory)(self, lookahead, law)

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        if math.isfinite(K):
            return self._cubature(K).laws(times)
        return self.laws_from(outer([weights[0] for weights in self.target_weights]), times)

    def laws_from(self, law: Array, times: Array) -> Callable[[int], Array]:
        def rates(stages: Array) -> Callable[[int, Array], Array]:
            return partial(self.generator.adjoint, self.generator.at(stages))

        laws, steps = [law], np.diff(times)
        if (L := self.generator.constant) and self.is_matrix and np.ptp(steps) <= 1e-9 * steps[0]:
            change = self.matrix_exponential(L).change(float(times[-1] - times[0]) / len(steps))
            for _ in steps:
                laws.append(laws[-1] + change.dot(laws[-1]))
            return laws.__getitem__
        for start, end in pairwise(times.tolist()):
            # Weights of mean squares need few digits.
            laws.append(
                self.integrate(start, end, rates, laws[-1], 1e-8 / self.size + 1e-6 * np.abs(laws[-1]))
            )
        return laws.__getitem__
