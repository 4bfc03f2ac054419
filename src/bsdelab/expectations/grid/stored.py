"""A grid's stored run: nodes that fill a box, with an axis for each coordinate.

The levels are interpolated in t, and the result in the nodes' indices, by `in_space`. At a wall the chart
folds back, so that x is the wall plus about the square of the distance in cells. The half cell between the
last node and the wall is covered too.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.grid.in_space import Jet, Levels
from bsdelab.expectations.grid.tensor import Grid, outer
from bsdelab.expectations.stored.in_time import MARGIN_IN_TIME, TimeStencils
from bsdelab.expectations.stored.solution import (
    Record,
    Sample,
    Solution,
    StoredProblem,
    Values,
    blocks,
    no_walls,
    typical_sizes,
)

# Levels are interpolated to so many times at once that they hold up to this many numbers.
_NUMBERS_AT_ONCE = 10_000_000
# Sizes are means under a bell that has so many standard deviations across the box, about as X's law has.
_DEVIATIONS = 9
# Derivatives in x are 0/0 on a wall, so they are read no nearer to it than this many cells.
_OFF_THE_WALL = 0.1
# An end of a box is on a wall if, half a cell past its last node, a cell has under this share of its length.
_FOLDED = 0.02


class Wall(NamedTuple):
    """An end of the state space along one axis, as the run file lists it."""

    axis: int
    # 0 at the lower end, and 1 at the upper.
    side: int
    x: float
    # Whether the stored nodes go right up to it.
    is_stored: bool = True


def recorded_walls(grid: Grid) -> list[dict[str, Any]]:
    walls, chart = [], grid.chart
    for axis, side in np.argwhere(np.isfinite(chart.walls)).tolist():
        xi, cells = chart.walls[axis][side], grid.mesh.axes[axis]
        x = chart.points(0.0, np.where(np.arange(grid.d) == axis, xi, chart.origin)[:, None])[axis].item()
        ends_there = abs((cells.low, cells.high)[side] - xi) < 1e-9 * cells.spacing
        stores_last_node = bool(grid.window.reshape(grid.shape).take(-side, axis).any())
        # Thirteen digits leave out the chart's round-off.
        walls.append(Wall(axis, side, float(f"{x:.13g}"), bool(ends_there and stores_last_node))._asdict())
    return walls


def read(record: Record, problem: StoredProblem, times: Array, solution: Solution) -> "Box":
    return Box(times, solution, problem.spec.T, record.get("mesh", {}).get("walls"))


class Box:
    def __init__(self, times: Array, solution: Solution, T: float, walls: list[Any] | None) -> None:
        assert solution.shape is not None
        self.times, self.shape, self.d, self.T = times, solution.shape, len(solution.shape), T
        self.data = np.stack([*solution.x, solution.y, *solution.z], axis=-1)
        self.in_time = TimeStencils(times, solution.y)
        # The least and the greatest covered index along each axis, and below them the same in x.
        self.ends = np.array([[0.0] * self.d, np.subtract(self.shape, 1)])
        self.walls = no_walls(self.d)
        # Each wall that the box reaches, with the x nearest to it at which derivatives are read.
        self._folds = [
            (wall, self._past_end(wall.axis, wall.side, 0.5 - _OFF_THE_WALL)[0])
            for wall in (self._walls_from_nodes() if walls is None else (Wall(**each) for each in walls))
            if wall.is_stored
        ]
        for (axis, side, x, _), _ in self._folds:
            self.ends[side, axis] += (2 * side - 1) * (0.5 - _OFF_THE_WALL)
            self.walls[side, axis] = x
        bell = outer([np.exp(np.linspace(-1, 1, N + 2)[1:-1] ** 2 * _DEVIATIONS**2 / -8) for N in self.shape])
        self._bell = bell / bell.sum()

    def _past_end(self, axis: int, side: int, cells: float, rung: int = 2) -> tuple[float, float]:
        """x and the length of a cell, so many cells past the last node on one side."""
        levels, s = Levels(self.data[:1], self.shape), self.ends.mean(axis=0, keepdims=True)
        s[0, axis] = self.ends[side, axis] + (2 * side - 1) * cells
        jet = levels.jet(np.zeros(1, dtype=int), s, levels.rungs[rung], self.d)
        return float(jet.value[0, axis]), abs(jet.slope[0, axis, axis])

    def _walls_from_nodes(self) -> Iterator[Wall]:
        """For a file of release 0.1.0 or 0.2.0, which lists none."""
        for axis, side in product(range(self.d), (0, 1)):
            (x, cell), (inside, inner_cell) = (self._past_end(axis, side, cells) for cells in (0.5, -0.5))
            if cell < _FOLDED * inner_cell:
                # The roundest number within the error of the extrapolation.
                error = abs(x - self._past_end(axis, side, 0.5, rung=1)[0]) + 1e-12 * abs(inside)
                rounded = (round(x, digits) for digits in range(30))
                yield Wall(axis, side, next((each for each in rounded if abs(each - x) <= error), x) + 0.0)

    def extent(self, t: float) -> Array:
        x = np.tensordot(self.in_time.weights(np.array([t]))[0, 0], self.data[..., : self.d], 1)
        return np.where(np.isfinite(self.walls), self.walls, [x.min(axis=0), x.max(axis=0)])

    def at(self, t: Array, x: Array) -> Sample:
        sample = Sample.uncovered(self.d, len(t))
        distinct, which = np.unique(t, return_inverse=True)
        for block in blocks(
            np.arange(len(distinct)), _NUMBERS_AT_ONCE // max(self.data[0].size, len(self.times))
        ):
            points = np.flatnonzero(np.isin(which, block))
            weights = self.in_time.weights(distinct[block])
            levels, level, here = self._levels(weights[0]), which[points] - block[:1], x.T[points]
            s, is_inside = levels.locate(level, self._off_the_walls(here), self.ends)
            points, level, here, s = points[is_inside], level[is_inside], here[is_inside], s[is_inside]
            found, gaps = self._read(levels, level, s, here)
            if (between := (weights[0] != weights[1]).any(axis=1)[level]).any():
                rougher, _ = self._read(self._levels(weights[1]), level[between], s[between], here[between])
                for gap, ours, theirs in zip(gaps, found, rougher, strict=True):
                    gap[between] += MARGIN_IN_TIME * np.abs(ours[between] - theirs)
            sample.put(points, _named(found), _named(gaps), self._sizes(levels.data, level))
        return sample

    def _levels(self, weights: Array) -> Levels:
        used = weights.any(axis=0)
        return Levels(np.tensordot(weights[:, used], self.data[used], 1), self.shape)

    def _off_the_walls(self, x: Array) -> Array:
        x = x.copy()
        for wall, near in self._folds:
            share = (x[:, wall.axis] - wall.x) / (near - wall.x)
            x[(share >= 0) & (share < 1), wall.axis] = near
        return x

    def _read(self, levels: Levels, level: Array, s: Array, x: Array) -> tuple[Jet, Jet]:
        """The indices `s` keep off the walls, for the derivatives' sake. Values are read at x itself."""
        found, gaps = levels.interpolate(level, s, x)
        exact = s.copy()
        for (axis, side, wall, _), near in self._folds:
            share = (x[:, axis] - wall) / (near - wall)
            nearer = _OFF_THE_WALL * (1 - np.sqrt(share[share < 1]))
            exact[share < 1, axis] = self.ends[side, axis] + (2 * side - 1) * nearer
        if (is_near := (exact != s).any(axis=1)).any():
            rougher, values = (
                levels.jet(level[is_near], exact[is_near], widths, self.data.shape[2]).value[:, self.d :]
                for widths in levels.rungs[1:3]
            )
            found.value[is_near], gaps.value[is_near] = values, np.abs(values - rougher)
        return found, gaps

    def _sizes(self, data: Array, level: Array) -> Values:
        size = (self._bell @ np.abs(data))[level].T
        spread = (self._bell @ np.abs(data - (self._bell @ data)[:, None]))[level].T
        return typical_sizes(size[self.d], size[self.d + 1 :], spread[self.d], spread[: self.d], self.T)


def _named(jet: Jet) -> Values:
    return Values(jet.value[:, 0], jet.value[:, 1:].T, jet.slope[:, 0].T, np.moveaxis(jet.bend[:, 0], 0, -1))
