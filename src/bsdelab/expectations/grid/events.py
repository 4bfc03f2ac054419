"""Room on a grid in d = 1 for the jumps that X makes on dates.

A path of depth D may spend a depth a of it before the date t, and the rest after it, so it ends at most

    J(ξ(a √(t/T))) + √((D² - a²)(1 - t/T)) units

out, where J is the jump. The chart's reach at D grows by what J adds to the greatest of these over a.
"""

import math
from collections.abc import Sequence

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import LARGEST_STATE, Chart, depth_between, inverse, table_of
from bsdelab.expectations.interface import NEEDED_DEPTH
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field

# The depths D at which the reach is tabled.
_LEVELS = np.concatenate([np.arange(0, 12, 0.5), [12, 15, 21, 30, 42]])
# One more lies far beyond those, so that every place on a grid has a depth.
_EXTENDED_LEVELS = np.append(_LEVELS, 100 * _LEVELS[-1])
# The shares a/D that are tried, denser towards ±1, where what is left changes fastest.
_SHARES = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 33))
# The chart is inverted from a table of this many points.
_TABLE_POINTS = 4001
# A jump onto a wall that the chart never reaches, such as a price of 0, is followed until the share
# exp(-_APPROACH (1 + D)) of the distance is left. So a wider grid comes closer, and shows if that matters.
_APPROACH = 2.0
# A jump may leave the states of the diffusion by this share of their size, which is round-off.
_ROUND_OFF = 1e-9


def with_jumps(chart: Chart, equation: Equation) -> Chart:
    return JumpChart(chart, equation) if equation.d == 1 and equation.conditions.has_jumps else chart


class JumpChart:
    """The coordinates of a `plain` chart, with depths that take in the jumps of X.

    `margins`, shaped (2, levels), is how much further down and up a path of each level can end.
    """

    def __init__(self, plain: Chart, equation: Equation) -> None:
        self.plain, self.equation, self.table = plain, equation, table_of(plain, _TABLE_POINTS)
        self.origin, self.units, self.walls = plain.origin, plain.units, plain.walls
        self.margins = np.zeros((2, len(_LEVELS)))
        for t in equation.conditions.dates:
            by_unknown = [
                [field for event in own.conditions.events.get(t, ()) for field in event.x]
                for own in equation.distinct
            ]
            if any(by_unknown):
                self._take_in(t, [jumps for jumps in by_unknown if jumps])
        # Not at 0 itself, which stands for the origin and not for the two ends of the mean path.
        self.sides = self.at_depth(0, np.outer([-1, 1], np.maximum(_EXTENDED_LEVELS, 1e-9)))

    def _margins_at(self, depth: Array | float) -> list[Array]:
        return [np.interp(np.abs(depth), _LEVELS, margin) for margin in self.margins]

    def _take_in(self, t: float, jumps: Sequence[Sequence[Field]]) -> None:
        """`jumps` holds those of each unknown that has any, in their order."""
        share, spent = t / self.equation.T, _LEVELS[:, None] * _SHARES
        (below, above), xi = self._margins_at(spent), self.plain.at_depth(0, spent * math.sqrt(share))
        before = np.array([xi - below, xi, xi + above]).clip(*self.walls[0])
        needed = np.broadcast_to(np.abs(spent) <= NEEDED_DEPTH, before.shape)
        after = np.concatenate([self._jumped(t, own, before, needed) for own in jumps])
        left = self.units[0] * np.sqrt((_LEVELS[:, None] ** 2 - spent**2).clip(0) * (1 - share))
        for margin, side in zip(self.margins, (-1, 1), strict=True):
            gain = (side * after + left).max(axis=(0, 2)) - (side * before + left).max(axis=(0, 2))
            margin[:] = np.maximum.accumulate(margin + np.maximum(gain, 0))

    def _jumped(self, t: float, jumps: Sequence[Field], xi: Array, needed: Array) -> Array:
        on_table, (x0,) = self.points(t, [self.table])[0], self.equation.x0
        is_usable = np.abs(on_table) < LARGEST_STATE
        low, high = on_table[is_usable].min(), on_table[is_usable].max()
        x = start = self.points(t, [xi])[0]
        for jump in jumps:
            x = jump.defined(t, [x], needed)
            strays = needed & (np.abs(x - x.clip(low, high)) > _ROUND_OFF * (np.abs(start) + abs(x0)))
            if strays.any():
                first = np.where(strays, np.abs(start - x0), math.inf).argmin()
                raise jump.blame(
                    f"takes X from {start.flat[first]:.4g} to {x.flat[first]:.4g} at t = {t:.4g}, outside "
                    "the states of its diffusion. For a cash dividend, write max(x - 5, 0)"
                )
        rest = np.exp(-_APPROACH * (1 + _LEVELS[:, None]))
        x = x.clip(np.minimum(low + (x0 - low) * rest, start), np.maximum(high + (x0 - high) * rest, start))
        return np.where(np.isfinite(x), inverse(self.plain, t, self.table[is_usable], x), xi)

    def points(self, t: float | Array, xi: Points) -> Points:
        return self.plain.points(t, xi)

    def locate(self, x: Sequence[float]) -> Array:
        return self.plain.locate(x)

    def noise(self, t: float, xi: Points) -> Array:
        return self.plain.noise(t, xi)

    def at_depth(self, axis: int, depth: Array) -> Array:
        below, above = self._margins_at(depth)
        xi = self.plain.at_depth(axis, depth) + np.sign(depth) * np.where(depth > 0, above, below)
        return np.asarray(xi.clip(*self.walls[axis]))

    def depth(self, axis: int, xi: Array) -> Array:
        return depth_between(self.sides, _EXTENDED_LEVELS, xi)

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        (low, high), (below, above) = self.plain.span(axis, radius), self._margins_at(radius)
        return max(low - float(below), self.walls[axis][0]), min(high + float(above), self.walls[axis][1])
