"""A grid as a method: the first guess at the radius and the spacings that a goal needs."""

import math
from collections.abc import Sequence

import numpy as np

from bsdelab.expectations.charts import depth_of
from bsdelab.expectations.grid.findings import MOST_DENSITY, TOO_QUIET, GridFindings
from bsdelab.expectations.grid.resolution import NARROW_HALF_WIDTH, GridResolution, axis_over
from bsdelab.expectations.grid.tensor import EDGE_LAYER, Axis, Mesh
from bsdelab.expectations.method import Goal, by_dimension
from bsdelab.expectations.unseen.outside import NEAR
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import InZ

# Stencils with so many nodes to either side resolve the most, which a solution that is measured needs.
_POINTWISE_HALF_WIDTH = 16
# With so many, the ripples from an edge die out sooner, which Y0 gains more from.
_HALF_WIDTH = 9
# Y0 averages the data, so an accuracy ε in it needs only ε to this power at each point.
_AVERAGING = 0.5
# By dimension, the power for a solution that is measured. The survey's window adds waves of its own, which
# cost too much to resolve in several dimensions.
_POINTWISE = (1.0, 0.85, 0.7, 0.45)
# The same under a finite walk, which does not damp what the stencils get wrong of the short waves.
_UNDAMPED_POINTWISE = (1.0, 1.0, 0.7, 0.45)
# By dimension, the nodes to a standard deviation that a grid starts with where kinks slow the convergence.
_SLOW_DENSITY = (8.0, 3.0, 1.5, 1.0)
# By dimension: a terminal condition that needs more nodes to a standard deviation is averaged, not sampled.
_STEEP_DENSITY = (20.0, 6.0, math.inf)
# By dimension, those for a stored solution with a kink. It is then resolved from T/1000 before the end.
_STORED_DENSITY = (48.0, 4.0, 1.5, 1.0)
# With an obstacle, the relative error is about the cube of this over the density.
_OBSTACLE_DENSITY = 0.75
# Mean squares weigh the tails more than Y0 does, so they get so many standard deviations more.
_MEAN_SQUARE_MARGIN = 1.2
# By dimension, so many more are for a finite walk, which does not damp the ripples from an edge.
_UNDAMPED_MARGIN = (4.0, 4.0, 1.5, 0.0)
# Ripples from an edge fall by about e over so many cells, by dimension. Where nodes are cheap, allow more.
_RIPPLE_CELLS = (1.1, 0.85, 0.65, 0.6)
# Where the whole solution is measured, more cells are allowed for that.
_POINTWISE_RIPPLE_CELLS = (1.35, 0.95, 0.87, 0.72, 0.72, 0.6)
# So many times the accuracy, which is a tenth of the tolerance, is left to the data outside the grid.
_OUTSIDE_SHARE = 3.0
# In d = 1 a first guess that is too wide costs less than a second round.
_SPARE_WIDTH = 0.5


