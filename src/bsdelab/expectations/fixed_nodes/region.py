"""Where X goes along one axis, within any domain, and a coordinate s in which it spreads about evenly."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import LARGEST_STATE, Chart, depth_between, table_of
from bsdelab.expectations.diffusion.charts import DiffusionChart
from bsdelab.expectations.grid.events import with_jumps
from bsdelab.expectations.jumps.reach import on_line
from bsdelab.expectations.method import by_dimension
from bsdelab.expectations.unseen.outside import BANDS, Outside
from bsdelab.expectations.walk import WalkChart
from bsdelab.problems.equation import Equation
from bsdelab.problems.jumps.lattice import lattice, speeds_between_jumps

# The reach of X is read at these shares of T.
_SHARES = np.linspace(0, 1, 9)
# It is tabled at these depths.
_LEVELS = np.concatenate([np.arange(0, 3, 0.5), BANDS])
# s is interpolated from a table of this many points.
_TABLE_POINTS = 8001
# The elements are polynomials in x, so a factor of e in dx/dξ counts for this many standard deviations.
# In d = 2 it counts for fewer, since the differences are exact on the straight tails of most payoffs.
_BENDING = (1.5, 1.0)
# In d > 1, and with jumps, nodes are dear. They are half as dense at this depth, and ever sparser beyond.
_SPARSE_DEPTH = 1.8
# They are at most so many times sparser than around x0.
_SPARSEST = 8.0
# A walk whose drift takes it so many standard deviations is measured by how far it goes, and not by its
# noise.
_MOST_TRAVEL = 64.0
# Relative to its distance from x0: an end that is this close to a wall is on it.
_ON_WALL = 1e-9


def regions_of(equation: Equation) -> list["Region"]:
    # In d > 1, each coordinate of a walk's W moves several of X.
    walk, T = None if equation.jumps_far or equation.d > 1 else equation.steady_walk, equation.T
    if walk and abs(walk.rates.item()) * math.sqrt(T) < _MOST_TRAVEL * abs(walk.sigma.item()):
        chart: Chart = WalkChart(walk, T)
    else:
        chart = DiffusionChart(equation, may_move=False)
    chart = with_jumps(chart, equation)
    return [Region(equation, chart, axis) for axis in range(equation.d)]


class Region:
    def __init__(self, equation: Equation, chart: Chart, axis: int) -> None:
        self.equation, self.chart, self.axis, self.x0 = equation, chart, axis, equation.x0[axis]
        depths = np.multiply.outer([-1, 1], np.maximum(_LEVELS, 1e-9))
        x = np.array([self._x_at(s * equation.T, chart.at_depth(axis, depths * s**0.5)) for s in _SHARES])
        self._sides = np.array([np.fmin.reduce(x, axis=(0, 1)), np.fmax.reduce(x, axis=(0, 1))])
        self._table()
        intervals = equation.conditions.intervals
        # X never gets to an end beyond these, nor to one that the drift keeps it from.
        walls = sorted(self._x[[0, -1]].tolist())
        lower, upper = (
            end if self._is_reached(end, wall, side) else side * math.inf
            for end, wall, side in zip(
                intervals[axis] if intervals else (-math.inf, math.inf), walls, (-1, 1), strict=True
            )
        )
        self.ends = lower, upper
        self.walls = [
            x if math.isfinite(xi) else side * math.inf
            for x, xi, side in zip(walls, chart.walls[axis], (-1, 1), strict=True)
        ]
        self.is_on_wall = [
            math.isclose(end - self.x0, wall - self.x0, rel_tol=_ON_WALL)
            for end, wall in zip(self.ends, walls, strict=True)
        ]

    def _x_at(self, t: float, xi: Array) -> Array:
        along = [xi if k == self.axis else origin + 0 * xi for k, origin in enumerate(self.chart.origin)]
        return self.chart.points(t, along)[self.axis]

    def states(self, x: Array) -> Points:
        """Those on the line through x0 that have these values along the axis."""
        return on_line(self.equation, self.axis, x)

    def drift_and_variance(self, x: Array) -> tuple[Array, Array]:
        """Of this coordinate, on that line and at T/2. Each has a row for every process."""
        each = {own.process: own.entrywise for own in self.equation.distinct}.values()
        found = [process.coefficients(self.equation.T / 2, self.states(x)) for process in each]
        drifts, sigmas = (np.array(each)[:, self.axis] for each in zip(*found, strict=True))
        return drifts, (sigmas**2).sum(axis=1)

    def _table(self) -> None:
        chart, unit = self.chart, self.chart.units[self.axis]
        xi = table_of(chart, _TABLE_POINTS, self.axis)
        x = self._x_at(0.0, xi)
        order = 1 if x[0] <= x[-1] else -1
        xi, x = xi[::order], x[::order]
        is_distinct = (np.abs(x) < LARGEST_STATE) & (
            np.diff(x, prepend=-math.inf) > 1e-100 + 1e-14 * np.abs(x)
        )
        xi, self._x = xi[is_distinct], x[is_distinct]
        if len(xi) < 2:
            raise self.equation.origin.error(("domain",), "needs a diffusion that is not 0")
        steps = np.abs(np.diff(xi)) / unit
        bends = np.abs(np.gradient(np.log(np.diff(self._x) / steps))) * np.isinf(chart.walls[self.axis]).all()
        steps += by_dimension(_BENDING, self.equation.d) * bends
        if self.equation.d > 1 or self.equation.process.jumps:
            steps /= np.minimum(1 + (self.depth(self._x[1:]) / _SPARSE_DEPTH) ** 2, _SPARSEST)
        self._s = np.append(0, np.cumsum(steps))

    def _is_reached(self, end: float, wall: float, side: int) -> bool:
        room = side * (wall - end) / abs(wall - self.x0) if wall != self.x0 else side * (wall - end)
        if not abs(room) <= _ON_WALL:
            return room > 0
        if not np.isfinite(self.chart.walls[self.axis]).any():
            return False
        # Feller's test, for a variance that vanishes like a power.
        distance = _ON_WALL * abs(wall - self.x0)
        drift, variance = self.drift_and_variance(np.array([wall - side * distance]))
        return bool((-2 * side * drift * distance < (1 - 1e-6) * variance).any())

    @cached_property
    def is_unsmoothed(self) -> bool:
        """Whether X has finitely many jumps along the axis, and no other noise at x0. Kinks then last."""
        sources = [each for each in self.equation.process.jumps if self.axis in each.axes]
        has_no_noise = not self.drift_and_variance(np.array([self.x0]))[1].all()
        return bool(sources) and has_no_noise and all(source.marks.is_finite for source in sources)

    def lattice(self, span: tuple[float, float]) -> list[float]:
        """The nearest states that jumps without a density take such an X to, as in births and deaths."""
        found = lattice(self.equation.unknowns[0])[self.axis].tolist() if self.is_unsmoothed else []
        return [x for x in found if span[0] < x < span[1]]

    def is_only_jumped_over(self, end: float, side: int) -> bool:
        """Whether X has no noise there but jumps, and drifts away between them, as in a model of ruin.

        Next to such an end, Y is not the boundary's value.
        """
        x, each = self.states(np.array([end])), self.equation.distinct
        return all(
            own.process.jumps and (side * speeds_between_jumps(own, self.axis, x) <= 0).all() for own in each
        )

    def s_of(self, x: Array | float) -> Array:
        return np.asarray(np.interp(x, self._x, self._s))

    def x_of(self, s: Array | float) -> Array:
        return np.asarray(np.interp(s, self._s, self._x))

    def depth(self, x: Array) -> Array:
        return depth_between(self._sides, _LEVELS, x)

    def span(self, radius: float) -> tuple[float, float]:
        """What a mesh of this radius covers. It ends on an end of the domain if it comes near one."""
        xi = np.array(self.chart.span(self.axis, radius))
        x = np.array([self._x_at(share * self.equation.T, xi) for share in _SHARES])
        low, high = max(x.min(), self._x[0]), min(x.max(), self._x[-1])
        lower, upper = self.ends
        return (
            lower if math.isfinite(lower) and self.s_of(low) < self.s_of(lower) + 1 else float(low),
            upper if math.isfinite(upper) and self.s_of(high) > self.s_of(upper) - 1 else float(high),
        )

    def within(self, radius: float) -> tuple[float, float]:
        """The states of up to this depth."""
        low, high = (float(np.interp(radius, _LEVELS, side)) for side in self._sides)
        return max(low, self.ends[0]), min(high, self.ends[1])


class StoppedOutside(Outside):
    """The bound on what lies beyond a mesh. Past an end, the data are the greatest of the boundary's."""

    def __init__(self, equation: Equation, regions: Sequence[Region]) -> None:
        self.ends = [region.ends for region in regions]
        super().__init__(equation, regions[0].chart)

    def points(self, t: float, xi: Points) -> Points:
        return [x.clip(*ends) for x, ends in zip(self.chart.points(t, xi), self.ends, strict=True)]

    def terminal(self, x: Points) -> Array:
        boundary = self.equation.conditions.boundary
        if boundary is None:
            return super().terminal(x)
        paid = np.nan_to_num([boundary(share * self.equation.T, x) for share in _SHARES[:-1]])
        greatest = np.take_along_axis(paid, np.abs(paid).argmax(axis=0)[None], 0)[0]
        inside = [(low < each) & (each < high) for each, (low, high) in zip(x, self.ends, strict=True)]
        return np.where(np.all(inside, axis=0), super().terminal(x), greatest)
