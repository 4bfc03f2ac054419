"""What is known of a problem before any grid is chosen. It is worked out once, and shared by its runs."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from bsdelab.accuracy.survey import Lines, scattered
from bsdelab.expectations.grid.tensor import NEEDED_DEPTH, Chart, Grid, Mesh
from bsdelab.expectations.walk import WalkChart, WalkSpace
from bsdelab.problems.checks import Samples, check_solution, operators_commute
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import FormulaField
from bsdelab.problems.spec import Reference


class Terrain:
    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.is_general = equation.walk is None
        self.chart: Chart
        if equation.walk is not None:
            self.chart = WalkChart(equation.x0, equation.T, *equation.walk)
        else:
            from bsdelab.expectations.grid.charts import DiffusionChart

            equation.coefficients(1e-9 * equation.T, np.array(equation.x0)[:, None], np.ones(1, dtype=bool))
            self.chart = DiffusionChart(equation)
        check_solution(equation, self._samples)
        lines = [Lines(equation, self.chart, axis, NEEDED_DEPTH + 2) for axis in range(equation.d)]
        self.rough_coefficients = any(
            line.has_kink(values) for line in lines for values in line.coefficients()
        )
        kinks = [line.has_kink(line.terminal()) for line in lines]
        self.rough_terminal = any(kinks) or bool(equation.terminal.switches)
        switches = (
            switch for field in (equation.driver, *equation.coefficient_fields) for switch in field.switches
        )
        self.switches_in_time = [switch for switch in switches if not switch.depends_on("xyz")]
        self.rough_driver = any(switch.depends_on("xyz") for switch in equation.driver.switches) or (
            not self.rough_terminal and any(line.has_kink(line.source()) for line in lines)
        )
        self.is_rough = any(
            (self.rough_terminal, self.rough_driver, self.rough_coefficients, self.switches_in_time)
        )
        # A linear equation forgets its terminal kinks once they are averaged over. Otherwise the error in
        # space falls only as a power of the spacing.
        slopes = (
            equation.driver.derivative(name) for name in ("y", *(f"z{j + 1}" for j in range(equation.d)))
        )
        is_linear = not any(slope.depends_on("yz") for slope in slopes)
        self.is_algebraic = (
            self.rough_driver or self.rough_coefficients or (self.rough_terminal and not is_linear)
        )
        # Filled by the choice of grid.
        self.memory: dict[Any, Any] = {}

    @cached_property
    def _samples(self) -> Samples:
        xi = scattered(self.chart, 200, 4.0)
        times = self.equation.T * np.array([0.003, 0.11, 0.29, 0.47, 0.61, 0.83, 0.97, 1.0])
        return [(t, np.array(self.chart.points(t, xi))) for t in times.tolist()]

    @cached_property
    def operators_commute(self) -> bool:
        return operators_commute(self.equation, self._samples)

    @cached_property
    def value_at_origin(self) -> Reference | None:
        """From the solution if there is one, or else the problem's reference."""
        equation, u = self.equation, self.equation.solution
        if u is None:
            return equation.spec.reference
        x0, there = np.array(equation.x0)[:, None], np.ones(1, dtype=bool)
        Y0 = u.defined(0.0, x0, there)[0]
        if isinstance(u, FormulaField):
            return Reference(Y0=Y0, Z0=equation.z_of(u, 0.0, x0, there)[:, 0].tolist())
        from scipy.differentiate import jacobian

        sigma = equation.coefficients(0.0, x0, there)[1][..., 0]
        reach = 0.1 * math.sqrt(equation.T)
        along_sigma = jacobian(
            lambda w: u(0.0, (x0 + sigma @ w.reshape(equation.d, -1)).reshape(w.shape)),
            np.zeros(equation.d),
            initial_step=reach,
            tolerances={"rtol": 1e-12},
        )
        return Reference(Y0=Y0, Z0=along_sigma.df, uncertainty=np.nan_to_num(along_sigma.error).max())

    def space(self, mesh: Mesh) -> Any:
        if isinstance(self.chart, WalkChart):
            return WalkSpace(self.chart, mesh)
        from bsdelab.expectations.diffusion import DiffusionSpace
        from bsdelab.expectations.grid.charts import DiffusionChart

        assert isinstance(self.chart, DiffusionChart)
        return DiffusionSpace(self.equation, self.chart, mesh)

    def z_gain(self, grid: Grid) -> float:
        """How much a difference quotient on the grid magnifies noise in y."""
        finest = max(unit / spacing for unit, spacing in zip(self.chart.units, grid.spacings, strict=True))
        return finest / math.sqrt(self.equation.T)


def terrain_of(equation: Equation) -> Terrain:
    # Kept on the equation, which it refers to, so that the two are freed together.
    if "terrain" not in vars(equation):
        vars(equation)["terrain"] = Terrain(equation)
    terrain: Terrain = vars(equation)["terrain"]
    return terrain
