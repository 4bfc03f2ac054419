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
from bsdelab.expectations.differences import bounds
from bsdelab.expectations.differences.chain.space import Chain
from bsdelab.expectations.differences.nodes import Nodes
from bsdelab.expectations.differences.plane import Plane, SystemPlane
from bsdelab.expectations.differences.space import Differences
from bsdelab.expectations.fixed_nodes.method import FixedNodeMethod
from bsdelab.expectations.interface import Space
from bsdelab.expectations.method import (
    Direction,
    Extrapolation,
    Goal,
    Load,
    Method,
    Resolution,
    by_dimension,
    smoothed_in_y_and_z,
)
from bsdelab.expectations.unseen.between_nodes import Cells
from bsdelab.expectations.unseen.outside import BANDS, WIDER, WIDTH
from bsdelab.problems.systems.system import System

# A level divides the error by this, for differences of the second order.
_GAIN = 4.0
# The coarsest nodes are extrapolated to about this relative accuracy.
_COARSEST_ACCURACY = 1e-3
# Each level then gains about this, since extrapolation adds an order.
_EXTRAPOLATED_GAIN = 8.0
# Extrapolation is taken to leave at least this share of the last change, since the order may be met by
# chance. In d = 2 that is rarer, as the errors of many lines add up.
_LEFT = (0.1, 0.04)
# The error at a free boundary depends on where in its cell that lies, which changes from level to level. So
# the term that extrapolation adds, a third of the last change, may be all wrong. In d = 2 the
# boundary meets many cells, whose errors partly average out.
_LEFT_AT_FREE_BOUNDARY = (0.5, 0.25)
# By dimension, the search starts no finer than this level, at which a trial still takes a moment.
_MOST_FIRST_LEVEL = (3, 1)
# By dimension, a step holds about so many numbers for each node, most of them while a kink is averaged.
_NUMBERS = (300, 120)
# While its matrix is built, a source of jumps holds about so many dense matrices.
_DENSE_MATRICES = 6
# The next level reads the middle of each cell, so its nodes make Simpson's rule.
_SIMPSON = np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6


class DifferenceMethod(FixedNodeMethod):
    def first(self, goal: Goal) -> "DifferenceResolution":
        accuracy = goal.accuracy or _COARSEST_ACCURACY
        level = round(math.log(_COARSEST_ACCURACY / accuracy, _EXTRAPOLATED_GAIN))
        radius = self.radius_for(goal, accuracy)
        level = min(max(level, 1), int(by_dimension(_MOST_FIRST_LEVEL, self.equation.d)))
        levels = (level,) * self.equation.d
        return DifferenceResolution(self, goal, accuracy, radius, radius, levels, self.nodes)

    @cached_property
    def nodes(self) -> list[Nodes]:
        return [Nodes(region, self.scale) for region in self.regions]


@dataclass(frozen=True)
class DifferenceResolution(Resolution):
    method: DifferenceMethod
    goal: Goal
    aim: float
    first_radius: float
    radius: float
    # By axis.
    levels: tuple[int, ...]
    nodes: Sequence[Nodes]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        cells = (len(nodes.coarsest(self.radius)[0]) - 1 for nodes in self.nodes)
        return tuple((count << level) + 1 for count, level in zip(cells, self.levels, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def accuracy(self) -> float:
        return self.aim

    @property
    def extrapolation(self) -> Extrapolation | None:
        """A stored solution is not extrapolated, so it must meet the tolerance as it is.

        Next to a kink that nothing smooths, the error has no order, though it may seem to by chance.
        """
        if self.goal.cover or any(region.is_unsmoothed for region in self.method.regions):
            return None
        shares = _LEFT_AT_FREE_BOUNDARY if self.method.equation.conditions.obstacles else _LEFT
        return Extrapolation(_GAIN, by_dimension(shares, len(self.levels)))

    @property
    def directions(self) -> Sequence[Direction]:
        finer = "a strong drift or a moving kink leaves the differences of first order; z_tol may help"
        names = ["the spacing"] if len(self.levels) == 1 else ["the spacing in x1", "the spacing in x2"]
        spacings = [Direction(name, finer, _GAIN, only_sharpens=True) for name in names]
        return spacings + [WIDTH] * self.method.may_widen(self.first_radius)

    def moved(self, levels: Sequence[int], accuracy: float | None = None) -> "DifferenceResolution | None":
        d = len(self.levels)
        finer = tuple(own + more for own, more in zip(self.levels, levels[:d], strict=True))
        radius = self.radius * WIDER ** sum(levels[d:])
        if min(finer) < 0 or radius > BANDS[-1]:
            return None
        found = replace(self, levels=finer, radius=radius, aim=accuracy or self.aim)
        return found if max(found.shape) <= limits.GRID_POINTS else None

    def on(self, method: Method) -> "DifferenceResolution":
        """With the very same nodes, unless an end or a kink that they lie on has moved."""
        assert isinstance(method, DifferenceMethod)
        pairs = zip(self.nodes, method.nodes, strict=True)
        return replace(self, method=method, nodes=[ours if ours.suits(new) else new for ours, new in pairs])

    def unseen(self, space: Space, k: int, Y0: float, fields: Sequence[tuple[float, Array]]) -> Array:
        assert isinstance(space, Differences)
        cells = [
            Cells(axis.x, 1, *_SIMPSON, j, space.spread(j, np.arange(len(axis.x))), self.method.lines)
            for j, axis in enumerate(space.axes)
        ]
        count = len(self.directions)
        found = self.method.unseen(space, k, cells, Y0, fields, count, count > len(cells))
        part = space.own_parts[k]
        for j in range(len(cells)) if part.equation.conditions.obstacles else ():
            missed = max(bounds.overlooked(part, j, t, y[k], part.bounds(t)) for t, y in fields)
            found[j] += smoothed_in_y_and_z(missed, space.equation.T)
        return found

    def space(self) -> Differences:
        x = [nodes.at(self.radius, level) for nodes, level in zip(self.nodes, self.levels, strict=True)]
        equation = self.method.equation
        kind = Chain if len(x) == 1 else SystemPlane if isinstance(equation, System) else Plane
        return kind(equation, self.method.regions, x, self.radius, self.goal)

    def memory(self, load: Load) -> int:
        per_node = int(by_dimension(_NUMBERS, len(self.levels))) + 8 * load.kept
        if sources := self.method.equation.process.jumps:
            per_node += _DENSE_MATRICES * len(sources) * self.shape[sources[0].axes[0]] ** 2 // self.size
        return 8 * self.size * per_node * self.method.equation.numbers_a_value

    def record(self) -> dict[str, object]:
        walls = [x if math.isfinite(x) else None for region in self.method.regions for x in region.walls]
        return {
            "method": "differences",
            "radius": self.radius,
            "points": self.shape,
            "accuracy": self.aim,
            "ends": walls,
        }

    def __str__(self) -> str:
        return f"differences on {' × '.join(map(str, self.shape))} points"
