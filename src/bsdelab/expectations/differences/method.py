"""Differences as a method.

A level halves every cell, so that the error falls by four and can be extrapolated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array
from bsdelab.expectations.differences import nodes
from bsdelab.expectations.differences.space import ChainSpace
from bsdelab.expectations.interface import Space
from bsdelab.expectations.line import LineMethod
from bsdelab.expectations.method import Direction, Extrapolation, Goal, Load, Resolution, smoothed_in_y_and_z
from bsdelab.expectations.unseen.between_nodes import Cells
from bsdelab.expectations.unseen.outside import BANDS, WIDER, WIDTH

# A level divides the error by this, for differences of the second order.
_GAIN = 4.0
# The coarsest nodes are extrapolated to about this relative accuracy.
_COARSEST_ACCURACY = 1e-3
# Each level then gains about this, since extrapolation adds an order.
_EXTRAPOLATED_GAIN = 8.0
# Extrapolation is taken to leave at least this share of the last change, since the order may be met by
# chance.
_LEFT = 0.1
# The error at a free boundary depends on where in its cell that lies, which changes from level to level. So
# the term that extrapolation adds, a third of the last change, may be all wrong.
_LEFT_AT_FREE_BOUNDARY = 0.5
# The search starts no finer than this level, at which a trial still takes a moment.
_MOST_FIRST_LEVEL = 3
# A step holds about so many numbers for each node, most of them while a kink is averaged.
_NUMBERS = 300


class DifferenceMethod(LineMethod):
    def first(self, goal: Goal) -> "DifferenceResolution":
        accuracy = goal.accuracy or _COARSEST_ACCURACY
        level = round(math.log(_COARSEST_ACCURACY / accuracy, _EXTRAPOLATED_GAIN))
        radius = self.radius_for(goal, accuracy)
        return DifferenceResolution(
            self, goal, accuracy, radius, radius, min(max(level, 1), _MOST_FIRST_LEVEL)
        )


@dataclass(frozen=True)
class DifferenceResolution(Resolution):
    method: DifferenceMethod
    goal: Goal
    aim: float
    first_radius: float
    radius: float
    level: int

    @cached_property
    def coarsest(self) -> Array:
        """A wider one adds cells at the ends, so that the change is from the width alone."""
        region = self.method.region
        pinned = nodes.kinks(region, self.method.scale)
        inner, outer = (
            nodes.coarsest(region, region.span(radius), pinned) for radius in (self.first_radius, self.radius)
        )
        # A cell of the wider nodes that the join would cut to a sliver is left out, unless it is the last.
        cells = np.gradient(outer) / 2
        cells[[0, -1]] = 0
        return np.concatenate([outer[outer < inner[0] - cells], inner, outer[outer > inner[-1] + cells]])

    @property
    def size(self) -> int:
        return (len(self.coarsest) - 1 << self.level) + 1

    @property
    def accuracy(self) -> float:
        return self.aim

    @property
    def extrapolation(self) -> Extrapolation | None:
        """A stored solution is not extrapolated, so it must meet the tolerance as it is."""
        share_left = _LEFT_AT_FREE_BOUNDARY if self.method.equation.conditions.obstacles else _LEFT
        return None if self.goal.cover else Extrapolation(_GAIN, share_left)

    @property
    def directions(self) -> Sequence[Direction]:
        finer = "a strong drift or a moving kink leaves the differences of first order; z_tol may help"
        spacing = Direction("the spacing", finer, _GAIN, only_sharpens=True)
        return [spacing] + [WIDTH] * self.method.may_widen(self.first_radius)

    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "DifferenceResolution | None":
        radius = self.radius * WIDER ** sum(levels[1:])
        found = replace(self, level=self.level + levels[0], radius=radius, aim=accuracy or self.aim)
        return (
            found if found.level >= 0 and radius <= BANDS[-1] and found.size <= limits.GRID_POINTS else None
        )

    def unseen(self, space: Space, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        assert isinstance(space, ChainSpace)
        # Simpson's rule, since the next level reads the middle of each cell.
        cells = Cells(space.x, 1, np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6)
        bounds = self.method.unseen(space, cells, Y0, fields, len(self.directions), len(self.directions) > 1)
        missed = max(space.overlooked(t, y) for t, y in fields)
        bounds[0] += smoothed_in_y_and_z(missed, space.equation.T)
        return bounds

    def space(self) -> ChainSpace:
        method, at = self.method, tuple(point[0] for point in self.goal.at)
        has_jumps = method.kinks.coefficients or not all(
            each.is_formula for each in method.equation.process.fields
        )
        x = nodes.refined(self.coarsest, self.level)
        return ChainSpace(method.region, x, self.radius, at, self.goal.cover, has_jumps)

    def memory(self, load: Load) -> int:
        return 8 * self.size * (_NUMBERS + 8 * load.kept)

    def record(self) -> dict[str, object]:
        walls = [x if math.isfinite(x) else None for x in self.method.region.walls]
        return {
            "method": "differences",
            "radius": self.radius,
            "points": (self.size,),
            "accuracy": self.aim,
            "ends": walls,
        }

    def __str__(self) -> str:
        return f"differences on {self.size} points"
