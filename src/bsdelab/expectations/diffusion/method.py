"""A general diffusion on a grid, as a method of expectations."""

import math

from bsdelab.expectations.diffusion.charts import DiffusionChart
from bsdelab.expectations.diffusion.cubature import scope
from bsdelab.expectations.diffusion.exponentials import matrices_kept
from bsdelab.expectations.diffusion.semigroup import MOST_MATRIX_NODES
from bsdelab.expectations.diffusion.space import DiffusionSpace
from bsdelab.expectations.grid.method import GridMethod
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.expectations.interface import Law
from bsdelab.expectations.method import Load, require_coefficients_at_start
from bsdelab.problems.equation import Equation


class DiffusionMethod(GridMethod):
    chart: DiffusionChart
    ACCURACY = (1e-13, 1e-9, 1e-4, 1e-3)
    ROUGH_DENSITY = (16.0, 4.0, 2.0, 1.5)

    def __init__(self, equation: Equation) -> None:
        require_coefficients_at_start(equation)
        super().__init__(equation, DiffusionChart(equation))

    def order_under(self, law: Law, weighs_f: bool) -> float:
        return scope.order(law, weighs_f)

    def require(self, law: Law) -> None:
        if math.isfinite(law.K):
            for own in self.equation.distinct:
                scope.require(own, self.kinks, self.chart, law.K)

    def space(self, mesh: Mesh) -> DiffusionSpace:
        return DiffusionSpace(self.equation, self.chart, mesh)

    def numbers_held(self, mesh: Mesh, load: Load) -> int:
        d, size = len(mesh.axes), math.prod(mesh.points)
        rows = load.r + 2 + (load.r * d if math.isfinite(load.law.psi) else 0)
        # The stages of a Runge–Kutta step, with the coefficients at their times.
        per_node = (
            rows * (26 + 2 * d) + (6 if self.equation.process.is_autonomous else 60) * d * d + 20 + load.laws
        )
        matrices = matrices_kept(size) + 4 if size <= MOST_MATRIX_NODES else 0
        per_node = (per_node + scope.numbers_a_node(load)) * self.equation.numbers_a_value
        return size * (per_node + matrices * size * len(self.equation.processes))
