"""A solution on nodes that fill an array with an axis for each coordinate."""

import math
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.runs.outcome import Solution
from bsdelab.runs.stored.in_space import Jet, Levels
from bsdelab.runs.stored.in_time import TimeStencils
from bsdelab.runs.stored.solution import Sample, Values

_NUMBERS_AT_ONCE = 10_000_000
# Next to a time where u is not smooth, one level more removes only about a sixth of the error.
MARGIN_IN_TIME = 6
# Sizes are means under a bell that has so many standard deviations across the box, about as X's law has.
_DEVIATIONS = 9
# A solution that varies by less than this share of itself is taken for a constant.
_CONSTANT = 1e-6
# At a wall the grid folds back, so half a cell past the last node a cell has under this share of its length.
_FOLDED = 0.02
# In cells. Derivatives are read no nearer to a wall than this.
_OFF_THE_WALL = 0.1


class _Fold(NamedTuple):
    """A wall and a place near it, first in x and then as indices."""

    axis: int
    wall: float
    near: float
    at_wall: float
    at_near: float


class Box:
    def __init__(self, times: Array, solution: Solution, T: float) -> None:
        assert solution.shape is not None
        self.times, self.shape, self.d, self.T = times, solution.shape, len(solution.shape), T
        self.data = np.stack([*solution.x, solution.y, *solution.z], axis=-1)
        self.in_time = TimeStencils(times, solution.y)
        # The least and the greatest index along each axis.
        self.ends = np.array([[0.0] * self.d, np.subtract(self.shape, 1)])
        self.walls = np.array([[-math.inf] * self.d, [math.inf] * self.d])
        self._folds: list[_Fold] = []
        self._find_walls()

    def _find_walls(self) -> None:
        """The half cell between the last node and a wall is covered too."""
        levels, middle = Levels(self.data[:1], self.shape), self.ends.mean(axis=0)
        for axis, (side, outwards) in product(range(self.d), enumerate((-0.5, 0.5))):
            s = np.tile(middle, (3, 1))
            s[:, axis] = self.ends[side, axis] + outwards * np.array([1, 1 - 2 * _OFF_THE_WALL, -1])
            rough, fine = (levels.jet(np.zeros(3, dtype=int), s, w, self.d) for w in levels.rungs[1:3])
            (wall, near, inside), slopes = fine.value[:, axis].tolist(), np.abs(fine.slope[:, axis, axis])
            if slopes[0] < _FOLDED * slopes[2]:
                error = abs(wall - rough.value[0, axis]) + 1e-12 * abs(inside)
                wall = next((w for k in range(30) if abs((w := round(wall, k)) - wall) <= error), wall) + 0.0
                self.ends[side, axis], self.walls[int(wall > inside), axis] = s[1, axis], wall
                self._folds.append(_Fold(axis, wall, near, s[0, axis], s[1, axis]))

    def _read(self, levels: Levels, level: Array, s: Array, x: Array) -> tuple[Jet, Jet]:
        """Derivatives in x are 0/0 on a wall, so they come from `s` beside it. Values need no such care."""
        found, gaps = levels.interpolate(level, s, x)
        exact = s.copy()
        for axis, wall, near, at_wall, at_near in self._folds:
            share = (x[:, axis] - wall) / (near - wall)
            exact[share < 1, axis] = at_wall + (at_near - at_wall) * np.sqrt(share[share < 1])
        if (is_near := (exact != s).any(axis=1)).any():
            values = levels.jet(level[is_near], exact[is_near], levels.rungs[2], self.data.shape[2]).value
            rougher = levels.jet(level[is_near], exact[is_near], levels.rungs[1], self.data.shape[2]).value
            found.value[is_near] = values[:, self.d :]
            gaps.value[is_near] = np.abs(values - rougher)[:, self.d :]
        return found, gaps

    def _off_the_walls(self, x: Array) -> Array:
        x = x.copy()
        for axis, wall, near, _, _ in self._folds:
            share = (x[:, axis] - wall) / (near - wall)
            x[(share >= 0) & (share < 1), axis] = near
        return x

    def extent(self, t: float) -> Array:
        x = np.tensordot(self.in_time.weights(np.array([t]))[0, 0], self.data[..., : self.d], 1)
        return np.where(np.isfinite(self.walls), self.walls, [x.min(axis=0), x.max(axis=0)])

    def at(self, t: Array, x: Array) -> Sample:
        values, errors, sizes = (Values.filled(math.nan, self.d, len(t)) for _ in range(3))
        is_covered = np.zeros(len(t), dtype=bool)
        distinct, which = np.unique(t, return_inverse=True)
        count = max(_NUMBERS_AT_ONCE // max(self.data[0].size, len(self.times)), 1)
        for first in range(0, len(distinct), count):
            points = np.flatnonzero((first <= which) & (which < first + count))
            weights = self.in_time.weights(distinct[first : first + count])
            levels, level, here = self._levels(weights[0]), which[points] - first, x.T[points]
            s, is_inside = levels.locate(level, self._off_the_walls(here), self.ends)
            points, level, here, s = points[is_inside], level[is_inside], here[is_inside], s[is_inside]
            found, gaps = self._read(levels, level, s, here)
            if (between := (weights[0] != weights[1]).any(axis=1)[level]).any():
                rougher, _ = self._read(self._levels(weights[1]), level[between], s[between], here[between])
                for gap, ours, theirs in zip(gaps, found, rougher, strict=True):
                    gap[between] += MARGIN_IN_TIME * np.abs(ours[between] - theirs)
            is_covered[points] = True
            values.put(points, _named(found))
            errors.put(points, _named(gaps))
            sizes.put(points, Values(*(size[..., level] for size in self._sizes(levels.data))))
        return Sample(values, errors, sizes, is_covered)

    def _levels(self, weights: Array) -> Levels:
        used = weights.any(axis=0)
        return Levels(np.tensordot(weights[:, used], self.data[used], 1), self.shape)

    @cached_property
    def _bell(self) -> Array:
        across = [np.linspace(-_DEVIATIONS / 2, _DEVIATIONS / 2, N + 2)[1:-1] for N in self.shape]
        bell: Array = reduce(np.multiply.outer, [np.exp(each**2 / -2) for each in across]).ravel()
        return np.asarray(bell / bell.sum())

    def _sizes(self, data: Array) -> Values:
        """At each level: how large y is, and how large its derivatives are if it varies as x does."""
        size = self._bell @ np.abs(data)
        spread = self._bell @ np.abs(data - (self._bell @ data)[:, None])
        of_y, of_x = spread[:, self.d] + _CONSTANT * size[:, self.d], spread[:, : self.d].T
        of_z = size[:, self.d + 1 :].T + of_y / math.sqrt(self.T)
        return Values(size[:, self.d], of_z, of_y / of_x, of_y / of_x / of_x[:, None])


def _named(jet: Jet) -> Values:
    return Values(jet.value[:, 0], jet.value[:, 1:].T, jet.slope[:, 0].T, np.moveaxis(jet.bend[:, 0], 0, -1))
