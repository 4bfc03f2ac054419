"""What a grid finds of an equation before any mesh is chosen: its kinks, its scale and its distant data."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import Chart, depth_of, scattered
from bsdelab.expectations.grid.events import with_jumps
from bsdelab.expectations.grid.tensor import Grid, Mesh
from bsdelab.expectations.jumps.reach import smoothing_width
from bsdelab.expectations.method import Kinks, Load, Method, briefest_period, named_kinks
from bsdelab.expectations.unseen.outside import NEAR, Outside
from bsdelab.expectations.unseen.survey import Survey
from bsdelab.expectations.unseen.systems import Outsides
from bsdelab.problems.equation import Equation

# By dimension, the most nodes to a standard deviation that a first guess gives to steep data.
MOST_DENSITY = (200.0, 12.0, 4.0, 2.0)
# Data count as fetched from afar while they may make up this share of Y0.
_FETCHED_SHARE = 1 / 30
# If a drift takes X across its layer within this share of T, an obstacle needs too many steps on a grid.
_BRIEF_LAYER = 0.01
# A regime with less than this share of another's noise would need too fine a grid for a kink.
TOO_QUIET = 0.05


class GridFindings(Method):
    """All of a method on a grid but the choice of its first mesh."""

    def __init__(self, equation: Equation, chart: Chart) -> None:
        self.equation, self.chart, conditions = equation, chart, equation.conditions
        # The same coordinates, with depths that take in any jumps of X.
        self.reach = chart = with_jumps(chart, equation)
        # By unknown and by axis.
        self.surveys = {
            own: [Survey(own, chart, axis) for axis in range(equation.d)] for own in equation.distinct
        }
        surveys = [survey for each in self.surveys.values() for survey in each]
        terminal, driver, coefficients = np.any([survey.kinks for survey in surveys], axis=0).tolist()
        named = named_kinks(equation)
        self.kinks = Kinks(
            terminal or named.terminal or bool(conditions.events),
            driver or named.driver,
            coefficients,
        )
        # A linear equation forgets its terminal kinks once they are averaged over.
        self.is_slow = self.kinks.driver or coefficients or (self.kinks.terminal and not equation.is_linear)
        if equation.process.jumps and self._has_lasting_kink:
            self.is_slow = True
        # The kinks of one date must be smoothed by the next, or they meet on the nodes.
        self.briefest = briefest_period(equation)
        self.is_slow |= bool(conditions.obstacles) or self.briefest * MOST_DENSITY[0] ** 2 < 1
        self.outside = Outsides(equation, lambda own: Outside(own, chart))
        is_plain = equation.is_linear and not (equation.driver.depends_on("x") or conditions)
        for outside in self.outside.distinct:
            if is_plain and outside.grows_without_bound:
                raise outside.equation.terminal.blame("grows so fast with x that Y is infinite, or nearly so")
        sizes = [(survey.terminal.size, survey.source.size) for survey in surveys]
        of_terminal, of_source = np.max(sizes, axis=0).tolist()
        from_afar = self.outside.from_afar
        self.scale = max(of_terminal, from_afar) or of_source or 1.0
        if conditions:
            xi = scattered(chart, 200, 2.0)
            met = (
                own.conditions.without_noise(
                    own.terminal(own.T, chart.points(own.T, xi)), lambda t: chart.points(t, xi)
                )
                for own in equation.distinct
            )
            self.scale = max(*(float(np.nanmean(np.abs(each))) for each in met), from_afar) or self.scale
        # How much further than X the driver fetches the data that make up Y0 from.
        reach = self.outside.radius_for(_FETCHED_SHARE * self.scale, NEAR)
        self.shift: float = reach - NEAR if math.isfinite(reach) else 0.0

    @property
    def is_ill_suited(self) -> bool:
        """Its steps watch an obstacle only on their dates, and its stencils ring at a lasting kink."""
        equation = self.equation
        has_layer = bool(equation.conditions.obstacles) and equation.time_in_layer < _BRIEF_LAYER * equation.T
        # A power at a wall shows as a kink too, and the chart copes with that.
        has_kink = self.kinks.coefficients and bool(np.isinf(self.chart.walls).all())
        # Along a coordinate without noise, a kink of g is carried and not smoothed.
        has_kink |= (
            equation.d > 1
            and self.kinks.terminal
            and not all(any(entry.constant != 0 for entry in row) for row in equation.entrywise.diffusion)
            and equation.process.walk is None
        )
        # Nor is it smoothed in a regime with little noise.
        has_kink |= not equation.process.jumps and self._has_lasting_kink
        if equation.conditions.tied:
            return True
        if equation.conditions.obstacles and (equation.d > 1 or equation.process.jumps):
            return True
        return (
            has_kink
            or has_layer
            or any(survey.has_corner for each in self.surveys.values() for survey in each)
        )

    @property
    def _has_lasting_kink(self) -> bool:
        """Whether g has a kink, and some regime has too little noise to smooth it."""
        return self.kinks.terminal and min(self.quietest) < TOO_QUIET

    @cached_property
    def quietest(self) -> list[float]:
        """Along each axis: how far X smooths a kink in the quietest regime, as a share of the unit."""
        equation, x0, origin = self.equation, np.c_[list(self.equation.x0)], np.c_[list(self.chart.origin)]
        sigmas = [own.entrywise.coefficients(own.T / 2, x0)[1][..., 0] for own in equation.distinct]
        noises = np.nan_to_num(np.linalg.norm(sigmas, axis=2))
        found = np.where(noises.any(axis=0), noises.min(axis=0) / noises.max(axis=0), 1.0)
        for axis in equation.process.jumping_axes:
            step = 1e-6 * self.chart.units[axis]
            beside, here = (self.chart.points(0.0, origin + each)[axis] for each in (step, 0))
            # The chart's unit as a length in x, at x0.
            unit = 1e6 * abs((beside - here).item())
            found[axis] = min(1, *(smoothing_width(own, axis) / unit for own in equation.distinct))
        return list(found.tolist())

    @abstractmethod
    def space(self, mesh: Mesh) -> Grid: ...

    @abstractmethod
    def numbers_held(self, mesh: Mesh, load: Load) -> int: ...

    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        return self.chart.points(t, scattered(self.reach, count, radius))

    def reaches(self, x: Sequence[float]) -> bool:
        xi = self.chart.locate(x)
        # The mean path has no depth, but a start far along it goes further still.
        offset = np.linalg.norm((xi - self.chart.origin) / self.chart.units)
        is_there = np.allclose(self.chart.points(0.0, xi), x, rtol=1e-12, atol=0)
        return bool(is_there and np.maximum(depth_of(self.reach, xi), offset) <= NEAR)
