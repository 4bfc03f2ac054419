"""A space whose nodes are the product of those on each axis.

Its functions are flat, the last axis fastest.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.expectations.grid.tensor import outer
from bsdelab.expectations.interface import NEEDED_DEPTH, DatedSpace
from bsdelab.expectations.jumps.integrals import JumpIntegrals
from bsdelab.expectations.jumps.operator import JumpOperator, Line
from bsdelab.expectations.method import Goal
from bsdelab.numerics.quadrature import Sampled
from bsdelab.problems.equation import Equation

# Results are also read this far to either side, in s: an error may vanish at one point.
_OFFSET_IN_S = 0.2
# The weights for the mean around x0 are this many times narrower than the law of X.
_CENTRAL = 4
# Errors are averaged over no less than this in s, however short the cells at an end are.
_LEAST_SPREAD = 1 / 16
# At least so many standard deviations are stored.
_STORED = 3.0
# A formula for the boundary may be singular at T itself, and is read this share of T before it.
_BEFORE_T = 1e-14


class Axis:
    """The nodes x along one axis. `cells` holds each one's share of the region's coordinate s."""

    def __init__(self, region: Region, x: Array, cells: Array) -> None:
        self.region, self.x, self.cells, self.depth = region, x, cells, region.depth(x)
        self.position = region.s_of(x) - region.s_of(region.x0)
        # Those on an end of the domain that X can touch.
        self.end_nodes = [
            node
            for node, end, side in zip((0, len(x) - 1), region.ends, (-1, 1), strict=True)
            if x[node] == end and not region.is_only_jumped_over(end, side)
        ]

    def bell(self, narrower: float) -> Array:
        depth = self.depth * narrower
        weights = self.cells * np.exp((depth.min() ** 2 - depth**2) / 2)
        return np.asarray(weights / weights.sum())

    def targets(self, at: Sequence[Sequence[float]]) -> Array:
        """This coordinate of x0 and of further points, and of those to either side. Shaped (points, 3)."""
        region = self.region
        starts = np.array([region.x0, *(point[region.axis] for point in at)])
        # Unequal among the axes, so that they leave any line of symmetry.
        offsets = _OFFSET_IN_S / (1 + region.axis) * np.array([-1, 1])
        return np.column_stack([starts, region.x_of(region.s_of(starts)[:, None] + offsets)])

    def block_means(self, rows: Array, spread: float, along: int) -> Array:
        """Over blocks that are `spread` long in s. The nodes are `along` that axis of the rows."""
        borders = np.arange(self.position[0] // spread, self.position[-1] / spread) * spread
        starts = np.unique(np.searchsorted(self.position, borders))
        sums = np.add.reduceat(rows.swapaxes(along, -1) * self.cells, starts, -1)
        return (sums / np.maximum(np.add.reduceat(self.cells, starts), spread)).swapaxes(along, -1)


def depth_of(regions: Sequence[Region], x: Points) -> Array:
    return np.asarray(np.sqrt(sum(region.depth(x[region.axis]) ** 2 for region in regions)))


def covered_depth(regions: Sequence[Region], goal: Goal) -> float:
    """That within which the solution must be right."""
    return max([goal.cover, *depth_of(regions, np.reshape(goal.at, (-1, len(regions))).T)])


class FixedNodes(DatedSpace):
    def __init__(self, equation: Equation, axes: Sequence[Axis], radius: float, goal: Goal) -> None:
        self.axes, self.equation, self.radius, self.goal = axes, equation, radius, goal
        self.regions, self.shape = [axis.region for axis in axes], tuple(len(axis.x) for axis in axes)
        self._points = [self.spread(k, axis.x) for k, axis in enumerate(axes)]
        self.squared_depth = reduce(np.add.outer, [axis.depth**2 for axis in axes]).ravel()
        self.position = reduce(np.add.outer, [axis.position for axis in axes]).ravel()
        self.importance, self.central = (outer([axis.bell(each) for axis in axes]) for each in (1, _CENTRAL))
        covered = covered_depth(self.regions, goal)
        self.outwards = np.clip(
            (np.sqrt(self.squared_depth) - covered) / max(radius - covered, _STORED), 0, 1
        )
        self.stored_depth = max(min(goal.cover, radius - _STORED), _STORED)
        # Shaped (d, points, 3).
        self.targets = np.array([axis.targets(goal.at) for axis in axes])

    def spread(self, axis: int, values: Array) -> Array:
        """From values along one axis to all the nodes. Any other axes of the values come first."""
        if len(self.shape) == 1:
            return values
        return np.tile(values, self.shape[0]) if axis else values.repeat(self.shape[1], axis=-1)

    def points(self, t: float) -> Points:
        return self._points

    @abstractmethod
    def line(self, axis: int) -> Line:
        """How jumps along this axis read a function."""

    @cached_property
    def jumps(self) -> JumpOperator | None:
        sources = self.equation.process.jumps
        return JumpOperator(self, self.line(sources[0].axes[0])) if sources else None

    @cached_property
    def integrals(self) -> JumpIntegrals:
        assert self.jumps is not None
        return JumpIntegrals(self.jumps)

    def is_needed(self, x: Points) -> Mask:
        return depth_of(self.regions, x) <= NEEDED_DEPTH

    def terminal(self) -> tuple[Array, Array]:
        return self._terminal

    @cached_property
    def _terminal(self) -> tuple[Array, Array]:
        g, T = self.equation.terminal, self.equation.T

        def change(x: Points, needed: Mask, later: object) -> Sampled:
            return Sampled(g.defined(T, x, needed), [switch(T, x) for switch in g.switches])

        y = self.transformed(T * (1 - _BEFORE_T), np.zeros((1, self.size)), change)
        return y, self.z_from(T, y)

    def effect_at_start(self, rows: Array, t: float) -> Array:
        """From means over blocks as wide as the process spreads; a slope is at most a mean over its width."""
        spread, means = max(math.sqrt(t / self.equation.T), _LEAST_SPREAD), rows.reshape(-1, *self.shape)
        for k, axis in reversed([*enumerate(self.axes, start=1)]):
            means = axis.block_means(means, spread, k)
        return np.asarray(np.abs(means).reshape(len(rows), -1).max(axis=1) / min(2 * spread, 1))
