"""What the differences share in d = 1 and 2: the generator's coefficients, the bounds on Y, and Z."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, Self, cast

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.differences import bounds
from bsdelab.expectations.differences.nodes import beside
from bsdelab.expectations.differences.stencils import cubic_weights, interpolated, three_point, times
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.expectations.fixed_nodes.space import Axis, FixedNodes
from bsdelab.expectations.grid.tensor import outer
from bsdelab.expectations.implicit import ImplicitSpace
from bsdelab.expectations.jumps.operator import Line
from bsdelab.expectations.method import Goal
from bsdelab.problems.equation import Equation

# Jumps under this share of a cell act as a variance, which keeps the stiff part of the generator tridiagonal.
_SHORTEST_JUMP = 1 / 4
# Gauss's rule on a panel of the marks is far more accurate than the differences, even over so many cells.
_CELLS_A_PANEL = 48.0


class Coefficients(NamedTuple):
    """Shaped (d, nodes), and σ (d, d, nodes)."""

    drift: Array
    # Half of the diagonal of σσᵀ.
    half_variance: Array
    sigma: Array


class Differences(FixedNodes, ImplicitSpace):
    def __init__(
        self, equation: Equation, regions: Sequence[Region], nodes: Sequence[Array], radius: float, goal: Goal
    ) -> None:
        in_s = [np.diff(region.s_of(x)) for region, x in zip(regions, nodes, strict=True)]
        cells = [(np.append(0, each) + np.append(each, 0)) / 2 for each in in_s]
        super().__init__(equation, list(map(Axis, regions, nodes, cells)), radius, goal)
        stored = [axis.depth <= max(self.stored_depth, axis.depth.min()) for axis in self.axes]
        self.window, self.window_shape = outer(stored), tuple(int(each.sum()) for each in stored)
        self.z_gain = 1 / (min(map(np.min, in_s)) * math.sqrt(self.equation.T))
        # For each axis: how far apart its neighbours lie, its differences, and the cells to either side.
        self.strides = [math.prod(self.shape[k + 1 :]) for k in range(len(nodes))]
        self.first, self.second, self.back, self.ahead = [], [], [], []
        for k, lengths in enumerate(map(np.diff, nodes)):
            first, second = three_point(lengths)
            self.first.append(self.spread(k, first))
            self.second.append(self.spread(k, second))
            self.back.append(self.spread(k, np.append(0, lengths)))
            self.ahead.append(self.spread(k, np.append(lengths, 0)))
        self._sides = list(map(beside, nodes))
        # A step reads them at both of its ends.
        self._coefficients_at = lru_cache(2)(self._coefficients)
        self._bounds_at = lru_cache(1)(self._bounds)
        self.bounds_vary = any(each.depends_on("t") for each in self.equation.conditions.fields)

    def for_unknown(self, equation: Equation) -> "Differences":
        return type(self)(equation, self.regions, [axis.x for axis in self.axes], self.radius, self.goal)

    def coefficients_in(self, t: float) -> Coefficients:
        return self._coefficients_at(0.0 if self.equation.process.is_autonomous else t)

    def _coefficients(self, t: float) -> Coefficients:
        process, x = self.equation.entrywise, self.points(t)
        drift, sigma = process.coefficients(t, x, self.needed)
        variance = (sigma**2).sum(axis=1)
        for k in range(len(x)) if self._may_jump else ():
            # Across a jump u_x is continuous, so it is b/σ² and 1/σ² whose means over the node's cells count.
            drifts, sigmas = process.coefficients(t, bounds.replaced(x, k, self.spread(k, self._sides[k])))
            back, ahead = self.back[k], self.ahead[k]
            shares = np.array([back, ahead]) / (back + ahead) / (sigmas[k] ** 2).sum(axis=0)
            mean_drift = (shares * drifts[k]).sum(axis=0) / shares.sum(axis=0)
            is_regular = np.isfinite(mean_drift)
            drift[k, is_regular] = mean_drift[is_regular]
            variance[k, is_regular] = 1 / shares.sum(axis=0)[is_regular]
        if self.jumps is not None:
            of_drift, of_variance = self.jumps.local(t)
            drift[self.jumps.line.axis] += of_drift
            variance[self.jumps.line.axis] += of_variance
        return Coefficients(drift, variance / 2, sigma)

    def line(self, axis: int) -> Line:
        x = self.axes[axis].x

        def interpolation(places: Array) -> tuple[Array, Array]:
            nodes, weights = cubic_weights(x, places)
            return nodes.T, weights.T

        def slopes() -> Array:
            back, own, ahead = three_point(np.diff(x))[0]
            return np.asarray(np.diag(back[1:], -1) + np.diag(own) + np.diag(ahead[:-1], 1))

        return Line(axis, x, self.shape, interpolation, slopes, _SHORTEST_JUMP, _CELLS_A_PANEL)

    @cached_property
    def _may_jump(self) -> bool:
        fields = self.equation.process.fields
        return any(gap.depends_on("x") for each in fields for gap in each.switches) or not all(
            each.is_formula for each in fields
        )

    def bounds(self, t: float) -> tuple[Array, Array]:
        return self._bounds_at(t if self.bounds_vary else 0.0)

    def _bounds(self, t: float) -> tuple[Array, Array]:
        if self.parts[0] is not self:
            lower, upper = np.array([part.bounds(t) for part in self.own_parts]).swapaxes(0, 1)
            return lower, upper
        (lower, upper), ends = bounds.on_nodes(self, t, self._sides), self.stopping_nodes
        if ends.size:
            boundary, x = self.equation.conditions.boundary, [each[ends] for each in self.points(t)]
            assert boundary is not None
            needed = self.needed[ends] | (len(x) == 1)
            lower[ends] = upper[ends] = boundary.defined(t, x, needed).clip(lower[ends], upper[ends])
        return lower, upper

    @property
    def own_parts(self) -> list[Self]:
        return cast(list[Self], self.parts)

    @cached_property
    def stopping_nodes(self) -> Array:
        """The indices of those on an end that stops X. Those of a system count each unknown's in turn."""
        if self.parts[0] is not self:
            return np.concatenate(
                [k * self.size + part.stopping_nodes for k, part in enumerate(self.own_parts)]
            )
        is_on_end = np.zeros(self.shape, dtype=bool)
        for k, axis in enumerate(self.axes):
            ends = [node for node in axis.end_nodes if self.equation.conditions.slopes[node > 0] is None]
            is_on_end.swapaxes(k, 0)[ends] = True
        return np.flatnonzero(is_on_end)

    def gradient(self, y: Array) -> Array:
        return np.array(
            [times(first, y, stride) for first, stride in zip(self.first, self.strides, strict=True)]
        )

    def z_from(self, t: float, y: Array) -> Array:
        return np.asarray(np.einsum("kn,kjn->jn", self.gradient(y), self._sigma(t)))

    def _sigma(self, t: float) -> Array:
        """The drift may have no value at T."""
        if t < self.equation.T or self.equation.process.is_autonomous:
            return self.coefficients_in(t).sigma
        rows = self.equation.entrywise.diffusion
        return np.array([[entry.defined(t, self.points(t), self.needed) for entry in row] for row in rows])

    def indicator(self, gap: Array) -> Array:
        """The share of each node's cell in which the gap is positive, along its steepest axis."""
        rises = [
            np.abs(slope) * (back + ahead) / 2
            for slope, back, ahead in zip(self.gradient(gap), self.back, self.ahead, strict=True)
        ]
        # A cell's middle is off its node where the lengths are unequal.
        middle = gap + (self.gradient(gap) * np.subtract(self.ahead, self.back)).sum(axis=0) / 4
        return np.asarray(np.clip(0.5 + middle / (np.max(rises, axis=0) + 1e-300), 0, 1))

    def at_start(self, y: Array, z: Array) -> Array:
        x = np.array(
            [each.clip(*axis.x[[0, -1]]) for each, axis in zip(self.targets, self.axes, strict=True)]
        )
        if not np.isfinite(y).all():
            return np.full((1 + len(x), *x.shape[1:]), np.nan)
        found = interpolated([axis.x for axis in self.axes], [y, *self.gradient(y)], x)
        sigma = self.equation.entrywise.coefficients(0.0, x)[1]
        z = np.einsum("k...,kj...->j...", found[1:], sigma)
        return np.concatenate([found[:1], self.equation.stated_z(0.0, x, found[0], z)])
