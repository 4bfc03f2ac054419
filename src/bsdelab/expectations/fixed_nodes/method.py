"""What a method on fixed nodes knows of an equation: its regions, its scale, and what its runs could miss."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.fixed_nodes.region import StoppedOutside, regions_of
from bsdelab.expectations.fixed_nodes.space import FixedNodes, covered_depth, depth_of
from bsdelab.expectations.method import (
    Goal,
    Method,
    named_kinks,
    require_coefficients_at_start,
    smoothed_in_y_and_z,
)
from bsdelab.expectations.unseen.between_nodes import Cells, missed_data, missed_waves
from bsdelab.expectations.unseen.fronts import pinned
from bsdelab.expectations.unseen.outside import NEAR
from bsdelab.expectations.unseen.systems import Outsides
from bsdelab.problems.equation import Equation

# In the plane, the data are read along lines through x0, and through points so far from it in s.
_OTHER_LINES = (-1.1, 0.7)


class FixedNodeMethod(Method):
    def __init__(self, equation: Equation) -> None:
        require_coefficients_at_start(equation)
        super().__init__(equation)
        self.regions = regions_of(equation)
        self.outside = Outsides(equation, lambda own: StoppedOutside(own, self.regions))
        # There is one at least where the terminal condition meets a boundary.
        self.kinks = named_kinks(equation)._replace(terminal=True)
        self.reached_ends = [
            (region.axis, end) for region in self.regions for end in region.ends if math.isfinite(end)
        ]

    @cached_property
    def scale(self) -> float:
        x = self.samples(0.0, 200, 2.0)
        met = (
            own.conditions.without_noise(own.terminal(own.T, x), lambda t: x)
            for own in self.equation.distinct
        )
        mean = max(float(np.nan_to_num(np.abs(values), posinf=0).mean()) for values in met)
        return max(mean, *(abs(each.base) for each in self.outside.distinct), self.outside.from_afar) or 1.0

    def samples(self, t: float | Array, count: int, radius: float) -> Points:
        generator, reach = np.random.default_rng(0), radius / math.sqrt(len(self.regions))
        return [
            region.x_of(
                np.interp(generator.random(count), [0, 1], region.s_of(np.array(region.within(reach))))
            )
            for region in self.regions
        ]

    def reaches(self, x: Sequence[float]) -> bool:
        for region, coordinate in zip(self.regions, x, strict=True):
            low, high = region.within(NEAR)
            if not (
                abs(region.s_of(coordinate) - region.s_of(region.x0)) <= NEAR and low <= coordinate <= high
            ):
                return False
        return bool(depth_of(self.regions, np.c_[list(x)]) <= NEAR)

    def radius_for(self, goal: Goal, accuracy: float) -> float:
        least = math.sqrt(-2 * math.log(accuracy))
        radius = self.outside.radius_for(accuracy * self.scale, least)
        return float((least if math.isinf(radius) else radius) + 1 + covered_depth(self.regions, goal))

    def may_widen(self, radius: float) -> bool:
        """Unless this radius covers the whole domain."""
        return any(region.span(radius) != region.ends for region in self.regions)

    @cached_property
    def lines(self) -> Array:
        """The points through which the data are read along each axis, shaped (d, lines)."""
        offsets = np.array([0, *_OTHER_LINES][: 1 if len(self.regions) == 1 else None])
        through = [
            region.x_of(region.s_of(region.x0) + offsets).clip(*region.ends) for region in self.regions
        ]
        return np.array(through)

    def unseen(
        self,
        whole: FixedNodes,
        unknown: int,
        cells: Sequence[Cells],
        Y0: float,
        fields: Sequence[tuple[float, Array]],
        count: int,
        may_widen: bool,
    ) -> Array:
        """As `Resolution.unseen`, for `count` directions.

        The spacing of each axis gets what lies between its nodes, and the width gets what lies beyond them.
        """
        space, bounds = whole.parts[unknown], np.zeros((count, 2))
        assert isinstance(space, FixedNodes)
        equation, fields = space.equation, [(t, y[unknown]) for t, y in fields]
        for k, axis in enumerate(space.axes):
            missed, fronts = missed_data(space, cells[k], self.scale) + missed_waves(space, cells[k]), [0.0]
            for t, y in fields if not equation.is_linear else ():
                variance = sum(entry(t, space.points(t)) ** 2 for entry in equation.entrywise.diffusion[k])
                rate = variance / space.spread(k, np.gradient(axis.x)) ** 2
                fronts.append(pinned(space, t, y.reshape(space.shape), k, rate))
            bounds[k] = smoothed_in_y_and_z(missed + max(fronts), equation.T)
        if may_widen:
            bounds[-1] = self.outside.each[unknown].in_y_and_z(space.radius, Y0)
        return bounds
