"""A grid under a general diffusion, as the backward loop sees it."""

import math
from collections.abc import Callable
from copy import copy
from functools import cache, cached_property, partial

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.diffusion.charts import DiffusionChart
from bsdelab.expectations.diffusion.cubature.flow import Flow
from bsdelab.expectations.diffusion.cubature.history import CubatureHistory, WeightedCubatureHistory
from bsdelab.expectations.diffusion.euler import EulerHistory
from bsdelab.expectations.diffusion.generator import Generator
from bsdelab.expectations.diffusion.semigroup import Semigroup
from bsdelab.expectations.diffusion.weights import IntegratedWeights, MatrixWeights
from bsdelab.expectations.grid import kinks
from bsdelab.expectations.grid.stencils import Stencil, first_difference
from bsdelab.expectations.grid.tensor import Grid, Mesh, outer
from bsdelab.expectations.interface import History, Law, Lookahead
from bsdelab.expectations.jumps.integrals import JumpIntegrals
from bsdelab.expectations.jumps.operator import JumpOperator, Line
from bsdelab.problems.equation import Equation

# Up to so many nodes, the matrices of the weights H^ψ are quicker than their ODE.
_WEIGHT_MATRIX_NODES = 250
# Jumps under this share of a cell act as a variance. What that leaves out is below the stencils' own error.
_SHORTEST_JUMP = 1 / 128
# Gauss's rule on a panel of the marks follows the interpolant over so many cells.
_CELLS_A_PANEL = 4.0


class DiffusionSpace(Grid):
    chart: DiffusionChart

    def __init__(self, equation: Equation, chart: DiffusionChart, mesh: Mesh) -> None:
        super().__init__(equation, chart, mesh)
        self._start, self.tolerance = chart.points(0.0, self.xi), self.rtol
        jumps = (
            JumpOperator(self, self._line(equation.process.jumps[0].axes[0]))
            if equation.process.jumps
            else None
        )
        self.generator = Generator(self, chart, jumps)
        self.semigroup = Semigroup(self.generator)
        # K ↦ its flow, which the scheme and the law of X share.
        self._flow = cache(partial(Flow, self.generator, self.semigroup.leniency))

    def _line(self, axis: int) -> Line:
        coordinate, cells, p = self.chart.coordinates[axis], self.mesh.axes[axis], self.half_widths[axis]
        x, stretch, *_ = coordinate.derivatives(0.0, self.axes[axis])
        ends = coordinate.derivatives(0.0, np.array([cells.low, cells.high]))[0]

        def interpolation(places: Array) -> tuple[Array, Array]:
            positions = (coordinate.locate(places.clip(*ends)) - self.axes[axis][0]) / cells.spacing
            return kinks.interpolation(positions.clip(-0.5, cells.points - 0.5), cells.points, p)

        def slopes() -> Array:
            stencil = Stencil(first_difference(cells.points, p) / cells.spacing, (cells.points,), 0)
            return np.asarray(stencil(np.eye(cells.points)).T / stretch[:, None])

        return Line(axis, x, self.shape, interpolation, slopes, _SHORTEST_JUMP, _CELLS_A_PANEL)

    @cached_property
    def integrals(self) -> JumpIntegrals:
        assert self.generator.jumps is not None
        return JumpIntegrals(self.generator.jumps)

    def for_unknown(self, equation: Equation) -> "DiffusionSpace":
        return DiffusionSpace(equation, self.chart, self.mesh)

    def points(self, t: float) -> Points:
        return self.chart.points(t, self.xi) if self.chart.moves else self._start

    def mean(self, rows: Array, t: float, h: float) -> Array:
        return self.semigroup.mean(rows, t, h)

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
            np.linalg.norm(self.equation.entrywise.coefficients(0.0, x)[1], axis=0)
            for x in (self._start, self.chart.points(0.0, self.targets))
        )
        scaled = super().at_start(y, z / on_nodes)[1:] * on_targets
        found[1:] = np.where(np.isfinite(scaled), scaled, found[1:])
        return found

    def history(self, lookahead: Lookahead, law: Law) -> History:
        if law.is_euler:
            return EulerHistory(self)
        if math.isfinite(law.K):
            # A copy keeps its own latest operators, since each term of a Runge–Kutta step has another length.
            flow = copy(self._flow(int(law.K)))
            return (
                CubatureHistory(flow)
                if math.isinf(law.psi)
                else WeightedCubatureHistory(flow, lookahead, law)
            )
        if math.isinf(law.psi):
            return History(self)
        has_one_step = self.generator.constant is not None and lookahead.is_uniform
        weights = MatrixWeights if has_one_step and self.size <= _WEIGHT_MATRIX_NODES else IntegratedWeights
        return weights(self.semigroup, lookahead, law)

    def laws(self, times: Array, K: float) -> Callable[[int], Array]:
        start = outer([weights[0] for weights in self.target_weights])
        return (self._flow(int(K)) if math.isfinite(K) else self.semigroup).laws(start, times).__getitem__

    def laws_from(self, law: Array, times: Array) -> Callable[[int], Array]:
        return self.semigroup.laws(law, times).__getitem__
