"""A grid as a resolution: the first guess, and the ways to make it finer and wider."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import Chart, depth_of, scattered
from bsdelab.expectations.grid.events import with_jumps
from bsdelab.expectations.grid.obstacles import overlooked
from bsdelab.expectations.grid.stored import recorded_walls
from bsdelab.expectations.grid.tensor import EDGE_LAYER, Axis, Grid, Mesh
from bsdelab.expectations.interface import Space
from bsdelab.expectations.jumps.reach import smoothing_width
from bsdelab.expectations.method import (
    Direction,
    Goal,
    Kinks,
    Load,
    Method,
    Resolution,
    by_dimension,
    named_kinks,
    smoothed_in_y_and_z,
)
from bsdelab.expectations.unseen import short_waves
from bsdelab.expectations.unseen.fronts import pinned
from bsdelab.expectations.unseen.outside import BANDS, CHECK_WIDENING, NEAR, WIDER, WIDTH, Outside
from bsdelab.expectations.unseen.survey import Survey
from bsdelab.expectations.unseen.systems import Outsides
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation, InZ

# One level divides the spacing by this in d = 1.
_FINER = 1.4
# In d > 1 nodes are dear, and one level divides it by this.
_FINER_IN_MANY = 1.25
# Where kinks slow the convergence, a small change would show little, and one level divides it by this.
_FINER_IF_SLOW = 1.5
# The grid that checks a named scheme is finer by this, and wider by CHECK_WIDENING.
_FINER_FOR_CHECK = 1.15
# Stencils with so many nodes to either side resolve the most, which a solution that is measured needs.
_POINTWISE_HALF_WIDTH = 16
# With so many, the ripples from an edge die out sooner, which Y0 gains more from.
_HALF_WIDTH = 9
# With so many, those from a kink do.
_NARROW_HALF_WIDTH = 6
# Y0 averages the data, so an accuracy ε in it needs only ε to this power at each point.
_AVERAGING = 0.5
# By dimension, the power for a solution that is measured. The survey's window adds waves of its own, which
# cost too much to resolve in several dimensions.
_POINTWISE = (1.0, 0.85, 0.7, 0.45)
# The same under a finite walk, which does not damp what the stencils get wrong of the short waves.
_UNDAMPED_POINTWISE = (1.0, 1.0, 0.7, 0.45)
# By dimension, the nodes to a standard deviation that a grid starts with where kinks slow the convergence.
_SLOW_DENSITY = (8.0, 3.0, 1.5, 1.0)
# By dimension, the most nodes to a standard deviation that a first guess gives to steep data.
_MOST_DENSITY = (200.0, 12.0, 4.0, 2.0)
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
# Data count as fetched from afar while they may make up this share of Y0.
_FETCHED_SHARE = 1 / 30
# If a drift takes X across its layer within this share of T, an obstacle needs too many steps on a grid.
_BRIEF_LAYER = 0.01
# A regime with less than this share of another's noise would need too fine a grid for a kink.
_TOO_QUIET = 0.05
# A source counts for more near x0 than the survey's window says, and a jump has many harmonics.
_ALIASING = 6.0
# Two charts can share a mesh if what they must cover differs by less than this share.
_SAME_SPAN = 0.05


class GridMethod(Method):
    # By dimension, for a named scheme: the accuracy aimed at, and the density where kinks rule that out.
    ACCURACY: Sequence[float]
    ROUGH_DENSITY: Sequence[float]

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
        self.is_slow |= (
            self.kinks.terminal and bool(equation.process.jumps) and min(self.quietest) < _TOO_QUIET
        )
        # The kinks of one date must be smoothed by the next, or they meet on the nodes.
        self.briefest = float(np.diff([0, *conditions.dates, equation.T]).min()) / equation.T
        self.is_slow |= bool(conditions.obstacles) or self.briefest * _MOST_DENSITY[0] ** 2 < 1
        self.outside = Outsides(equation, lambda own: Outside(own, chart))
        is_plain = equation.is_linear and not (equation.driver.depends_on("x") or conditions)
        for outside in (each for each in self.outside.distinct if is_plain and each.grows_without_bound):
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
        has_kink |= self.kinks.terminal and min(self.quietest) < _TOO_QUIET and not equation.process.jumps
        if equation.conditions.tied or (
            equation.conditions.obstacles and (equation.d > 1 or equation.process.jumps)
        ):
            return True
        return (
            has_kink
            or has_layer
            or any(survey.has_corner for each in self.surveys.values() for survey in each)
        )

    @cached_property
    def quietest(self) -> list[float]:
        """Along each axis: how far X smooths a kink in the quietest regime, as a share of the unit."""
        equation, x0, origin = self.equation, np.c_[list(self.equation.x0)], np.c_[list(self.chart.origin)]
        sigmas = [own.entrywise.coefficients(own.T / 2, x0)[1][..., 0] for own in equation.distinct]
        noises = np.nan_to_num(np.linalg.norm(sigmas, axis=2))
        found = np.where(noises.any(axis=0), noises.min(axis=0) / noises.max(axis=0), 1.0)
        for axis in {axis for source in equation.process.jumps for axis in source.axes}:
            step = 1e-6 * self.chart.units[axis]
            unit = 1e6 * abs(
                np.subtract(*(self.chart.points(0.0, origin + each)[axis] for each in (step, 0))).item()
            )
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

    def first(self, goal: Goal) -> "GridResolution":
        d, chart = self.equation.d, self.reach
        if goal.points is not None and len(goal.points) not in (1, d):
            raise KeyFault(("grid", "points"), f"needs one number, or one for each of the d = {d} axes")
        accuracy = goal.accuracy or by_dimension(self.ACCURACY, d)
        at = tuple(tuple(chart.locate(x).tolist()) for x in goal.at)
        guard = self.equation.in_z is InZ.SINGULAR
        depths = [float(depth_of(chart, np.array(xi))) for xi in at]
        radius, covered = goal.radius, float(max([goal.cover, *depths]))
        if radius is None:
            least = math.sqrt(-2 * math.log(accuracy))
            # Z0 feels what lies outside `least` times as much as Y0 does.
            allowed = least if goal.is_pointwise else _OUTSIDE_SHARE / least
            radius = self.outside.radius_for(accuracy * self.scale * allowed, least)
            # If no radius meets the bound, the probes are left to show whether a wider grid changes anything.
            # Data that the driver fetches from afar need the spread of X around them, as x0 does.
            radius = max(least if math.isinf(radius) else radius, min(least, 2 * NEAR) + self.shift)
            radius += _SPARE_WIDTH * (d == 1)
            radius += covered
            radius += EDGE_LAYER * guard + _MEAN_SQUARE_MARGIN * goal.is_pointwise
            radius += by_dimension(_UNDAMPED_MARGIN, d) * math.isfinite(goal.law.K)
        half_width = _NARROW_HALF_WIDTH if self.is_slow or guard else _HALF_WIDTH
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
            axes = tuple(_axis(*chart.span(k, radius), spacing) for k, spacing in enumerate(spacings))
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
            guard,
            at=at,
            cover=goal.cover,
        )
        return GridResolution(self, mesh, goal.radius is None)

    def _spacing(self, axis: int, goal: Goal, accuracy: float, half_width: int) -> tuple[float, bool]:
        """And whether the terminal condition is too steep to sample."""
        d, unit, kinks = self.equation.d, self.chart.units[axis], self.kinks
        pointwise = _UNDAMPED_POINTWISE if math.isfinite(goal.law.K) else _POINTWISE
        accuracy **= by_dimension(pointwise, d) if goal.is_pointwise or goal.cover else _AVERAGING
        of_law, of_terminal, of_source, of_coefficients = np.min(
            [each[axis].spacings(accuracy, half_width, goal.is_pointwise) for each in self.surveys.values()],
            axis=0,
        ).tolist()
        if kinks.terminal:
            of_law *= max(self.quietest[axis], _TOO_QUIET)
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
        return max(spacing, unit / by_dimension(_MOST_DENSITY, d)), is_steep


def _axis(low: float, high: float, spacing: float) -> Axis:
    """An odd number of nodes, so that a walk starts on one."""
    points = max(math.ceil((high - low) / spacing - 1e-9), 7) | 1
    return Axis(low, (high - low) / points, points)


@dataclass(frozen=True)
class GridResolution(Resolution):
    """Its directions are the spacing, of each axis in d = 2 and else of all at once, and the width."""

    method: GridMethod
    mesh: Mesh
    may_widen: bool = True

    @property
    def size(self) -> int:
        return math.prod(self.mesh.points)

    @property
    def accuracy(self) -> float:
        return self.mesh.accuracy

    @property
    def directions(self) -> Sequence[Direction]:
        gain = _FINER_IF_SLOW**2 if self.method.is_slow else None
        finer = "a front, a jump or a layer is thinner than the cells; smooth it, or add diffusion"
        names = ["the spacing in x1", "the spacing in x2"] if len(self.mesh.axes) == 2 else ["the spacing"]
        spacings = [Direction(name, finer, gain, only_sharpens=True) for name in names]
        return spacings + [WIDTH] * self.may_widen

    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "GridResolution | None":
        d = len(self.mesh.axes)
        factor = _FINER_IF_SLOW if self.method.is_slow else _FINER if d == 1 else _FINER_IN_MANY
        finer = [factor ** levels[axis if d == 2 else 0] for axis in range(d)]
        radius = self.mesh.radius * WIDER ** (levels[-1] * self.may_widen)
        found = self._rescaled(finer, radius, accuracy or self.accuracy)
        return found if radius <= BANDS[-1] and max(found.mesh.points) <= limits.GRID_POINTS else None

    def for_check(self) -> "GridResolution":
        finer = _FINER_IF_SLOW if self.method.is_slow else _FINER_FOR_CHECK
        return self._rescaled(
            [finer] * len(self.mesh.axes), self.mesh.radius + CHECK_WIDENING, self.accuracy / 4
        )

    def _rescaled(self, finer: Sequence[float], radius: float, accuracy: float) -> "GridResolution":
        axes = []
        for k, (axis, factor) in enumerate(zip(self.mesh.axes, finer, strict=True)):
            if radius > self.mesh.radius:
                axis = self._widened(k, axis, radius)
            axes.append(axis if factor == 1 else _axis(axis.low, axis.high, axis.spacing / factor))
        return self._with(self.mesh._replace(radius=radius, axes=tuple(axes), accuracy=accuracy))

    def _widened(self, k: int, axis: Axis, radius: float) -> Axis:
        """By whole cells, so that the change is from the width alone."""
        (low, high), walls = self.method.reach.span(k, radius), self.method.chart.walls[k]
        below, above = (math.ceil(room / axis.spacing - 1e-6) for room in (axis.low - low, high - axis.high))
        below, above = max(below, 0), max(above, 0)
        wider = Axis(axis.low - below * axis.spacing, axis.spacing, axis.points + below + above)
        if (below and wider.low < walls[0]) or (above and wider.high > walls[1]):
            return _axis(max(wider.low, walls[0]), min(wider.high, walls[1]), axis.spacing)
        return wider

    def _with(self, mesh: Mesh) -> "GridResolution":
        return GridResolution(self.method, mesh, self.may_widen)

    def on(self, method: Method) -> "GridResolution | None":
        assert isinstance(method, GridMethod)
        ours, theirs, axes = self.method.reach, method.reach, []
        for k, axis in enumerate(self.mesh.axes):
            spans = np.array([chart.span(k, self.mesh.radius) for chart in (ours, theirs)])
            walls = np.array([ours.walls[k], theirs.walls[k]])
            is_on_wall = np.abs([axis.low, axis.high] - walls[0]) < axis.spacing / 2
            low, high = np.where(is_on_wall, walls[1], [axis.low, axis.high]).tolist()
            is_alike = np.ptp(spans, axis=0).max() < _SAME_SPAN * np.ptp(spans[0])
            if not (is_alike and walls[1, 0] <= low < high <= walls[1, 1] and math.isfinite(high - low)):
                return None
            axes.append(Axis(low, (high - low) / axis.points, axis.points) if is_on_wall.any() else axis)
        return GridResolution(method, self.mesh._replace(reach=theirs, axes=tuple(axes)), self.may_widen)

    def guarded(self) -> "GridResolution | None":
        # Where a driver that is curved in z fades, the solution steepens without end.
        fades = self.method.equation.in_z is InZ.AFFINE
        mesh = self.mesh._replace(fades=fades, holds_z=not fades)
        return None if mesh == self.mesh else self._with(mesh)

    def after_failure(self, depth: float) -> "GridResolution | None":
        d, radius = len(self.mesh.axes), self.mesh.radius
        guarded = self.guarded() if depth > max(radius - EDGE_LAYER, radius / 2) else None
        mesh = (guarded or self).mesh._replace(most_half_width=_NARROW_HALF_WIDTH)
        radius += EDGE_LAYER / 2 * (self.may_widen and guarded is not None)
        found = self._with(mesh)._rescaled([2.0 if d == 1 else _FINER_IF_SLOW] * d, radius, mesh.accuracy)
        return found if max(found.mesh.points) <= limits.GRID_POINTS else None

    def unseen(self, space: Space, k: int, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        grid, levels = space.parts[k], [(t, y[k]) for t, y in fields]
        assert isinstance(grid, Grid)
        equation, bounds = grid.equation, np.zeros((len(self.directions), 2))
        is_named = any(switch.depends_on("x") for switch in equation.driver.switches)
        for j, (axis, survey) in enumerate(zip(self.mesh.axes, self.method.surveys[equation], strict=True)):
            aliased = survey.source.aliased(axis.spacing) * (not is_named)
            aliased += survey.terminal.aliased(axis.spacing) * (not self.mesh.projects)
            missed = _ALIASING * aliased * (aliased > 1e-15 * (survey.source.size + survey.terminal.size))
            missed += max((_pinned(grid, j, t, y) for t, y in levels if not equation.is_linear), default=0)
            if equation.conditions.obstacles:
                missed += max(overlooked(grid, j, t, y) for t, y in levels)
            if self.mesh.projects and not equation.is_linear:
                variance = survey.terminal_variance_beyond(axis.spacing)
                noise = grid.chart.noise(equation.T, grid.xi)[j] * (math.pi / axis.spacing)
                missed += short_waves.effect(equation, grid, variance, noise.reshape(equation.d, -1))
            bounds[j if equation.d == 2 else 0] += smoothed_in_y_and_z(missed, equation.T)
        if self.may_widen:
            bounds[-1] = self.method.outside.each[k].in_y_and_z(self.mesh.radius, Y0)
        return bounds

    def space(self) -> Grid:
        return self.method.space(self.mesh)

    def memory(self, load: Load) -> int:
        kept = 2 * load.kept * (2 * len(self.mesh.axes) + 1) * self.size
        return 8 * (self.method.numbers_held(self.mesh, load) + kept * len(self.method.equation.unknowns))

    def record(self) -> dict[str, object]:
        walls = recorded_walls(self.space()) if np.isfinite(self.method.chart.walls).any() else []
        return {
            "method": "grid",
            "radius": self.mesh.radius,
            "points": self.mesh.points,
            "accuracy": self.accuracy,
            "walls": walls,
        }

    def __str__(self) -> str:
        return f"a grid of {' × '.join(map(str, self.mesh.points))} points"


def _pinned(grid: Grid, axis: int, t: float, y: Array) -> float:
    index = np.minimum(np.arange(1, grid.shape[axis] + 1), grid.shape[axis] - 1)
    variance = (grid.chart.noise(t, grid.xi)[axis] ** 2).sum(axis=0)
    return pinned(
        grid, t, y, y.reshape(grid.shape).take(index, axis).ravel(), variance / grid.spacings[axis] ** 2
    )
