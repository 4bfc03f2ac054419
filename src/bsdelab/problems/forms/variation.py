"""The directions in the space of W along which an equation's data vary, where X follows a walk.

They are the leading singular vectors of the data's gradients at random points, as in Constantine, "Active
Subspaces". A driver may read a coordinate only at some times, at some y, or far from x0. So that the data are
constant along the other directions is tried at many more points, which range widely in all of those.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask, finite
from bsdelab.caching import cached_on_first_argument
from bsdelab.problems import breaks
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field

# The data's gradients are taken at so many points.
GRADIENT_POINTS = 32
# A gradient is a central difference over so many standard deviations.
_DIFFERENCE = 1e-5
# The points of so many differences are held at once that they are up to this many numbers.
_NUMBERS_AT_ONCE = 1_000_000
# A singular value of the gradients under this share of the first is the error of the differences.
_NEGLIGIBLE_DIRECTION = 1e-6
# The differences leave the directions wrong by less than this angle, and the data may change by as much.
_ANGLE = 1e-8
# A change under this share of the data is round-off.
_ROUND_OFF = 1e-11
# Data that vary in more directions than this gain nothing from axes along just those.
FEW_DIRECTIONS = 4
# There are so many trial points.
_TRIALS = 2048
# The trial points are spread from half as wide as W to so many times as wide, since a driver may fetch data
# from afar.
_WIDEST = 30.0
# The y and z of the trial points are from a thousandth of the typical size to so many times it, of either
# sign.
_MOST_SIZE = 1e4
# Data that depend on t are tried at so many times, and in the middle of each period too.
_TRIAL_TIMES = 128
# Gradients are taken at these shares of T. They are irregular, so that no season hides a source.
_TIMES = (0.97, 0.59, 0.13)


class Part(NamedTuple):
    field: Field
    t: float


class Places(NamedTuple):
    """W = √T ξ, with the y and z that a driver is read at. The points lie along the last axis."""

    xi: Array
    y: Array
    z: Array

    def take(self, which: Array | slice) -> "Places":
        return Places(*(each[..., which] for each in self))


class Variation:
    """Of the `parts`: the terminal condition, and what else has x, each with the gaps of its kinks."""

    def __init__(self, equation: Equation) -> None:
        assert equation.walk is not None
        self.equation, self.walk, T = equation, equation.walk, equation.T
        terminals = [own.terminal for own in equation.distinct]
        running = [*(own.driver for own in equation.distinct), *equation.conditions.obstacles]
        self._running = [part for each in running for part in (each, *each.switches) if part.depends_on("x")]
        self._terminal = [Part(field, T) for g in terminals for field in (g, *g.switches)]
        times = _TIMES if any(each.depends_on("t") for each in running) else _TIMES[:1]
        self.parts = self._terminal + [Part(field, share * T) for field in self._running for share in times]
        xi = self.normal(GRADIENT_POINTS)
        typical = np.transpose([g(T, self.points(T, xi)) for g in terminals])
        typical = typical[np.isfinite(typical) & (typical != 0)]
        y = np.resize(typical if typical.size else 1.0, GRADIENT_POINTS)
        self.typical = Places(xi, y, self.normal(GRADIENT_POINTS, 1) * y / np.sqrt(T * equation.d))

    def normal(self, count: int, seed: int = 0) -> Array:
        return np.random.default_rng(seed).standard_normal((self.equation.d, count))

    def points(self, t: float, xi: Array) -> Array:
        return self.walk.state(t, self.walk.sigma @ (np.sqrt(self.equation.T) * xi))

    def values(self, xi: Array, period: int = GRADIENT_POINTS) -> Array:
        """Shaped (parts, points), at typical y and z, which points a `period` apart share."""
        places = self.typical.take(np.arange(xi.shape[1]) % period)._replace(xi=xi)
        return finite(np.array([self._at(part, places) for part in self.parts]))

    def _at(self, part: Part, places: Places) -> Array:
        return part.field(part.t, self.points(part.t, places.xi), places.y, places.z)

    def _gradient(self, part: Part, places: Places) -> Array:
        """Shaped (d, points), with a sum of squares of 1."""
        (d, count), slopes = places.xi.shape, []
        for units in np.array_split(np.eye(d), 1 + d * d * count // _NUMBERS_AT_ONCE, axis=1):
            repeated = places.take(np.tile(np.arange(count), units.shape[1]))
            step = _DIFFERENCE * units.repeat(count, axis=1)
            ahead, behind = (self._at(part, repeated._replace(xi=repeated.xi + s)) for s in (step, -step))
            slopes.append(finite(ahead - behind).reshape(-1, count))
        found = np.concatenate(slopes)
        found /= np.abs(found).max() + 1e-300
        return np.asarray(found / (np.linalg.norm(found) + 1e-300))

    @cached_property
    def _trials(self) -> list[tuple[Part, Places]]:
        T, generator = self.equation.T, np.random.default_rng(3)
        spreads = generator.permutation(np.geomspace(0.5, _WIDEST, _TRIALS))
        sizes = generator.choice([-1, 1], (2, _TRIALS)) * generator.choice(
            np.geomspace(1e-3, _MOST_SIZE, 999), (2, _TRIALS)
        )
        _, y, z = self.typical.take(np.arange(_TRIALS) % GRADIENT_POINTS)
        places = Places(self.normal(_TRIALS, 2) * spreads, y * sizes[0], z * sizes[1])
        edges = [
            0.0,
            *sorted(breaks.of_formulas([*(own.driver for own in self.equation.distinct), *self._running], T)),
            T,
        ]
        middles = [(start + end) / 2 for start, end in pairwise(edges)][:_TRIAL_TIMES]
        found = [(part, places) for part in self._terminal]
        for field in self._running:
            times = [*middles, *np.linspace(0, T, _TRIAL_TIMES + 2)[1:-1].tolist()]
            times = times if field.depends_on("t") else times[:1]
            groups = np.array_split(np.arange(_TRIALS), len(times))
            found += [(Part(field, t), places.take(group)) for t, group in zip(times, groups, strict=True)]
        return found

    def _failure(self, axes: Array) -> tuple[Part, Places] | None:
        """Trial points at which a part changes along a direction that the axes leave out, if any."""
        for part, places in self._trials:
            values, along = self._at(part, places), axes @ (axes.T @ places.xi)
            nudges = _ANGLE * np.linalg.norm(places.xi, axis=0) * axes.T[..., None]
            projected, *nudged = (self._at(part, places._replace(xi=along + each)) for each in (0, *nudges))
            allowed = np.abs(nudged - projected).max(axis=0) + _ROUND_OFF * np.abs(values)
            typical = np.median(np.abs(finite(values)))
            has_failed: Mask = np.abs(projected - values) > allowed + _ROUND_OFF * typical
            if has_failed.any():
                return part, places.take(np.flatnonzero(has_failed)[:GRADIENT_POINTS])
        return None

    @cached_property
    def gradients(self) -> Array:
        """Shaped (d, samples): at typical points, and where those would miss one of a few directions."""
        found = np.hstack([self._gradient(part, self.typical) for part in self.parts])
        for _ in range(FEW_DIRECTIONS):
            axes = _leading(found)
            if axes.shape[1] > min(FEW_DIRECTIONS, len(axes) - 1) or not (failure := self._failure(axes)):
                break
            found = np.hstack([found, self._gradient(*failure)])
        return found

    @cached_property
    def directions(self) -> Array | None:
        """Orthonormal and shaped (d, m), if the data vary along a few alone."""
        axes = _leading(self.gradients)
        return None if axes.shape[1] > min(FEW_DIRECTIONS, len(axes) - 1) or self._failure(axes) else axes

    def neglected(self, axes: Array) -> float:
        """About what Y0 may owe to the other directions, however slight that is beside the data."""
        xi, equation = self.normal(_TRIALS // 4, 5), self.equation
        changes = np.abs(self.values(xi) - self.values(axes @ (axes.T @ xi))).mean(axis=1)
        weights = {own.driver: equation.T for own in equation.distinct}
        weights |= dict.fromkeys(
            [*(own.terminal for own in equation.distinct), *equation.conditions.obstacles], 1.0
        )
        return float(
            max(weights.get(part.field, 0) * change for part, change in zip(self.parts, changes, strict=True))
        )

    @cached_property
    def coordinates(self) -> Array:
        """Those of W that the data use, as axes. There is at least one."""
        identity, is_used = np.eye(self.equation.d), self.gradients.any(axis=1)
        axes = identity[:, is_used] if is_used.any() else identity[:, :1]
        return identity if is_used.all() or self._failure(axes) else axes


@cached_on_first_argument
def variation_of(equation: Equation) -> Variation:
    return Variation(equation)


def _leading(gradients: Array) -> Array:
    """At least one direction."""
    directions, sizes, _ = np.linalg.svd(gradients, full_matrices=False)
    return np.asarray(directions[:, : max(int((sizes > _NEGLIGIBLE_DIRECTION * sizes[0]).sum()), 1)])
