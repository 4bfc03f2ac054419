"""Coordinates for a general diffusion, in which its state space has no edge that a grid can see."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.grid.reach import LEVELS, Walls, find_walls, reach
from bsdelab.expectations.interface import Forward

_THREE, _EIGHT = np.searchsorted(LEVELS, [3, 8]).tolist()


class Map(NamedTuple):
    """x as an increasing function of s."""

    derivatives: Callable[[Array], tuple[Array, Array, Array]]  # x, x' and x''
    inverse: Callable[[Array], Array]
    # The map folds back at a finite end, so that the grid's mirror there is exact.
    ends: tuple[float, float] = (-math.inf, math.inf)


def _between(low: float, high: float, is_remote: bool) -> Map:
    width = high - low

    def logistic(s: Array) -> tuple[Array, Array, Array]:
        return (
            low + width / (1 + np.exp(-s)),
            width / (2 + 2 * np.cosh(s)),
            -width * np.tanh(s / 2) / (2 + 2 * np.cosh(s)),
        )

    if is_remote:
        return Map(logistic, lambda x: np.clip(np.log((x - low) / (high - x)), -300, 30))
    return Map(
        lambda s: (low + width * np.sin(s) ** 2, width * np.sin(2 * s), 2 * width * np.cos(2 * s)),
        lambda x: np.arcsin(np.sqrt((x - low) / width)),
        (0, math.pi / 2),
    )


def _beside(wall: float, side: int, is_remote: bool) -> Map:
    """`side` is 1 if the process lives above the wall."""
    if is_remote:
        return Map(
            lambda s: (wall + side * np.exp(side * s), np.exp(side * s), side * np.exp(side * s)),
            lambda x: side * np.log(np.maximum(side * (x - wall), 1e-100 + 1e-13 * abs(wall))),
        )
    return Map(
        lambda s: (wall + side * s * s, 2 * side * s, 2 * side + 0 * s),
        lambda x: side * np.sqrt(side * (x - wall)),
        (0, math.inf) if side == 1 else (-math.inf, 0),
    )


def _base_map(walls: Walls, low: float, high: float) -> Map:
    """A wall counts if it is near the interval that the process covers."""
    lower, upper = (
        wall if wall and low - (high - low) <= wall.position <= high + (high - low) else None
        for wall in walls
    )
    if lower and upper:
        return _between(lower.position, upper.position, lower.is_remote and upper.is_remote)
    if wall := lower or upper:
        return _beside(wall.position, 1 if lower else -1, wall.is_remote)
    return Map(lambda s: (s, np.ones_like(s), np.zeros_like(s)), lambda x: x)


def _stretched(base: Map, centre: float, scale: float) -> Map:
    """Wider cells far out, for heavy tails."""

    def derivatives(xi: Array) -> tuple[Array, Array, Array]:
        offset, slope = scale * np.sinh(xi), scale * np.cosh(xi)
        x, first, second = base.derivatives(centre + offset)
        return x, first * slope, second * slope**2 + first * offset

    return Map(derivatives, lambda x: np.arcsinh((base.inverse(x) - centre) / scale))


class DiffusionChart:
    """Each coordinate of x is a function of its own ξ, and of nothing else."""

    def __init__(self, forward: Forward) -> None:
        walls = [find_walls(forward, axis) for axis in range(forward.d)]
        extremes = reach(forward, walls)
        self.maps: list[Map] = []
        self.tables: list[Array] = []
        origin, units = [], []
        for axis, x0 in enumerate(forward.x0):
            table = extremes[:, axis]
            chosen = _base_map(walls[axis], *table[:, _EIGHT])
            low, high = chosen.inverse(table)
            strides = (np.abs(np.diff([low, high])) / np.diff(LEVELS)).max(axis=0)
            if strides[_EIGHT - 1] > 1.6 * strides[1] > 0 and np.isinf(chosen.ends).all():
                chosen = _stretched(chosen, (low[0] + high[0]) / 2, (high[2] - low[2]) / 2)
                low, high = chosen.inverse(table)
            self.maps.append(chosen)
            self.tables.append(np.array([low, high]))
            origin.append(float(chosen.inverse(np.array(x0))))
            # Without noise, the unit comes from the drift; without either, any will do.
            width = high[_EIGHT] - low[_EIGHT]
            units.append(float(max((width - high[0] + low[0]) / 16, width / 40)) or 1e-2 * (abs(x0) or 1))
        self.origin: Sequence[float] = origin
        self.units: Sequence[float] = units

    def points(self, t: float, xi: Points) -> Points:
        return [chosen.derivatives(values)[0] for chosen, values in zip(self.maps, xi, strict=True)]

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        low, high = (float(np.interp(radius, LEVELS, side)) for side in self.tables[axis])
        ends, unit = self.maps[axis].ends, self.units[axis]
        table = self.tables[axis]
        # The controls are not quite the best ones. And on a side where the diffusion is weak, or the drift
        # holds the process back, short waves from the edge need more cells to die out.
        weakness = np.maximum(1 - np.abs(table[:, _EIGHT] - table[:, 0]) / (8 * unit), 0)
        margin, room = unit * radius / 10, unit * max(radius - 3, 0) * (1 + 2 * weakness)
        low = min(low - margin, float(table[0, _THREE] - room[0]))
        high = max(high + margin, float(table[1, _THREE] + room[1]))
        return ends[0] if low < ends[0] + unit else low, ends[1] if high > ends[1] - unit else high

    def depth(self, axis: int, xi: Array) -> Array:
        # A small slope on the tables leaves room for x0's own cell where the process moves only one way.
        low, high = self.tables[axis] + np.outer([-1, 1], LEVELS) * self.units[axis] / 8
        depth: Array = np.maximum(np.interp(-xi, -low, LEVELS), np.interp(xi, high, LEVELS))
        return depth
