"""Where X goes in d = 1, within any domain, and a coordinate s in which it spreads about evenly."""

import math

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import LARGEST_STATE, Chart, depth_between, table_of
from bsdelab.expectations.diffusion.charts import DiffusionChart
from bsdelab.expectations.grid.events import with_jumps
from bsdelab.expectations.unseen.outside import BANDS, Outside
from bsdelab.expectations.walk import WalkChart
from bsdelab.problems.equation import Equation

# The reach of X is read at these shares of T.
_SHARES = np.linspace(0, 1, 9)
# It is tabled at these depths.
_LEVELS = np.concatenate([np.arange(0, 3, 0.5), BANDS])
# s is interpolated from a table of this many points.
_TABLE_POINTS = 8001
# The elements are polynomials in x, so a factor of e in dx/dξ counts for this many standard deviations.
_BENDING = 1.5
# A walk whose drift takes it so many standard deviations is measured by how far it goes, and not by its
# noise.
_MOST_TRAVEL = 64.0
# Relative to its distance from x0: an end that is this close to a wall is on it.
_ON_WALL = 1e-9


class Region:
    def __init__(self, equation: Equation) -> None:
        self.equation, (self.x0,), T = equation, equation.x0, equation.T
        walk = None if equation.jumps_far else equation.process.walk
        if walk and abs(walk.rates.item()) * math.sqrt(T) < _MOST_TRAVEL * abs(walk.sigma.item()):
            chart: Chart = WalkChart(walk, T)
        else:
            chart = DiffusionChart(equation, may_move=False)
        self.chart = chart = with_jumps(chart, equation)
        self._table()
        # X never gets to an end beyond these, nor to one that the drift keeps it from.
        walls = sorted(self._x[[0, -1]].tolist())
        self.ends = [
            end if self._is_reached(end, wall, side) else side * math.inf
            for end, wall, side in zip(
                equation.conditions.ends or (-math.inf, math.inf), walls, (-1, 1), strict=True
            )
        ]
        self.walls = [
            x if math.isfinite(xi) else side * math.inf
            for x, xi, side in zip(walls, chart.walls[0], (-1, 1), strict=True)
        ]
        self.is_on_wall = [
            math.isclose(end - self.x0, wall - self.x0, rel_tol=_ON_WALL)
            for end, wall in zip(self.ends, walls, strict=True)
        ]
        depths = np.multiply.outer([-1, 1], np.maximum(_LEVELS, 1e-9))
        x = np.array([chart.points(s * T, [chart.at_depth(0, depths * s**0.5)])[0] for s in _SHARES])
        self._sides = np.array([np.fmin.reduce(x, axis=(0, 1)), np.fmax.reduce(x, axis=(0, 1))])

    def _table(self) -> None:
        chart, (unit,) = self.chart, self.chart.units
        xi = table_of(chart, _TABLE_POINTS)
        x = chart.points(0.0, [xi])[0]
        order = 1 if x[0] <= x[-1] else -1
        xi, x = xi[::order], x[::order]
        is_distinct = (np.abs(x) < LARGEST_STATE) & (
            np.diff(x, prepend=-math.inf) > 1e-100 + 1e-14 * np.abs(x)
        )
        xi, self._x = xi[is_distinct], x[is_distinct]
        if len(xi) < 2:
            raise self.equation.origin.error(("domain",), "needs a diffusion that is not 0")
        steps = np.abs(np.diff(xi)) / unit
        bends = np.abs(np.gradient(np.log(np.diff(self._x) / steps))) * np.isinf(chart.walls[0]).all()
        self._s = np.append(0, np.cumsum(steps + _BENDING * bends))

    def _is_reached(self, end: float, wall: float, side: int) -> bool:
        room = side * (wall - end) / abs(wall - self.x0) if wall != self.x0 else side * (wall - end)
        if not abs(room) <= _ON_WALL:
            return room > 0
        if not np.isfinite(self.chart.walls[0]).any():
            return False
        # Feller's test, for a variance that vanishes like a power.
        distance = _ON_WALL * abs(wall - self.x0)
        drift, sigma = self.equation.entrywise.coefficients(
            self.equation.T / 2, [np.array([wall - side * distance])]
        )
        return bool(-2 * side * drift.item() * distance < (1 - 1e-6) * sigma.item() ** 2)

    def s_of(self, x: Array | float) -> Array:
        return np.asarray(np.interp(x, self._x, self._s))

    def x_of(self, s: Array | float) -> Array:
        return np.asarray(np.interp(s, self._s, self._x))

    def depth(self, x: Array) -> Array:
        return depth_between(self._sides, _LEVELS, x)

    def span(self, radius: float) -> tuple[float, float]:
        """What a mesh of this radius covers. It ends on an end of the domain if it comes near one."""
        xi = np.array(self.chart.span(0, radius))
        x = np.array([self.chart.points(share * self.equation.T, [xi])[0] for share in _SHARES])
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

    def __init__(self, region: Region) -> None:
        self.low, self.high = region.ends
        super().__init__(region.equation, region.chart)

    def points(self, t: float, xi: Points) -> Points:
        return [self.chart.points(t, xi)[0].clip(self.low, self.high)]

    def terminal(self, x: Points) -> Array:
        boundary = self.equation.conditions.boundary
        if boundary is None:
            return super().terminal(x)
        paid = np.nan_to_num([boundary(share * self.equation.T, x) for share in _SHARES[:-1]])
        greatest = np.take_along_axis(paid, np.abs(paid).argmax(axis=0)[None], 0)[0]
        return np.where((self.low < x[0]) & (x[0] < self.high), super().terminal(x), greatest)
