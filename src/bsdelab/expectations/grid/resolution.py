"""A mesh as a resolution: the ways to make it finer and wider, and bounds on what it misses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array
from bsdelab.expectations.grid.findings import GridFindings
from bsdelab.expectations.grid.obstacles import overlooked
from bsdelab.expectations.grid.stored import recorded_walls
from bsdelab.expectations.grid.tensor import EDGE_LAYER, Axis, Grid, Mesh
from bsdelab.expectations.interface import Space
from bsdelab.expectations.method import (
    Direction,
    Load,
    Method,
    Resolution,
    smoothed_in_y_and_z,
)
from bsdelab.expectations.unseen import short_waves
from bsdelab.expectations.unseen.fronts import pinned
from bsdelab.expectations.unseen.outside import BANDS, CHECK_WIDENING, WIDER, WIDTH
from bsdelab.problems.equation import InZ

# One level divides the spacing by this in d = 1.
_FINER = 1.4
# In d > 1 nodes are dear, and one level divides it by this.
_FINER_IN_MANY = 1.25
# Where kinks slow the convergence, a small change would show little, and one level divides it by this.
_FINER_IF_SLOW = 1.5
# The grid that checks a named scheme is finer by this, and wider by CHECK_WIDENING.
_FINER_FOR_CHECK = 1.15
# Stencils with so many nodes to either side let the ripples from a kink die out sooner than wider ones.
NARROW_HALF_WIDTH = 6
# Aliased data count so many times: a source weighs more near x0 than the survey's window says, and a jump has
# many harmonics.
_ALIASING = 6.0
# An axis has at least so many nodes.
_FEWEST_POINTS = 7
# Two charts can share a mesh if what they must cover differs by less than this share.
_SAME_SPAN = 0.05


def axis_over(low: float, high: float, spacing: float) -> Axis:
    """An odd number of nodes, so that a walk starts on one."""
    points = max(math.ceil((high - low) / spacing - 1e-9), _FEWEST_POINTS) | 1
    return Axis(low, (high - low) / points, points)


@dataclass(frozen=True)
class GridResolution(Resolution):
    """Its directions are the spacing, of each axis in d = 2 and else of all at once, and the width."""

    method: GridFindings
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
            axes.append(axis if factor == 1 else axis_over(axis.low, axis.high, axis.spacing / factor))
        return self._with(self.mesh._replace(radius=radius, axes=tuple(axes), accuracy=accuracy))

    def _widened(self, k: int, axis: Axis, radius: float) -> Axis:
        """By whole cells, so that the change is from the width alone."""
        (low, high), walls = self.method.reach.span(k, radius), self.method.chart.walls[k]
        below, above = (math.ceil(room / axis.spacing - 1e-6) for room in (axis.low - low, high - axis.high))
        below, above = max(below, 0), max(above, 0)
        wider = Axis(axis.low - below * axis.spacing, axis.spacing, axis.points + below + above)
        if (below and wider.low < walls[0]) or (above and wider.high > walls[1]):
            return axis_over(max(wider.low, walls[0]), min(wider.high, walls[1]), axis.spacing)
        return wider

    def _with(self, mesh: Mesh) -> "GridResolution":
        return GridResolution(self.method, mesh, self.may_widen)

    def on(self, method: Method) -> "GridResolution | None":
        assert isinstance(method, GridFindings)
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
        mesh = (guarded or self).mesh._replace(most_half_width=NARROW_HALF_WIDTH)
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
    variance = (grid.chart.noise(t, grid.xi)[axis] ** 2).sum(axis=0)
    return pinned(grid, t, y.reshape(grid.shape), axis, variance / grid.spacings[axis] ** 2)
