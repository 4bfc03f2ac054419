"""Coordinates for a general diffusion, in which its state space has no edge that a grid can see.

Each coordinate is x = base(stretch(ξ) + shift(t)), and the grid is uniform in ξ.

- `base` deals with walls. It is exponential or logistic at one that X never comes near. At one that X may
  reach it is a square or sin², which folds back there, so that u is even in ξ.
- `stretch` is a sinh where the tails are heavy.
- `shift` follows the path without noise, where the drift carries X much further than the noise spreads it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import LARGEST_STATE, depth_between
from bsdelab.expectations.diffusion.reach import DEPTHS, Walls, walls_and_reach
from bsdelab.expectations.jumps.reach import margins
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import coordinate_names

# In a table by depth, the row of the paths of 3 standard deviations, within which X mostly stays.
_THREE = int(np.searchsorted(DEPTHS, 3))
# That of 8, beyond which the chance is at the level of round-off. It sets a chart's map and unit.
_EIGHT = int(np.searchsorted(DEPTHS, 8))
# That of 15, which is far enough out to tell that the noise never comes near a wall.
_FIFTEEN = int(np.searchsorted(DEPTHS, 15))
# The chart moves with the mean path once that is so many standard deviations long.
_TRAVEL = 8
# A chart that moves makes L depend on t. Where L is one small matrix otherwise, a path this long is borne.
_TRAVEL_IF_AUTONOMOUS = 30
# Where the drift dominates, the unit of length is this share of the range that X covers.
_UNIT_OF_RANGE = 1 / 64
# Without any noise, the unit of length is this share of |ξ| at the start, or of the mean path's length.
_UNIT_WITHOUT_NOISE = 1e-3
# Each standard deviation of depth adds at least this many units, for x0's own cell where X moves only one
# way.
_LEAST_STRIDE = 1 / 8
# On a stretched axis, where a unit reaches much further, each standard deviation adds at least this many.
_LEAST_STRETCHED_STRIDE = 1 / 40
# Tails are heavy if a far standard deviation is this much longer than a near one.
_HEAVY = 1.6


class Map(NamedTuple):
    """x as an increasing function of s."""

    derivatives: Callable[[Array], tuple[Array, Array, Array]]  # x, x' and x''
    inverse: Callable[[Array], Array]
    # The map folds back at a finite end, so that the grid's mirror there is exact.
    ends: tuple[float, float] = (-math.inf, math.inf)


_IDENTITY = Map(lambda s: (s, np.ones_like(s), np.zeros_like(s)), lambda x: x)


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


def _one_sided(wall: float, side: int, is_remote: bool) -> Map:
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
    """A wall counts if it is near the interval that the process covers, or else if it is the one remote."""
    lower, upper = (
        wall if wall and low - (high - low) <= wall.position <= high + (high - low) else None
        for wall in walls
    )
    if not (lower or upper) and not all(walls):
        lower, upper = (wall if wall and wall.is_remote else None for wall in walls)
    if lower and upper:
        return _between(lower.position, upper.position, lower.is_remote and upper.is_remote)
    if wall := lower or upper:
        return _one_sided(wall.position, 1 if lower else -1, wall.is_remote)
    return _IDENTITY


def _stretched(centre: float, scale: float) -> Map:
    """Wider cells far out, for heavy tails."""
    return Map(
        lambda xi: (centre + scale * np.sinh(xi), scale * np.cosh(xi), scale * np.sinh(xi)),
        lambda s: np.arcsinh((s - centre) / scale),
    )


def _with_jumps(equation: Equation, axis: int, walls: Walls, extremes: Array) -> Array:
    """The spread of the jumps and that of the diffusion add as their variances would."""
    low, high = (
        wall.position if wall else side * math.inf for wall, side in zip(walls, (-1, 1), strict=True)
    )
    remote = [wall if wall and wall.is_remote else None for wall in walls]
    base = _base_map((remote[0], remote[1]), -1e300, 1e300)
    found = [margins(own, axis, base.inverse, base.derivatives, DEPTHS) for own in equation.distinct]
    of_jumps, to_walls = np.max(found, axis=0)[..., None]
    s = base.inverse(extremes)
    spreads = np.maximum(np.hypot(s - s[:, :1], of_jumps), to_walls)
    x = base.derivatives(s[:, :1] + np.array([-1, 1])[:, None, None] * spreads)[0]
    return np.asarray(x.clip(max(low, -LARGEST_STATE), min(high, LARGEST_STATE)))


class Coordinate:
    """The chart along one axis. `table` has the least and the greatest ξ at each of the DEPTHS."""

    def __init__(self, equation: Equation, axis: int, walls: Walls, extremes: Array, may_move: bool) -> None:
        self.base = _base_map(walls, extremes[0, _EIGHT].min(), extremes[1, _EIGHT].max())
        self.stretch, self.shift, self.knots, x0 = _IDENTITY, None, np.zeros(0), equation.x0[axis]
        # A wall that the noise never comes near, at any one time, is no part of a moving chart.
        path, room = extremes[0, 0], 2 * np.abs(extremes[:, _FIFTEEN] - extremes[0, 0]).max(axis=0)
        is_clear = all(wall is None or (np.abs(path - wall.position) > room).all() for wall in walls)
        base = _IDENTITY if is_clear and np.isfinite(self.base.ends).any() else self.base
        s = base.inverse(extremes)
        noise, travel = np.ptp(s[:, _THREE], axis=0).max() / 6, np.ptp(s[0, 0])
        longest = _TRAVEL_IF_AUTONOMOUS if equation.process.is_autonomous and equation.d == 1 else _TRAVEL
        if may_move and travel > longest * noise and np.isinf(base.ends).all():
            self.base, s = base, s - s[0, 0] + s[0, 0, 0]
            self.shift, self.knots = _mean_path(equation, axis, base)
        else:
            s = self.base.inverse(extremes)
        table = np.array([np.minimum.accumulate(s[0].min(axis=1)), np.maximum.accumulate(s[1].max(axis=1))])
        strides = (np.abs(np.diff(table)) / np.diff(DEPTHS)).max(axis=0)
        if strides[_EIGHT - 1] > _HEAVY * strides[1] > 0 and np.isinf(self.base.ends).all():
            self.stretch = _stretched(table[:, 0].mean(), np.ptp(table[:, 2]) / 2)
        self.table = self.stretch.inverse(table)
        self.origin = float(self.locate(x0))
        # Where the drift dominates, the unit comes from it; with no noise, a small one will do.
        width = np.ptp(self.table[:, _EIGHT])
        least = _UNIT_WITHOUT_NOISE * (max(abs(self.origin), travel) or 1)
        self.unit = float(max((width - np.ptp(self.table[:, 0])) / 16, _UNIT_OF_RANGE * width))
        self.unit = self.unit if self.unit > 1e-10 * least else least
        stride = self.unit * (_LEAST_STRIDE if self.stretch is _IDENTITY else _LEAST_STRETCHED_STRIDE)
        sides = self.table + np.outer([-stride, stride], DEPTHS)
        # Past the last depth, they go on as they ended.
        self.depths = np.append(DEPTHS, 100 * DEPTHS[-1])
        slopes = (sides[:, -1:] - sides[:, -2:-1]) / (DEPTHS[-1] - DEPTHS[-2])
        self.sides = np.hstack([sides, sides[:, -1:] + slopes * (self.depths[-1] - DEPTHS[-1])])

    def locate(self, x: float | Array) -> Array:
        return self.stretch.inverse(self.base.inverse(np.array(x)))

    def derivatives(self, t: float | Array, xi: Array) -> tuple[Array, Array, Array, Array | float]:
        """x, its first two derivatives in ξ, and that in t."""
        s, slope, bend = self.stretch.derivatives(xi)
        x, first, second = self.base.derivatives(s if self.shift is None else s + self.shift(t, 0))
        speed = 0.0 if self.shift is None else first * self.shift(t, 1)
        return x, first * slope, second * slope**2 + first * bend, speed


def _mean_path(
    equation: Equation, axis: int, base: Map
) -> tuple[Callable[[float | Array, int], Array], Array]:
    """(t, k) ↦ the kth derivative of how far the drift alone moves s; its knots. L makes up any error."""
    slopes = [
        equation.entrywise.drift[axis].derivative(name).constant
        for name in ("t", *coordinate_names(equation.x0))
    ]
    if base is _IDENTITY and (rate := slopes.pop(1 + axis)) and all(slope == 0 for slope in slopes):
        # Along the exact path of an affine drift, L is free of t again.
        speed = float(equation.entrywise.drift[axis](0.0, np.c_[list(equation.x0)])[0])
        return (lambda t, k: speed * (np.exp(rate * t) if k else np.expm1(rate * t) / rate)), np.zeros(0)

    def drift(t: float, x: Array) -> Array:
        return np.nan_to_num(equation.entrywise.coefficients(t, x[:, None])[0][:, 0], posinf=0, neginf=0)

    T = equation.T
    size = np.abs(equation.x0) + T * np.abs(drift(T / 2, np.array(equation.x0)))
    path = scipy.integrate.solve_ivp(
        drift, (0, T), equation.x0, rtol=1e-8, atol=1e-9 * size + 1e-100, max_step=T / 32
    )
    s = base.inverse(path.y[axis])
    speeds = np.array([drift(t, x)[axis] for t, x in zip(path.t, path.y.T, strict=True)])
    return scipy.interpolate.CubicHermiteSpline(path.t, s - s[0], speeds / base.derivatives(s)[1]), path.t


class DiffusionChart:
    """Each coordinate of x is a function of t and its own ξ, and of nothing else."""

    def __init__(self, equation: Equation, may_move: bool = True) -> None:
        self.equation = equation
        walls, extremes = walls_and_reach(equation)
        may_move &= not (equation.jumps_far or equation.processes[1:] or equation.process.jumps)
        for axis in equation.process.jumping_axes:
            extremes = extremes.copy()
            extremes[:, axis] = _with_jumps(equation, axis, walls[axis], extremes[:, axis])
        self.coordinates = [
            Coordinate(equation, k, walls[k], extremes[:, k], may_move) for k in range(equation.d)
        ]
        self.origin: Sequence[float] = [each.origin for each in self.coordinates]
        self.units: Sequence[float] = [each.unit for each in self.coordinates]
        self.walls: Sequence[tuple[float, float]] = [each.base.ends for each in self.coordinates]
        # The times at which the chart's motion is not smooth.
        self.knots = np.unique(np.concatenate([each.knots for each in self.coordinates]))
        self.moves = any(each.shift is not None for each in self.coordinates)

    def derivatives(self, t: float | Array, xi: Points) -> Array:
        """Those of each coordinate, shaped (4, d, ...)."""
        parts = [each.derivatives(t, values) for each, values in zip(self.coordinates, xi, strict=True)]
        flat = np.array(np.broadcast_arrays(*(part for four in parts for part in four)))
        return flat.reshape(len(parts), 4, *flat.shape[1:]).swapaxes(0, 1)

    def points(self, t: float | Array, xi: Points) -> Points:
        x = (each.derivatives(t, values)[0] for each, values in zip(self.coordinates, xi, strict=True))
        return np.broadcast_arrays(*x)

    def locate(self, x: Sequence[float]) -> Array:
        return np.array([each.locate(value) for each, value in zip(self.coordinates, x, strict=True)])

    def noise(self, t: float, xi: Points) -> Array:
        x, slopes, _, _ = self.derivatives(t, xi)
        first, *others = (own.entrywise.coefficients(t, x)[1] for own in self.equation.distinct)
        # Each row is that of the regime in which it is the greatest.
        for sigma in others:
            is_greater = np.linalg.norm(sigma, axis=1) > np.linalg.norm(first, axis=1)
            first = np.where(is_greater[:, None], sigma, first)
        return np.asarray(first / slopes[:, None])

    def span(self, axis: int, radius: float) -> tuple[float, float]:
        table, ends, unit = self.coordinates[axis].table, self.walls[axis], self.units[axis]
        low, high = self.at_depth(axis, np.array([-radius, radius])).tolist()
        # On a side where the diffusion is weak, or the drift holds the process back, short waves from the
        # edge need more cells to die out.
        weakness = np.maximum(1 - np.abs(table[:, _EIGHT] - table[:, 0]) / (8 * unit), 0)
        # Not on a stretched axis, where a few more cells reach states at which g may be vast.
        spare = max(radius - 3, 0) if self.coordinates[axis].stretch is _IDENTITY else 0
        room = unit * spare * (1 + 2 * weakness)
        low, high = min(low, float(table[0, _THREE] - room[0])), max(high, float(table[1, _THREE] + room[1]))
        return ends[0] if low < ends[0] + unit else low, ends[1] if high > ends[1] - unit else high

    def depth(self, axis: int, xi: Array) -> Array:
        return depth_between(self.coordinates[axis].sides, self.coordinates[axis].depths, xi)

    def at_depth(self, axis: int, depth: Array) -> Array:
        (low, high), depths = self.coordinates[axis].sides, self.coordinates[axis].depths
        # The mean path has depth 0 all along; the origin stands for it.
        xi = np.where(depth < 0, np.interp(-depth, depths, low), np.interp(depth, depths, high))
        return np.clip(np.where(depth == 0, self.origin[axis], xi), *self.walls[axis])