class GridMethod(GridFindings):
    # By dimension, for a named scheme: the accuracy aimed at, and the density where kinks rule that out.
    ACCURACY: Sequence[float]
    ROUGH_DENSITY: Sequence[float]

    def first(self, goal: Goal) -> GridResolution:
        d, chart = self.equation.d, self.reach
        if goal.points is not None and len(goal.points) not in (1, d):
            raise KeyFault(("grid", "points"), f"needs one number, or one for each of the d = {d} axes")
        accuracy = goal.accuracy or by_dimension(self.ACCURACY, d)
        at = tuple(tuple(chart.locate(x).tolist()) for x in goal.at)
        holds_z = self.equation.in_z is InZ.SINGULAR
        depths = [float(depth_of(chart, np.array(xi))) for xi in at]
        covered = float(max([goal.cover, *depths]))
        radius = self._radius(goal, accuracy, covered, holds_z) if goal.radius is None else goal.radius
        half_width = NARROW_HALF_WIDTH if self.is_slow or holds_z else _HALF_WIDTH
        half_width = _POINTWISE_HALF_WIDTH if goal.is_pointwise else half_width
        if goal.points is None:
            spacings, is_steep = zip(
                *(self._spacing(k, goal, accuracy, half_width) for k in range(d)), strict=True
            )
            # Ripples from an edge decay cell by cell, so enough cells must lie between it and x0.
            growth = max(self.outside.greatest_within(radius) / self.scale, 1)
            cells = math.log(growth / accuracy) * by_dimension(
                _POINTWISE_RIPPLE_CELLS if goal.is_pointwise else _RIPPLE_CELLS, d
            )
            spacings = np.minimum(spacings, np.multiply(chart.units, radius / cells)).tolist()
            axes = tuple(axis_over(*chart.span(k, radius), spacing) for k, spacing in enumerate(spacings))
        else:
            spans, counts = [chart.span(k, radius) for k in range(d)], goal.points * (d // len(goal.points))
            axes = tuple(Axis(low, (high - low) / N, N) for (low, high), N in zip(spans, counts, strict=True))
            is_steep = ()
        projects = self.kinks.terminal or any(is_steep)
        mesh = Mesh(
            chart,
            radius,
            axes,
            max(radius - self.shift - covered, NEAR),
            accuracy,
            half_width,
            projects,
            holds_z,
            at=at,
            cover=goal.cover,
        )
        return GridResolution(self, mesh, goal.radius is None)

    def _radius(self, goal: Goal, accuracy: float, covered: float, holds_z: bool) -> float:
        """`covered` is the depth within which the solution must be right."""
        d = self.equation.d
        least = math.sqrt(-2 * math.log(accuracy))
        # Z0 feels what lies outside `least` times as much as Y0 does.
        allowed = least if goal.is_pointwise else _OUTSIDE_SHARE / least
        radius = self.outside.radius_for(accuracy * self.scale * allowed, least)
        # If no radius meets the bound, the probes are left to show whether a wider grid changes anything.
        # Data that the driver fetches from afar need the spread of X around them, as x0 does.
        radius = max(least if math.isinf(radius) else radius, min(least, 2 * NEAR) + self.shift)
        radius += _SPARE_WIDTH * (d == 1)
        radius += covered
        radius += EDGE_LAYER * holds_z + _MEAN_SQUARE_MARGIN * goal.is_pointwise
        radius += by_dimension(_UNDAMPED_MARGIN, d) * math.isfinite(goal.law.K)
        return radius

    def _spacing(self, axis: int, goal: Goal, accuracy: float, half_width: int) -> tuple[float, bool]:
        """The spacing along an axis, and whether the terminal condition is too steep to sample."""
        d, unit, kinks = self.equation.d, self.chart.units[axis], self.kinks
        pointwise = _UNDAMPED_POINTWISE if math.isfinite(goal.law.K) else _POINTWISE
        accuracy **= by_dimension(pointwise, d) if goal.is_pointwise or goal.cover else _AVERAGING
        of_law, of_terminal, of_source, of_coefficients = np.min(
            [each[axis].spacings(accuracy, half_width, goal.is_pointwise) for each in self.surveys.values()],
            axis=0,
        ).tolist()
        if kinks.terminal:
            of_law *= max(self.quietest[axis], TOO_QUIET)
        is_steep = not goal.is_pointwise and of_terminal < unit / by_dimension(_STEEP_DENSITY, d)
        spacing = min(of_law, math.inf if kinks.terminal or is_steep else of_terminal)
        spacing = min(spacing, math.inf if kinks.driver else of_source)
        spacing = min(spacing, math.inf if kinks.coefficients else of_coefficients)
        if self.is_slow or (kinks.terminal and (goal.is_pointwise or goal.cover)):
            is_measured = goal.is_pointwise and (self.is_slow or self.equation.solution is not None)
            density = self.ROUGH_DENSITY if is_measured else _STORED_DENSITY if goal.cover else _SLOW_DENSITY
            spacing = min(spacing, unit / by_dimension(density, d))
        if self.equation.conditions.events:
            waves = math.sqrt(-2 * math.log(accuracy) / self.briefest)
            spacing = min(spacing, unit * math.pi / waves)
        if self.equation.conditions.obstacles and not goal.is_pointwise:
            spacing = min(spacing, unit * (goal.accuracy or accuracy) ** (1 / 3) / _OBSTACLE_DENSITY)
        return max(spacing, unit / by_dimension(MOST_DENSITY, d)), is_steep
