"""What the methods on fixed, unequal nodes in d = 1 share: the spectral elements and the differences."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.interface import DatedSpace
from bsdelab.expectations.method import Goal, Method, named_kinks, smoothed_in_y_and_z
from bsdelab.expectations.region import Region, StoppedOutside
from bsdelab.expectations.unseen.between_nodes import Cells, missed_source, missed_waves
from bsdelab.expectations.unseen.fronts import pinned
from bsdelab.expectations.unseen.outside import NEAR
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


class Line(DatedSpace):
    """`cells` holds each node's share of the coordinate s of the region."""

    def __init__(
        self, region: Region, x: Array, cells: Array, radius: float, at: tuple[float, ...], cover: float
    ) -> None:
        self.region, self.equation, self.x, self.radius, self._cells = (
            region,
            region.equation,
            x,
            radius,
            cells,
        )
        # The nodes on an end of the domain.
        self.end_nodes = [
            node for node, end in zip((0, len(x) - 1), region.ends, strict=True) if x[node] == end
        ]
        self.position, depth = region.s_of(x) - region.s_of(region.x0), region.depth(x)
        self.squared_depth = depth**2
        self.importance, self.central = (self._bell(depth * narrower) for narrower in (1, _CENTRAL))
        covered = max([cover, *region.depth(np.array(at))])
        self.outwards = np.clip((depth - covered) / max(radius - covered, _STORED), 0, 1)
        self.stored_depth = max(min(cover, radius - _STORED), _STORED)
        starts = np.array([region.x0, *at])
        beside = region.x_of(region.s_of(starts)[:, None] + _OFFSET_IN_S * np.array([-1, 1]))
        self.targets = np.column_stack([starts, beside])

    def _bell(self, depth: Array) -> Array:
        weights = self._cells * np.exp((depth.min() ** 2 - depth**2) / 2)
        return np.asarray(weights / weights.sum())

    def points(self, t: float) -> Points:
        return [self.x]

    def terminal(self) -> tuple[Array, Array]:
        return self._terminal

    @cached_property
    def _terminal(self) -> tuple[Array, Array]:
        g, T = self.equation.terminal, self.equation.T

        def change(x: Array, needed: Mask, later: object) -> Sampled:
            return Sampled(g.defined(T, [x], needed), [switch(T, [x]) for switch in g.switches])

        y = self.transformed(T * (1 - _BEFORE_T), self.x, change)
        return y, self.z_from(T, y)

    def share_above(self, gap: Array, borders: Array) -> Array:
        """The share of each node's cell, between these borders, in which the gap is positive."""
        on_borders = np.interp(borders, self.x, gap)
        low, high = np.minimum(on_borders[:-1], on_borders[1:]), np.maximum(on_borders[:-1], on_borders[1:])
        return np.asarray(np.clip(high / (high - low + 1e-300), 0, 1))

    def effect_at_start(self, rows: Array, t: float) -> Array:
        """From means over blocks as wide as the process spreads; a slope is at most a mean over its width."""
        spread = max(math.sqrt(t / self.equation.T), _LEAST_SPREAD)
        starts = np.searchsorted(
            self.position, np.arange(self.position[0] // spread, self.position[-1] / spread) * spread
        )
        starts = np.unique(starts)
        sums, widths = (np.add.reduceat(each, starts, -1) for each in (rows * self._cells, self._cells))
        return np.asarray(np.abs(sums / np.maximum(widths, spread)).max(axis=1) / min(2 * spread, 1))


class LineMethod(Method):
    def __init__(self, equation: Equation) -> None:
        # Raises if they are undefined at the very start.
        equation.entrywise.coefficients(1e-9 * equation.T, np.c_[list(equation.x0)], np.ones(1, dtype=bool))
        super().__init__(equation)
        self.region = Region(equation)
        self.outside = StoppedOutside(self.region)
        # There is one at least where the terminal condition meets a boundary.
        self.kinks = named_kinks(equation)._replace(terminal=True)
        self.reached_ends = [end for end in self.region.ends if math.isfinite(end)]

    @cached_property
    def scale(self) -> float:
        equation, x = self.equation, self.samples(0.0, 200, 2.0)
        values = equation.conditions.without_noise(equation.terminal(equation.T, x), lambda t: x)
        mean = float(np.nan_to_num(np.abs(values), posinf=0).mean())
        return max(mean, abs(self.outside.base), self.outside.from_afar) or 1.0

    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        low, high = self.region.s_of(np.array(self.region.within(radius))).tolist()
        return [self.region.x_of(np.random.default_rng(0).uniform(low, high, count))]

    def reaches(self, x: Sequence[float]) -> bool:
        region, (low, high) = self.region, self.region.within(NEAR)
        return bool(abs(region.s_of(x[0]) - region.s_of(region.x0)) <= NEAR and low <= x[0] <= high)

    def radius_for(self, goal: Goal, accuracy: float) -> float:
        least = math.sqrt(-2 * math.log(accuracy))
        radius = self.outside.radius_for(accuracy * self.scale, least)
        covered = max([goal.cover, *self.region.depth(np.array(goal.at).ravel())])
        return float((least if math.isinf(radius) else radius) + 1 + covered)

    def may_widen(self, radius: float) -> bool:
        """Unless this radius covers the whole domain."""
        return list(self.region.span(radius)) != self.region.ends

    def unseen(
        self,
        space: Line,
        cells: Cells,
        Y0: float,
        fields: Sequence[tuple[float, Array]],
        count: int,
        may_widen: bool,
    ) -> Array:
        """Of `count` directions, the first gets what lies between the nodes, and the last what is beyond."""
        missed, fronts = missed_source(space, cells, self.scale) + missed_waves(space, cells), [0.0]
        for t, y in fields if not self.equation.is_linear else ():
            rate = (self.equation.entrywise.diffusion[0][0](t, [space.x]) / np.gradient(space.x)) ** 2
            fronts.append(pinned(space, t, y, np.append(y[1:], y[-1]), rate))
        bounds = np.zeros((count, 2))
        bounds[0] = smoothed_in_y_and_z(missed + max(fronts), self.equation.T)
        if may_widen:
            bounds[-1] = self.outside.in_y_and_z(space.radius, Y0)
        return bounds
